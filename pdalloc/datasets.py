"""The tables of the papers that pdalloc implements, with strata numbered from 1."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

__all__ = [
    "five_strata",
    "five_strata_pools",
    "random_costs",
    "seven_strata",
    "six_strata",
    "six_strata_pools",
]


def _table(**columns: Sequence[float]) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(columns["N_h"]) + 1, name="stratum"))


def seven_strata() -> pd.DataFrame:
    """Return the table of Varshney and Ahsan (2011), on mixed allocation.

    Returns
    -------
    DataFrame
        ``N_h``, ``s_1h``, ``s_2h`` and ``c_h``. The paper's budget is 4,000, after an overhead
        of 500.

    Examples
    --------
    >>> pdalloc.datasets.seven_strata().shape
    (7, 4)
    """
    return _table(
        N_h=[472, 559, 425, 218, 233, 328, 265],
        s_1h=[5.237, 5.821, 5.238, 25.528, 22.232, 15.129, 40.125],
        s_2h=[7.815, 7.949, 7.725, 30.125, 32.231, 18.455, 45.358],
        c_h=[6, 8, 7, 12, 11, 10, 15],
    )


def random_costs() -> pd.DataFrame:
    """Return the table of Fatima and Ahsan, on chance-constrained allocation.

    Returns
    -------
    DataFrame
        The seven strata, with the mean ``c_<v>`` and variance ``var_c_<v>`` of the cost of
        measuring each variable. The paper's budget is 2,000, with probability 0.99.

    Examples
    --------
    >>> pdalloc.datasets.random_costs()["var_c_1h"].tolist()
    [6, 7, 8, 11, 15, 17, 20]
    """
    return (
        seven_strata()
        .drop(columns="c_h")
        .assign(
            c_1h=[3, 5, 4, 7, 6, 6, 9],
            c_2h=[3, 3, 3, 5, 5, 4, 6],
            var_c_1h=[6, 7, 8, 11, 15, 17, 20],
            var_c_2h=[10, 12, 15, 20, 22, 27, 38],
        )
    )


def five_strata() -> pd.DataFrame:
    """Return the first example of Varshney, Gupta and Ali, on fuzzy programming.

    Returns
    -------
    DataFrame
        ``N_h``, and ``s_<v>`` and ``n_pilot_<v>`` of three variables. The paper takes n = 100.

    Examples
    --------
    >>> pdalloc.datasets.five_strata().shape
    (5, 7)
    """
    return _table(
        N_h=[98, 95, 110, 93, 104],
        s_1h=[21.1413, 8.606, 9.6656, 30.1319, 8.8185],
        s_2h=[22.3244, 4.6048, 16.9006, 5.7777, 4.4331],
        s_3h=[15.0988, 10.0282, 23.2814, 37.4376, 24.8519],
        n_pilot_1h=[24, 13, 15, 33, 15],
        n_pilot_2h=[40, 9, 30, 12, 9],
        n_pilot_3h=[15, 14, 22, 28, 21],
    )


def five_strata_pools() -> dict[str, list[list[Any]]]:
    """Return the strata of `five_strata` that the paper takes to share a variance.

    Returns
    -------
    dict
        The ``pools=`` argument.

    Examples
    --------
    >>> pdalloc.datasets.five_strata_pools()["1h"]
    [[2, 3, 5]]
    """
    return {"1h": [[2, 3, 5]], "2h": [[2, 5]], "3h": [[1, 2], [3, 5]]}


def six_strata() -> pd.DataFrame:
    """Return the second example of Varshney, Gupta and Ali, on fuzzy programming.

    Returns
    -------
    DataFrame
        ``N_h``, and ``s_<v>`` and ``n_pilot_<v>`` of three variables. The paper takes n = 120.

    Examples
    --------
    >>> pdalloc.datasets.six_strata().shape
    (6, 7)
    """
    return _table(
        N_h=[93, 99, 105, 96, 132, 75],
        s_1h=[15.9673, 9.6105, 10.2146, 13.0483, 11.3167, 19.6771],
        s_2h=[20.985, 20.3869, 31.8779, 31.8431, 13.9237, 16.6347],
        s_3h=[38.1405, 27.5064, 10.7248, 31.4545, 24.7588, 22.6623],
        n_pilot_1h=[13, 15, 13, 37, 16, 26],
        n_pilot_2h=[18, 23, 21, 16, 27, 15],
        n_pilot_3h=[24, 19, 16, 25, 14, 22],
    )


def six_strata_pools() -> dict[str, list[list[Any]]]:
    """Return the strata of `six_strata` that the paper takes to share a variance.

    Returns
    -------
    dict
        The ``pools=`` argument.

    Examples
    --------
    >>> pdalloc.datasets.six_strata_pools()["2h"]
    [[1, 2], [3, 4]]
    """
    return {"1h": [[2, 3, 5]], "2h": [[1, 2], [3, 4]], "3h": [[2, 5]]}
