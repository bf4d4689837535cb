"""Raise the weights of respondents, so that they stand for the nonrespondents too."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import interaction, representatives
from pdalloc._estimation import counts
from pdalloc._estimation.drawn import Drawn, read_drawn
from pdalloc._frames.drawing.units import ranks
from pdalloc._frames.keys import named
from pdalloc._inputs.labels import By, key, key_names
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import floats
from pdalloc._support.progress import shows_progress

# Strata whose weights are further apart than this ratio are taken to hold units of other sizes.
_UNLIKE_WEIGHTS = 2
# How often strata that respond alike may be said to differ.
_FALSE_ALARMS = 0.01


@shows_progress
def reweight(sample: pd.DataFrame, responded: Any, by: By = None) -> pd.DataFrame:
    """Keep the respondents, and raise their weights to make up for the others.

    Parameters
    ----------
    sample : DataFrame
        Every unit that was issued, whether or not it responded, with the columns that `sample`
        added. Released reserves count as issued; drop the others first.
    responded : str, Series or bool
        Who responded: a column of True and False, or of 1 and 0; such a Series; or True for all.
    by : str or list of str, optional
        The columns whose values are the classes, within which units are taken to respond at
        random. They may cut across strata or join them. The default is ``design_stratum``.

    Returns
    -------
    DataFrame
        The respondents. ``design_weight`` is multiplied by ``response_factor``, the weight issued
        in the class over the weight that responded. ``response_class`` numbers the classes.
        For `estimate`, ``response_n`` counts all respondents, and ``issued_n`` the units or
        clusters issued in the ``design_stratum``. In two stages, ``empty_n`` counts its clusters
        that were drawn and have no rows.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": ["a"] * 60 + ["b"] * 40, "rent": range(100)})
    >>> plan = frame.strata.tabulate("town", "rent").strata.allocate("proportional", n=20)
    >>> issued = plan.strata.sample(frame, rng=1).assign(answered=[True, False] * 10)
    >>> respondents = issued.strata.reweight("answered")
    >>> len(respondents), round(respondents["design_weight"].sum())
    (10, 100)
    """
    drawn = read_drawn(sample)
    if drawn.is_reweighted:
        raise StrataError(
            "The sample has response_factor, so it is reweighted already. Call reweight once, on "
            "all the rows that were issued."
        )
    answered = _answered(sample, responded, drawn.spare.any())
    weight, columns = _as_issued(drawn)
    names: list[Hashable] = ["design_stratum"] if by is None else key_names(by)
    classes = ranks(sample, names)
    responding = np.bincount(classes, weight * answered)[classes]
    if (empty := responding == 0).any():
        raise StrataError(
            f"Nobody responded where {', '.join(map(str, names))} is {named(sample, names, empty)}"
            f", so units with a weight of {weight[empty].sum():,.6g} would be lost. Give by= a "
            "column that joins each such class to a similar one."
        )
    if (unlike := _pools_unlike_strata(drawn, classes, weight, answered)).any():
        warn(
            f"Where {', '.join(map(str, names))} is {named(sample, names, unlike)}, a class pools "
            "strata that differ much in weight, and beyond chance in response rate. Those that "
            "respond more are then overweighted, and estimates can be far off. Give "
            f"by={['design_stratum', *names]!r}, or join only strata that are alike."
        )
    factor = np.bincount(classes, weight)[classes] / responding
    columns |= {
        "design_weight": weight * factor,
        "response_factor": factor,
        "response_class": sample["design_stratum"].to_numpy() if by is None else classes + 1,
        "response_n": np.full(len(sample), answered.sum()),
        "issued_n": drawn.clusters[drawn.stratum],
    }
    return with_columns(sample[answered], {name: x[answered] for name, x in columns.items()})


def _pools_unlike_strata(drawn: Drawn, classes: Ints, weight: Floats, answered: Flags) -> Flags:
    """Mark the rows of classes whose strata differ both in weight and in response rate.

    Pearson's test of equal rates is summed over the classes with unlike weights, since one alone
    is often too small to tell. A cluster counts as one unit, because it may refuse as a whole.
    """
    cell = interaction(classes, drawn.stratum)  # a stratum's part of a class
    of_class = classes[representatives(cell)]
    mean_weight = pd.Series(np.bincount(cell, weight) / np.bincount(cell)).groupby(of_class)
    unlike = (mean_weight.max() > _UNLIKE_WEIGHTS * mean_weight.min()).to_numpy()

    unit = 1 / np.bincount(drawn.cluster)[drawn.cluster]
    issued, responding = np.bincount(cell, unit), np.bincount(cell, unit * answered)
    rate = np.bincount(of_class, responding) / np.bincount(of_class, issued)
    tested = unlike & (np.bincount(classes, ~answered) > 0)
    if not tested.any():
        return np.zeros(len(classes), dtype=bool)
    squares = np.bincount(of_class, (responding - issued * rate[of_class]) ** 2 / issued)
    chi_square = squares / np.where(tested, rate * (1 - rate), np.inf)
    freedom = (np.bincount(of_class) - 1) * tested
    differ = scipy.special.chdtrc(freedom.sum(), chi_square.sum()) < _FALSE_ALARMS
    return np.asarray(differ & (chi_square > freedom)[classes])


def _answered(sample: pd.DataFrame, responded: Any, has_reserves: bool | np.bool_) -> Flags:
    if isinstance(responded, bool | np.bool_):
        column = pd.Series(responded, index=sample.index)
    elif isinstance(responded, str | int):
        column = pd.Series(key(sample, responded))
    elif np.shape(responded) == (len(sample),):
        if isinstance(responded, pd.Series) and not responded.index.equals(sample.index):
            raise StrataError("responded has another index than the sample. Make it a column.")
        column = pd.Series(responded)
    else:
        raise StrataError(
            f"responded must name a column, or have a value for each of the {len(sample):,} rows, "
            f"not {show(responded)}."
        )
    values = floats(column, flags=True)[0]
    if (bad := (values != 0) & (values != 1)).any():
        reserves = ", and drop reserves that were not released" if has_reserves else ""
        raise StrataError(
            f"responded must be True or False in every row, not {few(column[bad].unique())}. "
            f"Write False for units that were issued and did not respond{reserves}."
        )
    if not values.any():
        raise StrataError("Nobody responded: responded is False in every row.")
    return np.asarray(values == 1)


def _as_issued(drawn: Drawn) -> tuple[Floats, dict[str, Any]]:
    """Return the weights, and the columns that change, if just these rows had been drawn."""
    counts.refuse_surplus(drawn)
    counts.refuse_substitutes(drawn)
    counts.check_strata(drawn)
    lacking = counts.lacking_clusters(drawn)
    if drawn.in_two_stages:
        counts.warn_of_lacking_clusters(drawn, lacking)
        _warn_of_fewer(drawn, counts.short_clusters(drawn))
        take = np.bincount(drawn.cluster)[drawn.cluster]
        weight = drawn.weight * (drawn.take / take)
        empty = counts.empty_clusters(drawn, lacking)[drawn.stratum]
        return weight, {"inclusion_prob": 1 / weight, "psu_n": take, "empty_n": empty}
    short = lacking[drawn.stratum] > 0
    if (unequal := (short | drawn.spare) & ~drawn.alike).any():
        raise StrataError(
            f"The rows of {drawn.where(unequal)} are not those that were drawn by size. Keep every "
            "drawn row, and mark those without an answer as not having responded."
        )
    _warn_of_fewer(drawn, short)
    issued, area = drawn.clusters[drawn.stratum], np.isinf(drawn.stratum_size)
    n = np.where(drawn.alike, issued, drawn.stratum_n)
    population = np.where(area, drawn.weight * drawn.stratum_n, drawn.stratum_size)
    return np.where(drawn.alike, population / n, drawn.weight), {
        "inclusion_prob": np.where(drawn.alike, n / drawn.stratum_size, drawn.probability),
        "stratum_n": n.astype(np.int64),
    }


def _warn_of_fewer(drawn: Drawn, short: Flags) -> None:
    if short.any():
        warn(
            f"There are fewer rows than were drawn in {drawn.where(short)}. They are taken for a "
            "random part, which stands for the whole. If the others did not respond, keep their "
            "rows, so that no class is lost unseen. If they are out of scope, keep them as "
            "respondents, and give estimate by= a column that marks them."
        )
