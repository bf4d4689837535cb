"""Real frames, in which a plan made from an earlier sample can be judged against the truth."""

from typing import NamedTuple

import numpy as np
import pandas as pd

SAMPLES = 40


class Case(NamedTuple):
    file: str
    variable: str
    proxy: str
    cuts: tuple
    cv: float
    rows: int = 400


PEOPLE, HECTARES = (500, 2000, 10_000), (500, 1500, 5000)
CASES = {
    case.variable: case
    for case in [
        Case("swiss_municipalities", "Airbat", "POPTOT", PEOPLE, 0.02),
        Case("swiss_municipalities", "Airind", "POPTOT", PEOPLE, 0.05),
        Case("swiss_municipalities", "Surfacesbois", "HApoly", HECTARES, 0.03),
        Case("swiss_municipalities", "Alp", "HApoly", HECTARES, 0.05),
        Case("swiss_municipalities", "Pop65P", "POPTOT", PEOPLE, 0.02),
        Case("california_schools", "api.stu", "enroll", (300, 600, 1200), 0.01),
        Case("california_schools", "api00", "api99", (500, 600, 750), 0.005),
        Case("california_schools", "ell", "meals", (20, 50, 80), 0.04),
        Case("smho98", "EXPTOTAL", "BEDS", (10, 50, 200), 0.08, rows=200),
        Case("smho98", "SEENCNT", "EOYCNT", (100, 1000, 3000), 0.06, rows=200),
    ]
}


def read_case(folder, case):
    frame = pd.read_csv(folder / f"{case.file}.csv")[[case.variable, case.proxy]].dropna()
    return frame.assign(size=pd.cut(frame[case.proxy], [-np.inf, *case.cuts, np.inf], labels=False))


def true_over_target(frame, case, **options):
    """Plan from each of many earlier samples, and return the true CVs over the target."""
    earlier = frame.strata.tabulate("size", case.proxy).strata.allocate("neyman", n=case.rows)
    samples = (earlier.strata.sample(frame, rng=seed) for seed in range(SAMPLES))
    return [judged(frame, case, fit=fit, weight="design_weight", **options) for fit in samples]


def judged(frame, case, **options):
    """Return the true CV of one plan, over its target."""
    v = case.variable
    units = frame.drop(columns=v).strata.anticipate(v, proxy=case.proxy, **options)
    plan = units.strata.tabulate("size", anticipated=v).strata.min_cost(cv=case.cv)
    truth = frame.strata.tabulate("size", v).strata.evaluate(plan["n_h"])
    return truth.strata.precision()["cv"].item() / case.cv
