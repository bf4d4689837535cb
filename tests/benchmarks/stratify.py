"""Choosing boundaries: the known cases, large frames, and many columns."""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pdalloc
from tests.benchmarks.measure import cpu_timed, peak_megabytes, timed

VARIABLES = ["a", "b", "c"]
TARGETS = [{"cv": 0.003}, {"cv": 0.03, "by": "cell"}]
SWISS = {"within": "REG", "by": "REG", "classes": 10, "variables": ["Airbat", "Surfacesbois"]}

JOINT = {"within": "cell", "variables": VARIABLES, "targets": TARGETS}
APART = {"within": "cell", "cv": 0.05, "by": "cell"}
# Rows, cells, the columns to cut, the options, and the units that the previous release needed.
LONG_SEARCHES = {
    "1,000 cells with shared targets": (100_000, 1000, "size", JOINT, 52_177),
    "1,000 cells with their own targets": (100_000, 1000, "size", APART, 12_459),
    "1,000,000 rows along 4 columns": (1_000_000, 100, [*VARIABLES, "size"], JOINT, 26_734),
}


def stratified(frame, along, timer=timed, **options):
    """The time of one call, and the plan."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdalloc.StrataWarning)
        return timer(lambda: pdalloc.stratify(frame, along, **options), 1)


def businesses(rows, cells=100):
    """A skewed size, and three variables that grow with it."""
    rng = np.random.default_rng(0)
    cell = rng.integers(cells, size=rows)
    size = rng.lognormal(3 + cell / cells, 1.2)
    frame = pd.DataFrame({"cell": cell, "size": size})
    for name, power, noise in zip(VARIABLES, (1, 0.7, 0.5), (0.3, 0.5, 0.4), strict=True):
        frame[name] = size**power * rng.lognormal(0, noise, rows)
    return frame


def in_pandas(rows):
    seconds, plan = stratified(businesses(rows), "size", **JOINT)
    return seconds, plan["n_h"].sum()


def in_duckdb(path):
    import duckdb

    frame = duckdb.read_parquet(path)
    table, _ = timed(lambda: pdalloc.tabulate(frame, "cell", VARIABLES), 2)
    seconds, _ = stratified(frame, "size", within="cell", variables=VARIABLES, targets=TARGETS)
    return f"{seconds:.1f} s, {seconds / table:.1f} times tabulate"


def large_frames():
    import duckdb

    first = None
    for rows in (1_000_000, 10_000_000):
        memory, (seconds, n) = peak_megabytes(in_pandas, rows)
        first = first or seconds
        print(f"{rows:,} rows: {seconds:.1f} s ({seconds / first:.1f}), {memory:.0f} MB, n={n:,}")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "frame.parquet"))
        sizes = (
            "SELECT (hash(range) % 100)::INT AS cell, round(20 * random() ** -0.45, 2) AS size "
            "FROM range(100000000)"
        )
        duckdb.sql(
            "SELECT *, round(size * (0.5 + random()), 2) AS a, round(size ** 0.7 * random(), 2) "
            f"AS b, round(sqrt(size) + 9 * random(), 2) AS c FROM ({sizes})"
        ).write_parquet(path)
        memory, result = peak_megabytes(in_duckdb, path)
    print(f"100,000,000 rows in DuckDB: {result}, {memory:.0f} MB")


def many_columns(frame, columns, **options):
    for along in (columns[:2], columns):
        seconds, plan = stratified(frame, along, **options)
        print(f"{len(frame):,} rows along {along}: {plan['n_h'].sum():,} units, {seconds:.1f} s")


def long_searches():
    for name, (rows, cells, along, options, released) in LONG_SEARCHES.items():
        seconds, plan = stratified(businesses(rows, cells), along, cpu_timed, **options)
        n = plan["n_h"].sum()
        print(f"{name}: {seconds:.1f} s, {n:,} units, {n / released:.5f} times the release's")


def known_cases(data):
    populations = pd.read_csv(data / "skewed_populations.csv")
    name, column = populations.columns[:2]
    for population, frame in populations.groupby(name):
        for classes in (3, 6, 10):
            seconds, plan = stratified(frame, column, classes=classes, cv=0.01)
            n, status = plan.strata.summary()[["n", "boundary_status"]]
            print(f"{population}, {classes} classes: {n} units, {status}, {seconds:.2f} s")
    swiss = pd.read_csv(data / "swiss_municipalities.csv")
    columns = ["POPTOT", "HApoly", "Surfacescult", "Airind"]
    many_columns(swiss[swiss["REG"] <= 3], columns, cv=0.1, **SWISS)
    many_columns(swiss, columns, cv=0.05, **SWISS)


def main():
    if "PDALLOC_DATA" in os.environ:
        known_cases(Path(os.environ["PDALLOC_DATA"]))
    long_searches()
    large_frames()


if __name__ == "__main__":
    main()
