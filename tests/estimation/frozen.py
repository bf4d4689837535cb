"""Samples of every design, and what release 0.2.0 estimated from them.

`python -m tests.estimation.frozen`, run with that release, writes the files in ``saved/``.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from tests.estimation import samples
from tests.estimation.samples import FRAME, RATIOS, TABLE

SAVED = Path(__file__).parent / "saved"
NUMBERED = FRAME.assign(id=np.arange(len(FRAME)), u=np.random.default_rng(5).random(len(FRAME)))


def waves():
    first = samples.PLAN.strata.sample(NUMBERED, id="id", rng=1)
    later = TABLE.assign(n_done=[40, 50, 60], n_h=80).strata.evaluate()
    return later.strata.sample(NUMBERED, id="id", previous=first, rng=2)


def released_reserves():
    sample = samples.one_stage(n_reserve=5)
    return sample[sample["release_order"] <= 3].strata.reweight(True)


def points():
    areas = pd.DataFrame({"region": [0, 1, 2], "W_h": [0.2, 0.3, 0.5], "n_h": [40, 50, 60]})
    return areas.strata.attach(samples.one_stage()[FRAME.columns], on="region")


def listed():
    clusters = samples.clusters_by_size().strata.sample(rng=3)
    return clusters.strata.sample(FRAME, rng=4)


def with_an_empty_cluster():
    sample = samples.two_stages()
    return sample[sample["psu"] != sample.loc[sample["psu_prob"] < 1, "psu"].iloc[0]]


DRAWS = {
    **{draw.__name__: draw for draw in samples.DESIGNS},
    "by_id": lambda: samples.PLAN.strata.sample(NUMBERED, id="id", rng=2),
    "in_order": lambda: samples.one_stage(order_by="x"),
    "rotated": lambda: samples.PLAN.strata.sample(NUMBERED, prn="u", prn_shift=0.25),
    "pareto": lambda: samples.PLAN.strata.sample(NUMBERED, prn="u", size="x"),
    **{x.__name__: x for x in (waves, released_reserves, points, listed, with_an_empty_cluster)},
}


def chance(sample):
    """A number from 0 to 1 that belongs to each unit."""
    return (sample["x"] * 1e4 % 1).to_numpy()


def responded(sample):
    return (chance(sample) < 0.75) | (sample["inclusion_prob"] == 1)


ADJUSTMENTS = {
    "as_drawn": lambda sample: sample,
    "gaps": lambda sample: sample.assign(y=sample["y"].where(responded(sample))),
    "strata": lambda sample: sample.strata.reweight(responded(sample)),
    "classes": lambda sample: sample.strata.reweight(responded(sample), by="kind"),
}
CASES = [
    (draw, adjustment)
    for draw in DRAWS
    for adjustment in ADJUSTMENTS
    if draw != "released_reserves" or adjustment in ("as_drawn", "gaps")
]
#: Those that are kept whole, as that release wrote them.
FILES = [(draw.__name__, x) for draw in samples.DESIGNS for x in ("as_drawn", "classes")]


def figures(sample):
    tables = [
        sample.strata.estimate(["y", "actual"], by, of, RATIOS if of == "mean" else None)
        for by in (None, "region", "kind")
        for of in ("mean", "total")
    ]
    table = pd.concat(tables)
    # Sums that change if any unit or weight does.
    units = [len(sample), sample["x"].sum(), sample["x"] @ sample["design_weight"]]
    return {"units": units, "estimate": table["estimate"].tolist(), "se": table["se"].tolist()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    SAVED.mkdir(exist_ok=True)
    lines = []
    for draw, adjustment in CASES:
        sample = ADJUSTMENTS[adjustment](DRAWS[draw]())
        short = {k: [float(f"{x:.11g}") for x in values] for k, values in figures(sample).items()}
        lines.append(f'"{draw} {adjustment}": {json.dumps(short)}')
        if (draw, adjustment) in FILES:
            sample.to_csv(SAVED / f"{draw}_{adjustment}.csv")
            sample.to_parquet(SAVED / f"{draw}_{adjustment}.parquet")
    (SAVED / "figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
