"""Seeded tables with a row for each of many strata."""

import numpy as np
import pandas as pd


def strata_rows(shape, strata):
    """Strata in 20 regions: of elements with an icc if `shape` is "icc", else of like clusters."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"region": np.arange(strata) % 20}).assign(
        c1_h=rng.uniform(200, 500, strata),
        c2_h=rng.uniform(10, 30, strata),
        mean_y=rng.uniform(40, 60, strata),
    )
    if shape == "icc":
        return table.assign(
            N_h=rng.integers(2_000, 200_000, strata),
            s_y=rng.uniform(10, 40, strata),
            icc=rng.uniform(0.01, 0.2, strata),
        )
    return table.assign(
        N_h=rng.integers(50, 2_000, strata),
        M_h=rng.integers(20, 200, strata),
        sb_y=rng.uniform(2, 10, strata),
        sw_y=rng.uniform(10, 40, strata),
    )
