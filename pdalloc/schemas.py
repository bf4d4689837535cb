"""The pandera schemas that check every table.

`strata` is a table with a row per stratum, `plan` the same with its results, `targets` a table of
precision targets, and `quotas` one of quotas. `primary_units`, `clustered_strata` and
`two_stage_strata` are the shapes that `pdalloc.two_stage` takes.
They check each column by itself, in any numeric dtype, and
let other columns pass. `pdalloc.validate` adds the checks that span columns.

Examples
--------
>>> table = pd.DataFrame({"N_h": [100, 50], "s_income": [3.0, 8.0]})
>>> pdalloc.schemas.strata.validate(table).shape
(2, 2)
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._support.numbers import LARGEST_COUNT, floats

__all__ = [
    "clustered_strata",
    "plan",
    "primary_units",
    "quotas",
    "strata",
    "targets",
    "two_stage_strata",
]

_Rule = tuple[str, Callable[[Floats], Flags]]

_NUMBER: _Rule = ("a finite number", np.isfinite)
_NOT_NEGATIVE: _Rule = ("a finite number of at least 0", lambda x: (x >= 0) & (x < np.inf))
_POSITIVE: _Rule = ("a finite number above 0", lambda x: (x > 0) & (x < np.inf))
_COUNT: _Rule = (
    "a whole number from 0 to 1e15",
    lambda x: (x >= 0) & (x <= LARGEST_COUNT) & (x == np.rint(x)),
)
_SIZE: _Rule = ("a whole number of at least 1", lambda x: _COUNT[1](x) & (x >= 1))
_CAP: _Rule = ("a whole number of at least 0", lambda x: (x >= 0) & (x == np.rint(x)))
_SHARE: _Rule = ("a proportion from 0 to 1", lambda x: (x >= 0) & (x <= 1))
_RATE: _Rule = ("a share above 0 and at most 1", lambda x: (x > 0) & (x <= 1))
_LEVEL: _Rule = ("between 0 and 1, such as 0.95", lambda x: (x > 0) & (x < 1))
# Two equally frequent values have the least kurtosis, 1, which rounding can take just below.
_KURTOSIS: _Rule = (
    "a finite number of at least 1 (3 for normal values, not the excess over 3)",
    lambda x: (x >= 0.999) & (x < np.inf),
)
# A computed correlation of 1 can come out a rounding error above it.
_CORRELATION: _Rule = ("a correlation from −1 to 1", lambda x: np.abs(x) <= 1 + TOLERANCE)
_INTRACLASS: _Rule = ("an intraclass correlation of at most 1", _CORRELATION[1])
_FLAG: _Rule = ("True or False", lambda x: (x == 0) | (x == 1))


def _column(
    rule: _Rule, *, required: bool = False, missing: bool = False, regex: bool = False
) -> pa.Column:
    wanted, holds = rule

    def check(column: "pd.Series[Any]") -> "bool | pd.Series[bool]":
        numbers, other = floats(column, flags=rule is _FLAG)
        good = holds(numbers)
        if missing and not good.all():
            good |= np.isnan(numbers) & ~other
        return True if good.all() else pd.Series(good, index=column.index)

    return pa.Column(
        checks=pa.Check(check, error=wanted, ignore_na=False),
        nullable=True,
        required=required,
        regex=regex,
        description=wanted,
        metadata={"holds": holds},
    )


_BOUNDS = {
    "n_min": _column(_COUNT, missing=True),
    "n_max": _column(_CAP, missing=True),
    "take_all": _column(_FLAG, missing=True),
}
_MEANS = {"^mean_.+": _column(_NUMBER, missing=True, regex=True)}
_DEVIATIONS = {
    "^(s|range)_.+": _column(_NOT_NEGATIVE, missing=True, regex=True),
    "^prop_.+": _column(_SHARE, missing=True, regex=True),
}
_RATIOS = {
    "^(num|den)_mean_.+": _column(_NUMBER, missing=True, regex=True),
    "^(num|den)_s_.+": _column(_NOT_NEGATIVE, missing=True, regex=True),
    "^corr_.+": _column(_CORRELATION, missing=True, regex=True),
}
_LABEL = r"\[.*=.*\]$"
_DOMAINS = {
    "^domain_share" + _LABEL: _column(_SHARE, regex=True),
    "^domain_(num_|den_)?mean_.+" + _LABEL: _column(_NUMBER, missing=True, regex=True),
    "^domain_(num_|den_)?s_.+" + _LABEL: _column(_NOT_NEGATIVE, missing=True, regex=True),
    "^domain_prop_.+" + _LABEL: _column(_SHARE, missing=True, regex=True),
    "^domain_corr_.+" + _LABEL: _column(_CORRELATION, missing=True, regex=True),
}
_HAS_A_SIZE = pa.Check(lambda table: "N_h" in table or "W_h" in table, error="a column N_h or W_h")
_STAGE_COSTS = {
    "c1_h": _column(_NOT_NEGATIVE, required=True),
    "c2_h": _column(_POSITIVE, required=True),
}

#: A row per stratum.
strata = pa.DataFrameSchema(
    {
        "N_h": _column(_COUNT),
        "W_h": _column(_NOT_NEGATIVE),
        **_DEVIATIONS,
        **_MEANS,
        **_RATIOS,
        **_DOMAINS,
        "c_h": _column(_POSITIVE),
        "^(c_(?!h$)|var_c_).+": _column(_NOT_NEGATIVE, regex=True),
        **_BOUNDS,
        "n_done": _column(_COUNT, missing=True),
        "^response_rate($|_.+)": _column(_RATE, regex=True),
        "^deff($|_.+)": _column(_POSITIVE, regex=True),
        "^n_pilot($|_.+)": _column(_COUNT, missing=True, regex=True),
        "^kurtosis_.+": _column(_KURTOSIS, missing=True, regex=True),
        "calibrated_slopes": _column(_COUNT),
        r"^(calibrated_s|spread_s\d+)_.+": _column(_NOT_NEGATIVE, missing=True, regex=True),
    },
    checks=_HAS_A_SIZE,
    name="strata",
)

#: A strata table with the results of a one-stage method.
plan = pa.DataFrameSchema(
    {
        **strata.columns,
        "n_h": _column(_NOT_NEGATIVE, required=True),
        "n_continuous": _column(_NOT_NEGATIVE, required=True),
        "^variance($|_.+)": _column(_NOT_NEGATIVE, required=True, missing=True, regex=True),
        "efficiency": pa.Column(float, pa.Check.ge(0), nullable=True),
        "design_weight": _column(_POSITIVE, required=True, missing=True),
        "stratum_cost": _column(_NOT_NEGATIVE, required=True),
    },
    checks=_HAS_A_SIZE,
    name="plan",
)

#: A row per precision target.
targets = pa.DataFrameSchema(
    {
        **{name: pa.Column(nullable=True, required=False) for name in ("variable", "by", "domain")},
        **{name: _column(_NOT_NEGATIVE, missing=True) for name in ("cv", "se", "moe")},
        "of": pa.Column(checks=pa.Check.isin(["mean", "total"]), nullable=True, required=False),
        "level": _column(_LEVEL, missing=True),
        **{name: pa.Column(nullable=True, required=False) for name in ("interval", "side")},
    },
    name="targets",
)

#: A row per stratum of primary units that all have `M_h` elements.
two_stage_strata = pa.DataFrameSchema(
    {
        "N_h": _column(_COUNT, required=True),
        "M_h": _column(_SIZE, required=True),
        "^s[bw]_.+": _column(_NOT_NEGATIVE, required=True, missing=True, regex=True),
        **_MEANS,
        **_STAGE_COSTS,
        **_BOUNDS,
    },
    name="two_stage_strata",
)

_CLUSTERING = {
    **_DEVIATIONS,
    **_MEANS,
    **_RATIOS,
    **_STAGE_COSTS,
    **_BOUNDS,
    "^deff($|_.+)": _column(_POSITIVE, regex=True),
    "^icc($|_.+)": _column(_INTRACLASS, missing=True, regex=True),
    "^m_(min|max)$": _column(_SIZE, missing=True, regex=True),
    "^response_rate($|_.+)": _column(_RATE, regex=True),
    "^eligible_.+": _column(_POSITIVE, regex=True),
}

#: A row per stratum of `N_h` elements in clusters, with an intraclass correlation.
clustered_strata = pa.DataFrameSchema(
    {"N_h": _column(_COUNT, required=True), "K_h": _column(_SIZE, missing=True), **_CLUSTERING},
    name="clustered_strata",
)

#: A row per primary unit.
primary_units = pa.DataFrameSchema(
    {"M_hi": _column(_COUNT, required=True), **_CLUSTERING, **_DOMAINS}, name="primary_units"
)

#: A row per quota, with plain numbers.
quotas = pa.DataFrameSchema(
    {
        **{name: pa.Column(nullable=True, required=False) for name in ("by", "domain")},
        "of": pa.Column(
            checks=pa.Check.isin(["n", "respondents", "cost"]), nullable=True, required=False
        ),
        **{name: _column(_NOT_NEGATIVE, missing=True) for name in ("min", "max", "exactly")},
    },
    name="quotas",
)
