"""Plans made on anticipated variances, judged against real frames; and the time of a fit."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import pdalloc
from tests.anticipation import labelling
from tests.anticipation.cases import CASES, judged, read_case, true_over_target
from tests.benchmarks.measure import timed


def spread(ratios):
    median, low, high = np.quantile(ratios, [0.5, 0.1, 0.9])
    return f"{median:.2f} ({low:.2f} to {high:.2f})"


def proxies():
    for name, case in CASES.items():
        frame = read_case(Path(os.environ["PDALLOC_DATA"]), case)
        models = ("log_linear", "ratio", "linear")
        found = [spread(true_over_target(frame, case, model=model)) for model in models]
        print(name, case.proxy, *found, f"{judged(frame, case, fit=frame):.2f}", sep=" | ")


def scores():
    workers = labelling.scored_workers()
    log_odds = workers["log_odds"]
    kinds = {
        "as fitted": expit(log_odds),
        "overconfident": expit(3 * log_odds),
        "underconfident": expit(log_odds / 2),
        "calibrated again": labelling.calibrated(workers, 3 * log_odds),
    }
    for name, score in kinds.items():
        items = labelling.with_scores(workers, score)
        plan = labelling.plan_for(items)
        found = labelling.drawn_over_predicted(plan, items, workers["actual"])
        print(name, plan["n_h"].sum(), found.round(2).to_dict())


def speed():
    rng = np.random.default_rng(1)
    x = rng.lognormal(3, 1, 1_000_000)
    frame = pd.DataFrame({"x": x, "y": rng.gamma(2, x), "group": rng.integers(100, size=len(x))})
    for rows, by in ((5000, None), (len(x), None), (len(x), "group")):
        options = {"proxy": "x", "fit": frame.head(rows), "by": by}
        seconds, _ = timed(lambda options=options: frame.strata.anticipate("y", **options))
        print(f"1,000,000 rows, fitted to {rows:,}, by={by}: {seconds:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdalloc.StrataWarning)
    proxies()
    scores()
    speed()
