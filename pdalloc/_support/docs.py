"""Docstring entries that many functions share."""

import inspect
from collections.abc import Callable
from typing import TypeVar

_Function = TypeVar("_Function", bound=Callable[..., object])

_ENTRIES = {
    "table": """\
table : DataFrame
    A row per stratum, with ``N_h`` (or an area ``W_h``) and, for each variable, a column ``s_<v>``
    or ``prop_<v>``, or the columns of a ratio.""",
    "size": """\
n : int, optional
    The number of units, met exactly; costs play no part. Give this or `budget`.
budget : float, optional
    The most to spend, at ``c_h`` a unit.
overhead : float, default 0
    A fixed cost, taken out of the budget first.
probability : float, optional
    With random costs (``var_c_h``), the least chance of staying within the budget: from 0.5,
    and below 1. The cost of the units in ``n_done`` is spent, and is not random.""",
    "quotas": """\
quotas : DataFrame, dict or list of dict, optional
    Limits on what sets of whole strata take. Each has any of ``min``, ``max`` and ``exactly``, as a
    number or ``{domain: number}``, and may have ``of`` (``"n"``, the default, ``"respondents"``
    or ``"cost"``), ``by`` (a column; default: the whole sample) and ``domain`` (default: each value
    of ``by``). They count ``n_done`` too.""",
    "model": """\
variables : str or list of str, optional
    The variables to use. The default is all.
weights : dict, optional
    The importance of each variable's variance. Those not named weigh 0; the default is equal.
n_min : int, optional
    The least for any stratum; with the column ``n_min``, the larger holds. It counts selected
    units, and replaces the default, which is enough to expect 2 respondents: at a response rate
    of 0.5, ``n_min=2`` lowers the minimum from 4. 0 is read as 1, with a warning.
max_weight : float, optional
    The largest design weight allowed.
fpc : bool, default True
    Whether variances have the finite population correction.""",
    "search": """\
integer : bool, default True
    Whether sizes are whole numbers.
effort : float, default 1
    Scales the work that a search may do before it settles for a stated gap.""",
    "path": """\
path : str or path-like
    A local file of at most 100 MB.
columns : dict, optional
    ``{"their name": "our name"}``, for headers that are not recognised.""",
    "format": """\
sep, decimal, thousands, encoding : str, optional
    The separator, the decimal and thousands marks, and the text encoding, for a file that does
    not show them.
sheet : str or int, optional
    The sheet's name, or its place from 0, if several could hold the table.""",
    "plan": """\
DataFrame
    The table with ``n_h``, ``n_continuous``, ``variance_<v>``, ``variance``, ``efficiency``,
    ``design_weight`` and ``stratum_cost``; also ``n_add`` if it has ``n_done``, and
    ``n_respondents`` if it has ``response_rate``.""",
}


def documented(function: _Function) -> _Function:
    """Replace each docstring line such as ``{size}`` with the shared entry."""
    lines = inspect.cleandoc(function.__doc__ or "").splitlines()
    function.__doc__ = "\n".join(
        _ENTRIES[line[1:-1]] if line.startswith("{") and line[1:-1] in _ENTRIES else line
        for line in lines
    )
    return function
