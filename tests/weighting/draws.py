"""Repeated draws from real frames, through nonresponse, calibration and replicates."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdalloc import StrataWarning


class Case(NamedTuple):
    frame: pd.DataFrame  # with each unit's chance to respond in `rate`
    plan: pd.DataFrame
    variable: str
    adjust: object  # from the issued sample, with `answered`, to the final one
    size: str | None = None
    of: str = "mean"


def schools(data):
    columns = ["stype", "dnum", "api00", "api99", "meals", "sch.wide", "awards", "api.stu"]
    frame = pd.read_csv(data / "california_schools.csv", usecols=columns)
    return frame.assign(rate=np.where(frame["awards"] == "Yes", 0.8, 0.6), state=1)


def calibrated_cases(data):
    """Schools respond by `awards`, and are then raked to two margins and an amount."""
    frame = schools(data)
    totals = {name: frame[name].value_counts() for name in ("stype", "sch.wide")}
    totals["meals"] = frame["meals"].sum()

    def adjust(issued):
        return issued.strata.reweight("answered", by="awards").strata.calibrate(totals)

    units = frame.strata.tabulate("stype", "api00").strata.allocate("proportional", n=400)
    districts = frame.strata.tabulate("state", "api00", psu="dnum").assign(c1_h=10, c2_h=1)
    clusters = districts.strata.two_stage(budget=1500, selection="pps", m=4)
    return {
        "one stage": Case(frame, units, "api00", adjust),
        "by size": Case(frame, units, "api00", adjust, size="api.stu"),
        "two stages": Case(frame, clusters, "api00", adjust),
    }


def thin_strata(data):
    """249 strata of Swiss towns by size, with 2 or 3 drawn in each, and the largest taken whole."""
    frame = pd.read_csv(data / "swiss_municipalities.csv", usecols=["POPTOT", "Airbat"])
    frame = frame.sort_values("POPTOT", ignore_index=True)
    sampled = len(frame) - 100
    frame["h"] = np.minimum(frame.index * 249 // sampled, 249)
    frame["rate"] = np.linspace(0.6, 0.9, len(frame))
    plan = frame.strata.tabulate("h", "Airbat").strata.evaluate([*np.resize([2, 3], 249), 100])

    def adjust(issued):
        return issued.strata.reweight("answered", collapse=5, along="POPTOT")

    return Case(frame, plan, "Airbat", adjust, of="total")


def planned_calibration(data):
    """California by type of school, for `api00` to a CV of 0.5%."""
    frame = schools(data).assign(rate=1)
    table = frame.strata.tabulate("stype", "api00", calibrate=["api99", "meals"])
    plan = table.strata.min_cost(cv=0.005)
    return Case(frame, plan, "api00", lambda issued: issued.strata.calibrate(frame))


def repeated(case, draws, replicates=None, reps=50):
    """The relative bias, the true CV, the stated over the true error, and the coverage."""
    rng, found = np.random.default_rng(1), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StrataWarning)  # A few samples are thin by chance.
        for draw in range(draws):
            sample = case.plan.strata.sample(case.frame, rng=rng, size=case.size)
            sample["answered"] = rng.random(len(sample)) < sample["rate"]
            if replicates:
                options = {"reps": reps, "rng": draw} if replicates == "bootstrap" else {}
                sample = sample.strata.replicates(replicates, **options)
            found.append(case.adjust(sample).strata.estimate(case.variable, of=case.of))
    found = pd.concat(found)
    truth = case.frame[case.variable].agg("sum" if case.of == "total" else "mean")
    return pd.Series(
        {
            "bias": found["estimate"].mean() / truth - 1,
            "cv": found["estimate"].std() / truth,
            "stated cv": (found["se"] ** 2).mean() ** 0.5 / truth,
            "se": (found["se"] ** 2).mean() ** 0.5 / found["estimate"].std(),
            "coverage": ((found["low"] <= truth) & (truth <= found["high"])).mean(),
        }
    )
