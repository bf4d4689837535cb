"""Small clustered frames, and plans for them that are worked out by hand."""

import numpy as np
import pandas as pd

KEYS = {"on": "region", "psu": "village"}
SIZES = {"a": [10, 20, 30, 40, 150, 750], "b": [10, 20, 30, 140, 0]}
PI = np.array([0.2, 0.4, 0.6, 0.8, 1, 1, 1 / 6, 1 / 3, 1 / 2, 1, 0])
TAKES = np.array([10, 12, 12, 12, 36, 180, 5, 5, 5, 12, 0])


def villages():
    """Villages are numbered afresh in each region."""
    rows = [(h, i, x) for h, own in SIZES.items() for i, x in enumerate(own)]
    return pd.DataFrame(rows, columns=["region", "village", "homes"])


def homes(listed=None):
    listed = villages() if listed is None else listed
    frame = listed.loc[listed.index.repeat(listed["homes"])].drop(columns="homes")
    return frame.reset_index(drop=True).assign(home=lambda f: f.index)


def cluster_plan():
    table = villages().rename(columns={"homes": "M_hi"})
    in_a = table["region"] == "a"
    return table.assign(
        n_h=np.where(in_a, 4, 2),
        m_h=np.where(in_a, 12, 5),
        n_certain=np.where(in_a, 2, 1),
        selection="pps",
        inclusion_prob=PI,
        m_hi=TAKES,
        variance=1.0,
    )


def stratum_plan(selection="pps"):
    columns = {"N_h": [1000, 200], "icc": 0.1, "n_h": [4, 2], "m_h": [12, 5], "n_certain": 0}
    return pd.DataFrame({"region": ["a", "b"], **columns, "selection": selection})


def assert_frequencies(counts, draws, pi):
    assert (abs(counts / draws - pi) <= 4 * np.sqrt(pi * (1 - pi) / draws)).all()
