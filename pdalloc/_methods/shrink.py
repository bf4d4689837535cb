"""Steadier estimates from thin pilots, by borrowing from the other strata."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._inputs.domains import domains_of
from pdalloc._inputs.gains import refuse_gains
from pdalloc._inputs.labels import By
from pdalloc._inputs.options import (
    Options,
)
from pdalloc._inputs.table import CheckedTable, check_one_stage
from pdalloc._methods.pilots import with_estimates
from pdalloc._model import borrowing
from pdalloc._model.moments import variances_of
from pdalloc._model.pilots import degrees_of_freedom
from pdalloc._support.errors import StrataError, show, warn
from pdalloc._support.numbers import number
from pdalloc._support.progress import shows_progress

# Standard errors of a pilot beyond which a move is not one that its noise could explain.
_FAR = 4


@shows_progress
def shrink(table: pd.DataFrame, strength: float | None = None, *, by: By = None) -> pd.DataFrame:
    """Steady the estimates of thin pilots by borrowing from the other strata.

    Parameters
    ----------
    table : DataFrame
        A strata table with ``n_pilot`` or ``n_pilot_<v>``. A variable without either, and a
        stratum whose pilot was all of it, are left alone.
    strength : float, optional
        The pooled s² or proportion counts as this many more pilot units, which assumes that the
        strata are alike. By default the data say how alike they are.
    by : str or list of str, optional
        A column, or columns to cross: strata borrow only from those with the same values. A
        group with nothing to lend borrows from the whole table.

    Returns
    -------
    DataFrame
        The table with new ``s_<v>`` and ``prop_<v>``, and missing ones filled in. Means stay.

    Notes
    -----
    The default is empirical Bayes. Proportions move toward a common value, and variances toward
    a power of ``mean_<v>`` if the table has means of one sign. They move far where the strata
    differ by no more than their pilots' noise, and hardly at all where they differ widely.
    ``kurtosis_<v>``, from `tabulate`, says how noisy a skewed variable is. A pilot that saw no
    variation gets a variance above 0. The overall proportion moves by at most half a pilot unit.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": 500, "prop_ill": [0.0, 0.2], "n_pilot": [10, 30]})
    >>> table.strata.shrink()["prop_ill"].round(2).tolist()
    [0.07, 0.16]
    >>> table.strata.shrink(10)["prop_ill"].round(4).tolist()
    [0.075, 0.1875]
    """
    if strength is not None:
        strength = number("strength", strength, "a number above 0", lambda x: x > 0)
    checked, columns = check_one_stage(table, Options()), {}
    refuse_gains(table, "shrink")
    domains = domains_of(checked, by)
    if domains.crossing is not None:
        raise StrataError(f"by= names groups of whole strata, and {show(by)} cuts across them.")
    codes = domains.codes
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for v in checked.piloted("shrink"):
        if checked.is_ratio(v):
            warn(f"shrink leaves the ratio {show(v)} as it is.")
            continue
        name = checked.deviation_column(v)
        own = checked.columns[name]
        pilot = checked.needed(checked.pilot_column(v), "shrink", ~np.isnan(own))
        pilot = np.where(np.isnan(own), 0, pilot)
        if name.startswith("prop_"):
            columns[name] = _proportions(checked, v, pilot, groups, strength)
        else:
            columns[name] = _deviations(checked, v, pilot, groups, strength)
    return with_estimates(checked, columns)


def _proportions(
    checked: CheckedTable, v: str, pilot: Floats, groups: list[Ints], strength: float | None
) -> Floats:
    """Return the new ``prop_<v>``."""
    own, exact = checked.columns[f"prop_{v}"], pilot >= checked.count
    if strength is None:
        unseen = checked.population * np.maximum(1 - pilot / checked.count, 0)
        shrunk = _by_group(
            groups, lambda rows: borrowing.proportions(own[rows], pilot[rows], unseen[rows])
        )
        shrunk = _unseen_only(checked, own, shrunk, pilot)
    else:
        shrunk = _by_group(groups, lambda rows: _pulled(own[rows], pilot[rows], strength))
        shrunk = np.where(exact, own, shrunk)
        far = np.abs(shrunk - own) > _FAR * borrowing.proportion_noise(own, pilot)
        _warn_of_far(checked, f"prop_{v}", far & (pilot > 0))
    if np.isnan(shrunk).any():
        raise StrataError(
            f"No stratum's pilot has enough units to estimate prop_{v}. Put a guess there, such as "
            "0.5, which is the most cautious."
        )
    if (flat := np.isin(shrunk, (0, 1)) & ~exact).any():
        warn(f"prop_{v} stays at 0 or 1 in {checked.where(flat)}. Leave out strength= to move it.")
    return shrunk


def _deviations(
    checked: CheckedTable, v: str, pilot: Floats, groups: list[Ints], strength: float | None
) -> Floats:
    """Return the new ``s_<v>``."""
    name, exact = f"s_{v}", (pilot >= checked.count) | (checked.count == 1)
    own, freedom = variances_of(checked, v), degrees_of_freedom(checked, v, pilot)
    if strength is None:
        # One unit shows no variation, which is no evidence that there is none.
        usable = np.where((own == 0) & (pilot < 2), np.nan, own)
        shrunk = _learned_variances(checked, v, usable, freedom, groups, exact)
        shrunk = _unseen_only(checked, usable, shrunk, np.maximum(pilot, 1))
    else:
        weight = np.maximum(pilot - 1, 0)
        shrunk = _by_group(groups, lambda rows: _pulled(own[rows], weight[rows], strength))
        with np.errstate(divide="ignore", invalid="ignore"):
            far = np.abs(np.log(shrunk / own)) > _FAR * borrowing.log_noise(freedom)
        _warn_of_far(checked, name, far & (own > 0) & (weight > 0) & ~exact)

    remedy = f"Put a guess in {name} there, or drop that column if {show(v)} is constant."
    if (unknown := np.isnan(shrunk) & ~exact).any():
        raise StrataError(
            f"No stratum's pilot has enough units, or enough variation, to estimate {name} in "
            f"{checked.where(unknown)}. {remedy}"
        )
    if (flat := (shrunk == 0) & ~exact).any():
        warn(f"{name} stays at 0 in {checked.where(flat)}, with no variation to borrow. {remedy}")
    return np.where(checked.count == 1, 0, np.where(exact, checked.columns[name], np.sqrt(shrunk)))


def _learned_variances(
    checked: CheckedTable, v: str, own: Floats, freedom: Floats, groups: list[Ints], exact: Flags
) -> Floats:
    """Return empirical Bayes variances, and warn of gaps that other strata cannot fill well."""
    mean = checked.columns.get(f"mean_{v}", np.full(len(own), np.nan))

    def estimate(rows: Ints) -> Floats:
        return np.column_stack(borrowing.variances(own[rows], freedom[rows], mean[rows]))

    shrunk, guessed = _by_group(groups, estimate).T
    if (unsure := (guessed > 0) & ~exact).any():
        warn(
            f"s_{v} is only a guess in {checked.where(unsure)}, because the strata that it borrows "
            "from differ widely. Fill it in yourself, or name groups of like strata with by=."
        )
    return np.asarray(shrunk)


def _by_group(groups: list[Ints], estimate: Callable[[Ints], Floats]) -> Floats:
    """Estimate each group's rows from that group, or from all rows where that gives NaN."""
    order = np.concatenate(groups)
    found = np.concatenate([estimate(rows) for rows in groups])[np.argsort(order)]
    gaps = np.isnan(found).reshape(len(order), -1).any(axis=1)
    if gaps.any() and len(groups) > 1:
        found[gaps] = estimate(np.arange(len(order)))[gaps]
    return found


def _pulled(own: Floats, weight: Floats, strength: float) -> Floats:
    """Give each estimate `strength` more units of the weighted mean; NaN if there is none."""
    if not weight.any():
        return np.full(len(own), np.nan)
    total = weight * np.nan_to_num(own)
    return np.asarray((total + strength * total.sum() / weight.sum()) / (weight + strength))


def _unseen_only(checked: CheckedTable, own: Floats, shrunk: Floats, pilot: Floats) -> Floats:
    """Keep a stratum's own estimate for the share of its units that the pilot saw."""
    seen = np.minimum(pilot / checked.count, 1)
    return np.where(np.isnan(own), shrunk, seen * own + (1 - seen) * shrunk)


def _warn_of_far(checked: CheckedTable, name: str, far: Flags) -> None:
    if far.any():
        warn(
            f"strength= moves {name} in {checked.where(far)} far more than the pilot's noise "
            "explains, so these strata are not like the others. Leave out strength= to let the "
            "data decide, or name groups of like strata with by=."
        )
