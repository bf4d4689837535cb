"""Run many cases: `python -m tests.every_boundary FIRST LAST [--quotas]`."""

import argparse
import sys

import pandas as pd

from tests.every_boundary.checks import check
from tests.every_boundary.generator import make_case


def main():
    parser = argparse.ArgumentParser(description="Compare stratify with enumeration.")
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--quotas", action="store_true", help="give every case quotas")
    arguments, outcomes = parser.parse_args(), []
    for number in range(arguments.first, arguments.last + 1):
        try:
            outcomes.append(check(number, arguments.quotas))
        except Exception as error:
            error.add_note(f"In case {number}.")
            raise
        if outcomes[-1].fault:
            print(
                outcomes[-1],
                make_case(number, arguments.quotas)[1].options,
                sep="\n    ",
                flush=True,
            )

    table = pd.DataFrame(outcomes)
    excess = table.dropna().groupby("kind")["excess"]
    counts = pd.crosstab(table["kind"], table["status"])
    print(counts.assign(best=excess.agg(lambda own: (own == 0).sum()), worst_excess=excess.max()))
    return int(any(outcome.fault for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
