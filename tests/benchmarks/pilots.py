"""Repeated pilots from real frames: what `shrink` gains, and how often `sensitivity` is right."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import pdalloc

PILOTS = 60
# The frame, the variable and the units in each pilot.
CASES = [
    ("swiss", "Airind", 600),
    ("swiss", "Airind", 200),
    ("swiss", "Surfacesbois", 600),
    ("swiss", "Alp", 300),
    ("swiss", "Pop65P", 300),
    ("swiss", "industrial", 300),
    ("schools", "enroll", 240),
    ("schools", "api00", 120),
    ("schools", "mobility", 240),
    ("schools", "missed_target", 120),
]
KEYS = ["kind", "class"]


def read_frames(folder: Path) -> dict[str, pd.DataFrame]:
    """Return municipalities by region and population, and schools by type and poverty."""
    swiss = pd.read_csv(folder / "swiss_municipalities.csv")
    swiss["kind"] = swiss["REG"]
    swiss["class"] = pd.cut(swiss["POPTOT"], [0, 500, 2000, 10_000, np.inf], labels=False)
    swiss["industrial"] = swiss["Airind"] > 20
    schools = pd.read_csv(folder / "california_schools.csv").dropna(subset=["enroll", "mobility"])
    schools["kind"] = schools["stype"]
    schools["class"] = pd.qcut(schools["meals"], 4, labels=False)
    schools["missed_target"] = schools["sch.wide"] == "No"
    return {"swiss": swiss, "schools": schools}


def pilot_tables(frame: pd.DataFrame, v: str, units: int, times: int) -> Iterator[pd.DataFrame]:
    """Draw pilots under the square-root rule, and tabulate each."""
    design = frame.strata.tabulate(KEYS, []).strata.allocate("sqrt", n=units)
    for seed in range(times):
        yield design.strata.sample(frame, rng=seed).strata.tabulate(KEYS, v, weight="design_weight")


def true_se(truth: pd.DataFrame, plan: pd.DataFrame) -> float:
    """Return the standard error that a plan reaches in the population."""
    return truth.strata.evaluate(plan["n_h"]).strata.precision()["se"].item()


def measure(frame: pd.DataFrame, v: str, units: int) -> pd.Series:
    """Plan 300 units from each pilot, and compare with the truth."""
    truth = frame.strata.tabulate(KEYS, v)
    least = true_se(truth, truth.strata.allocate("neyman", n=300))
    rows = []
    for seed, table in enumerate(pilot_tables(frame, v, units, PILOTS)):
        normal = table.drop(columns=f"kurtosis_{v}", errors="ignore")
        row = {}
        for name, own in {"normal": normal, "raw": table, "shrunk": table.strata.shrink()}.items():
            plan = own.strata.allocate("neyman", n=300)
            se, found = true_se(truth, plan), plan.strata.sensitivity(reps=200, rng=seed)
            row[f"variance {name}"] = (se / least) ** 2 / PILOTS
            row[f"above {name}"] = se > found["se_high"].item()
        rows.append(row)
    return pd.DataFrame(rows).sum().drop("variance normal").sort_index(ascending=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdalloc.StrataWarning)
    frames = read_frames(Path(os.environ["PDALLOC_DATA"]))
    found = {(name, v, units): measure(frames[name], v, units) for name, v, units in CASES}
    print(pd.DataFrame(found).T.round(2).to_string())
