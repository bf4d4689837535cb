"""Repeated draws through the field's steps, from a frame with the columns stratum and y.

Each scheme is made from a frame and each stratum's sampling fraction. It returns a function of a
generator, which gives a list of samples, each with the frame that it stands for.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

import pdalloc

YEARS, SHIFT, TURNOVER = 5, 0.25, 0.1
RESPONSE = 0.7


def planned(frame, fractions):
    table = pdalloc.tabulate(frame, "stratum", "y")
    return table.assign(n_h=np.ceil(table["N_h"] * fractions).astype(int))


def one_wave(frame, fractions):
    plan = planned(frame, fractions)
    return lambda rng: [(plan.strata.sample(frame, rng=rng), frame)]


def two_waves(frame, fractions):
    first = planned(frame, np.divide(fractions, 3))
    second = planned(frame, fractions).assign(n_done=first["n_h"])

    def draw(rng):
        earlier = first.strata.sample(frame, rng=rng)
        return [(second.strata.sample(frame, previous=earlier, rng=rng), frame)]

    return draw


def sized_from_answers(frame, fractions):
    """The second wave is Neyman's allocation on the first wave's deviations."""
    first, n = planned(frame, np.divide(fractions, 3)), planned(frame, fractions)["n_h"].sum()

    def draw(rng):
        earlier = first.strata.sample(frame, rng=rng)
        table = earlier.strata.tabulate("stratum", "y", weight="design_weight")
        second = table.assign(n_done=table["n_pilot_y"]).strata.allocate("neyman", n=n)
        return [(second.strata.sample(frame, previous=earlier, rng=rng), frame)]

    return draw


def released_reserves(frame, fractions):
    """Units respond at random. A spare is released for each of the main sample that does not."""
    plan = planned(frame, fractions)

    def draw(rng):
        drawn = plan.strata.sample(frame, reserve=0.5, rng=rng)
        drawn["responded"] = rng.random(len(drawn)) < RESPONSE
        silent = (drawn["release_order"] == 0) & ~drawn["responded"]
        issued = drawn[drawn["release_order"] <= silent.groupby(drawn["stratum"]).transform("sum")]
        return [(issued.strata.reweight("responded"), frame)]

    return draw


def rotation(frame, fractions):
    """Each year a tenth of the units die, and as many are born from a part that was held back."""
    place = np.random.default_rng(0).permutation(len(frame))
    alive = len(frame) / (1 + TURNOVER * (YEARS - 1))
    years = []
    for year in range(YEARS):
        oldest = year * TURNOVER * alive
        living = frame.assign(born=place >= alive)[(place >= oldest) & (place < oldest + alive)]
        years.append((planned(living, fractions), living))

    def draw(rng):
        u = pd.Series(rng.random(len(frame)), index=frame.index)
        return [
            (plan.strata.sample(living.assign(u=u), prn="u", prn_shift=SHIFT * year), living)
            for year, (plan, living) in enumerate(years)
        ]

    return draw


def relative_error(sample, frame, column="y"):
    return sample["design_weight"] @ sample[column] / frame[column].sum() - 1


def covers(sample, frame):
    found = sample.strata.estimate("y", of="total", interval="t").iloc[0]
    return found["low"] <= frame["y"].sum() <= found["high"]


def replaced(years):
    """Return the share of each year's surviving units that the next year drops, by stratum."""
    pairs = []
    for (before, _), (after, living) in pairwise(years):
        survivors = before[before.index.isin(living.index)]
        pairs.append(survivors[["stratum"]].assign(gone=~survivors.index.isin(after.index)))
    return pd.concat(pairs).groupby("stratum")["gone"].mean()
