"""A skewed frame, and plans on it with boundaries that are set by hand."""

import numpy as np
import pandas as pd

INF = np.inf


def firms(rows=900):
    rng = np.random.default_rng(4)
    x = np.round(rng.lognormal(3, 1.3, rows))
    frame = pd.DataFrame({"id": np.arange(rows), "trade": rng.choice(["a", "b"], rows), "x": x})
    frame = frame.assign(z=rng.normal(size=rows), y=x * rng.lognormal(0, 0.3, rows))
    frame = frame.assign(u=rng.random(rows), must=frame["id"] % 100 == 0)
    frame.loc[frame["id"] % 40 == 0, "x"] = np.nan
    return frame


def by_hand(frame):
    """Return the strata of `bounds`, worked out another way."""
    a = np.select([frame.x.isna(), frame.x < 20, frame.x < 150], [4, 1, 2], 3)
    b = np.select([frame.x.isna(), frame.x >= 30, frame.z < 0], [9, 8, 6], 7)
    return np.where(frame.trade == "a", np.where(frame.must, 5, a), np.where(frame.must, 10, b))


def bounds():
    gap = (np.nan,) * 4
    rows = [
        ("a", False, 1, -INF, 20, -INF, INF),
        ("a", False, 2, 20, 150, -INF, INF),
        ("a", False, 3, 150, INF, -INF, INF),
        ("a", False, 4, *gap),
        ("a", True, 5, -INF, INF, -INF, INF),
        ("b", False, 6, -INF, 30, -INF, 0),
        ("b", False, 7, -INF, 30, 0, INF),
        ("b", False, 8, 30, INF, -INF, INF),
        ("b", False, 9, *gap),
        ("b", True, 10, -INF, INF, -INF, INF),
    ]
    names = ["trade", "must", "stratum", "lower_x", "upper_x", "lower_z", "upper_z"]
    return pd.DataFrame(rows, columns=names).assign(take_all=lambda table: table["must"])


def planned(table, frame, variable="y", cv=0.03):
    """Return the plan for a table of bounds."""
    strata = table.strata.label(frame).strata.tabulate("stratum", variable)
    joined = table.merge(strata, on="stratum")
    joined.attrs = strata.attrs
    return joined.strata.min_cost(cv=cv)


def classes(name, cuts, **keys):
    ends = {f"lower_{name}": [-INF, *cuts], f"upper_{name}": [*cuts, INF]}
    return pd.DataFrame({**keys, "stratum": range(1, len(cuts) + 2), **ends})
