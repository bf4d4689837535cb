"""Run a range of cases, and keep the tally."""

import argparse
import ctypes
import multiprocessing
import os
import sys
import tempfile
import traceback
import warnings
from collections import Counter, defaultdict
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pdalloc
from tests.brute_force.case import FEATURES
from tests.brute_force.checks import check
from tests.brute_force.generator import FIRST_COMBINED, make_case
from tests.brute_force.verdicts import WrongAnswerError

STATUSES = ("optimal", "bounded", "rule", "refused", "failed")
# The C library holds back what a compiled solver prints, until it is flushed.
C_LIBRARY = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)


class Outcome(NamedTuple):
    number: int
    method: str
    status: str
    features: tuple
    fault: str = ""
    particulars: str = ""

    def __str__(self):
        return f"case {self.number} ({self.method}): {self.fault}: {self.particulars}"


@contextmanager
def output_to(file):
    """Send standard output and standard error to a file, from compiled code too."""
    sys.stdout.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        for descriptor in saved:
            os.dup2(file.fileno(), descriptor)
        with redirect_stdout(file), redirect_stderr(file):
            yield
    finally:
        C_LIBRARY.fflush(None)
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)


def run_case(number):
    case = make_case(number)

    def failed(fault, particulars):
        return Outcome(
            number, case.method, "failed", case.features(), fault, " ".join(particulars.split())
        )

    with tempfile.TemporaryFile("w+") as output, warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", pdalloc.StrataWarning)
        try:
            with output_to(output):
                status = check(case)
        except WrongAnswerError as error:
            return failed(*error.args)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}:{place.lineno}"
            return failed(f"raised {type(error).__name__}", f"{error} ({where})")
        output.seek(0)
        if printed := output.read():
            return failed("printed", printed)
    for warning in warned:
        where = f"{Path(warning.filename).name}:{warning.lineno}"
        return failed(f"warned {warning.category.__name__}", f"{warning.message} ({where})")
    return Outcome(number, case.method, status, case.features())


def run(numbers, jobs=1):
    """Yield each case's outcome, in order."""
    if jobs == 1:
        yield from map(run_case, numbers)
        return
    with multiprocessing.get_context("spawn").Pool(jobs) as pool:
        yield from pool.imap(run_case, numbers, chunksize=20)


def tally(outcomes):
    counts = Counter((outcome.method, outcome.status) for outcome in outcomes)
    methods = sorted({method for method, _ in counts})
    rows = {method: [counts[method, status] for status in STATUSES] for method in methods}
    rows["all"] = [sum(column) for column in zip(*rows.values(), strict=True)]
    for feature in sorted({name for outcome in outcomes for name in outcome.features}):
        own = Counter(outcome.status for outcome in outcomes if feature in outcome.features)
        rows[feature] = [own[status] for status in STATUSES]
    lines = [" " * 12 + "".join(f"{head:>9}" for head in ("cases", *STATUSES))]
    for name, row in rows.items():
        lines.append(f"{name:<12}" + "".join(f"{count:>9,}" for count in (sum(row), *row)))
    faults = defaultdict(list)
    for outcome in outcomes:
        if outcome.fault:
            faults[outcome.fault].append(outcome.number)
    for fault, numbers in sorted(faults.items()):
        lines.append(f"{fault}: {len(numbers)}, first {numbers[:20]}")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(
        prog="python -m tests.brute_force", description="Check pdalloc against brute force."
    )
    parser.add_argument("--cases", type=int, default=2000, help="how many cases to run")
    parser.add_argument(
        "--start",
        type=int,
        default=0,
        help=f"the number of the first case; from {FIRST_COMBINED}, mixed and fuzzy with limits",
    )
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--show", action="store_true", help="print each failing call as code")
    parser.add_argument(
        "--only", choices=FEATURES, help="run only those of the cases that have this option"
    )
    arguments = parser.parse_args()
    outcomes = []
    numbers = range(arguments.start, arguments.start + arguments.cases)
    if arguments.only:
        numbers = [number for number in numbers if arguments.only in make_case(number).features()]
    for outcome in run(numbers, arguments.jobs):
        outcomes.append(outcome)
        if outcome.fault:
            print(outcome, flush=True)
            if arguments.show:
                print(f"    {make_case(outcome.number)}", flush=True)
    print(tally(outcomes))
    return int(any(outcome.fault for outcome in outcomes))
