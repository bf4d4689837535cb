"""Tables, frames and samples that the tests of intervals share."""

import numpy as np
import pandas as pd

#: A labelling job: a model's accuracy in six bands of its confidence.
LABELS = pd.DataFrame(
    {
        "h": range(6),
        "N_h": [4025, 5881, 4358, 2666, 2157, 1130],
        "prop_y": [0.997, 0.992, 0.981, 0.954, 0.883, 0.320],
    }
)


def flags(sizes, hits):
    """Rows in strata `h`, of which the first so many have `y`."""
    y = [np.arange(size) < count for size, count in zip(sizes, hits, strict=True)]
    return pd.DataFrame({"h": np.repeat(range(len(sizes)), sizes), "y": np.concatenate(y)})


def frame_of(sizes, shares):
    return flags(sizes, np.rint(np.multiply(sizes, shares)))


def sample_of(population, sizes, hits):
    """A stratified simple random sample with these counts."""
    rows = flags(sizes, hits).assign(N=np.repeat(population, sizes))
    return rows.strata.declare(strata="h", population="N")


def limits(result):
    return result[["low", "high"]].to_numpy()[0].tolist()


def table_of_shares(seed):
    """Two to six strata's N, P and n. Half of the shares are near 0 or 1."""
    rng = np.random.default_rng([77, seed])
    strata = rng.integers(2, 7)
    population = np.rint(np.exp(rng.uniform(np.log(300), np.log(8000), strata))).astype(int)
    rare = np.exp(rng.uniform(np.log(0.002), np.log(0.05), strata))
    extreme = np.where(rng.random(strata) < 0.5, rare, 1 - rare)
    shares = np.where(rng.random(strata) < 0.5, extreme, rng.uniform(0.05, 0.95, strata))
    if seed % 3 == 0:  # rare in every stratum
        shares = rare
    return population, shares, rng.integers(10, 100, strata)


def people():
    """6,000 people in 150 villages of three regions. `sex` cuts across both."""
    rng = np.random.default_rng(404)
    village = np.repeat(range(150), 40)
    effect, region = rng.normal(size=150)[village], village // 50
    frame = pd.DataFrame(
        {
            "region": region,
            "village": village,
            "sex": rng.choice(["f", "m"], 6000),
            "income": 50 + 5 * region + 3 * effect + rng.normal(0, 10, 6000),
            "years": rng.uniform(1, 5, 6000),
            "poor": rng.random(6000) < np.clip(0.2 + 0.1 * region + 0.07 * effect, 0, 1),
            "works": rng.random(6000) < 0.6,
        }
    )
    return frame.assign(died=rng.random(6000) < 0.01 * frame["years"])
