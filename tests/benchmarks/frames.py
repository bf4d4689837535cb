"""`tabulate` and `sample` on large frames, beside what one would write by hand."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pdalloc
from tests.benchmarks.measure import cpu_timed, peak_megabytes

KEYS = ["region", "band"]


def in_pandas(rows=10_000_000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"region": rng.integers(0, 50, rows), "band": rng.integers(0, 10, rows)})
    frame = frame.assign(x=rng.lognormal(size=rows), y=rng.normal(size=rows))
    totals = {"N_h": ("x", "size")} | {f"{f}_{v}": (v, f) for v in "xy" for f in ("mean", "std")}
    bare, _ = cpu_timed(lambda: frame.groupby(KEYS).agg(**totals))
    ours, table = cpu_timed(lambda: frame.strata.tabulate(KEYS))
    print(f"pandas tabulate: {ours:.2f} s, {ours / bare:.2f} times a bare groupby")

    plan = table.strata.compromise("relative", n=100_000)
    n = plan.set_index(KEYS)["n_h"].to_dict()
    loop, _ = cpu_timed(lambda: pd.concat(rows.sample(n[k]) for k, rows in frame.groupby(KEYS)))
    ours, _ = cpu_timed(lambda: plan.strata.sample(frame))
    print(f"pandas sample: {ours:.2f} s, {ours / loop:.2f} times a loop over groupby")


def ratio_in_domains(rows=10_000_000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"region": rng.integers(0, 50, rows), "band": rng.integers(0, 10, rows)})
    frame = frame.assign(basin=rng.integers(0, 20, rows), x=rng.lognormal(size=rows))
    frame["y"] = frame["x"] * rng.lognormal(size=rows)

    def by_hand():
        """The cells' moments from one groupby. Pooling them into strata is left out."""
        totals = {f"{f}_{v}": (v, f) for v in "xy" for f in ("mean", "var")}
        cells = frame.assign(xy=frame["x"] * frame["y"]).groupby([*KEYS, "basin"])
        return cells.agg(size=("x", "size"), mean_xy=("xy", "mean"), **totals)

    def tabulated():
        return frame.strata.tabulate(KEYS, ratios={"r": ("y", "x")}, domains="basin")

    bare, ours = (cpu_timed(call)[0] for call in (by_hand, tabulated))
    print(f"pandas ratio in 20 domains: {ours:.2f} s, {ours / bare:.2f} times a groupby")


def in_duckdb(path):
    import duckdb

    frame = duckdb.read_parquet(path)
    query = "region, band, count(*), avg(x), stddev(x), avg(y), stddev(y)"
    bare, _ = cpu_timed(lambda: frame.aggregate(query).df())
    ours, table = cpu_timed(lambda: pdalloc.tabulate(frame, KEYS, ["x", "y"]))
    plan = table.strata.compromise("relative", n=100_000)
    draw, drawn = cpu_timed(lambda: plan.strata.sample(frame, rng=1).df(), 1)
    return (
        f"DuckDB tabulate: {ours:.2f} s, {ours / bare:.2f} times the SQL; "
        f"sample of {len(drawn):,}: {draw:.1f} s"
    )


def main():
    import duckdb

    in_pandas()
    ratio_in_domains()
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "frame.parquet"))
        duckdb.sql(
            "SELECT range AS unit, (hash(range) % 50)::INT AS region, (range % 10)::INT AS band, "
            "round(exp(3 * random()), 2) AS x, round(random(), 3) AS y FROM range(100000000)"
        ).write_parquet(path)
        memory, result = peak_megabytes(in_duckdb, path)
    print(f"{result}; {memory:.0f} MB")


if __name__ == "__main__":
    main()
