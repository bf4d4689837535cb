"""How precise a plan's estimates will be."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Floats, Ints
from pdalloc._inputs.labels import By, Domains, domains_of
from pdalloc._inputs.targets import MEASURES, Limits, Targets, limits_of, listed_targets
from pdalloc._model import estimates
from pdalloc._model import problems as _problems
from pdalloc._model.one_stage import Sheet, Survey
from pdalloc._plan.reading import Reading, TwoStageReading, read_plan, recorded_targets
from pdalloc._support.errors import StrataError


def precision(
    plan: pd.DataFrame, by: By = None, *, level: float = 0.95, targets: Targets | None = None
) -> pd.DataFrame:
    """Predict the precision of each variable's mean, overall or in each domain.

    Parameters
    ----------
    plan : DataFrame
        What a method returned.
    by : str or list of str, optional
        A column, or columns to cross, whose values are the domains. ``[]`` is the whole
        population, even for a plan with targets.
    level : float, default 0.95
        The confidence level of ``moe``. A target's own level comes first.
    targets : DataFrame or list of dict, optional
        Check these targets, as `min_cost` takes them, in place of the plan's own. A plan that was
        merged or edited no longer knows its own. They get no ``price``.

    Returns
    -------
    DataFrame
        A row per variable and domain: ``variable``, ``by``, ``domain``, ``n``, ``mean``,
        ``se``, ``cv`` and ``moe``. A plan with targets, if `by` is not given, has a row per
        target instead, with its ``measure``, the ``target``, whether it is ``met``, and its
        ``price``: about the cost saved by loosening it 1%, in the continuous problem.
        In two stages, ``n`` is the expected number of elements.

    Examples
    --------
    >>> table = pd.DataFrame({"N_h": [100, 100], "s_y": [1.0, 3.0], "mean_y": [10.0, 30.0]})
    >>> table.strata.allocate("neyman", n=20).strata.precision().round(3)
      variable    by domain   n  mean     se     cv   moe
    0        y  None   None  20  20.0  0.418  0.021  0.82
    """
    reading = read_plan(plan)
    if targets is not None and (by is not None or isinstance(reading, TwoStageReading)):
        raise StrataError("targets= is for one-stage plans, and goes without by=.")
    if isinstance(reading, TwoStageReading):
        clusters, domains = reading.clusters, domains_of(reading.sheet, by)
        clusters.per_stratum(f"To be a domain, {by}", domains.codes.astype(float))
        elements = clusters.chosen(reading.n) * reading.m
        return in_domains(reading.sheet, domains, reading.shares(by), elements, level)
    reading.sheet.require_variables()
    if targets is not None:
        return _by_target(reading, limits_of(reading.sheet, listed_targets(targets)), level, None)
    if by is None and (recorded := recorded_targets(plan, reading)):
        limits = limits_of(reading.sheet, recorded)
        return _by_target(reading, limits, level, _prices(reading, limits))
    return in_domains(
        reading.sheet, domains_of(reading.sheet, by), reading.shares(), reading.n, level
    )


def in_domains(
    sheet: Sheet, domains: Domains, shares: Floats, n: Floats, level: float | Floats,
    pairs: tuple[Ints, Ints] | None = None,
) -> pd.DataFrame:  # fmt: skip
    """Tabulate precision for pairs of a domain and a variable; by default for all."""
    if pairs is None:
        variable, code = np.indices((len(sheet.variables), len(domains.labels))).reshape(2, -1)
    else:
        code, variable = pairs
    se = np.sqrt(estimates.variances(sheet, domains, shares))[code, variable]
    mean = estimates.means(sheet, domains)[code, variable]
    sizes = domains.sums(n)[code]
    levels, which = np.unique(level, return_inverse=True)
    return pd.DataFrame(
        {
            "variable": np.array(sheet.variables, dtype=object)[variable],
            "by": pd.Series([domains.by] * len(code), dtype=object),
            "domain": pd.Series([domains.labels[c] for c in code], dtype=object),
            "n": sizes.astype(np.int64) if (n == np.rint(n)).all() else sizes,
            "mean": mean,
            "se": se,
            "cv": se / np.where(mean == 0, np.nan, np.abs(mean)),
            "moe": se * np.array([estimates.normal_quantile(x) for x in levels])[which],
        }
    )


def target_rows(survey: Survey, limits: Limits, n: Floats, level: float) -> pd.DataFrame:
    """Tabulate the precision reached where the targets of one partition apply."""
    levels = np.where(limits.measure == MEASURES.index("moe"), limits.level, level)
    pairs = limits.code, limits.variable
    rows = in_domains(survey, limits.domains, survey.shares(n), n, levels, pairs)
    return rows.assign(
        measure=np.array(MEASURES, dtype=object)[limits.measure], target=limits.target
    )


def _prices(reading: Reading, limits: list[Limits]) -> list[Floats]:
    """Return what loosening each target by 1% would save, partition by partition."""
    survey, n = reading.sheet, reading.n
    problem = _problems.with_targets(survey, reading.size, reading.how, limits)
    # The plan itself shows that the continuous problem is feasible, however narrowly.
    prices = _problems.run(replace(problem, integer=False, known=(n,)), reading.size).prices
    savings = [_savings(survey, own, price) for own, price in zip(limits, prices, strict=False)]
    # The barrier leaves a trace of a price on targets that do not bind.
    return [own * (own > 1e-10 * problem.cost.of(n)) for own in savings]


def _by_target(
    reading: Reading, limits: list[Limits], level: float, prices: list[Floats] | None
) -> pd.DataFrame:
    parts = []
    for place, own in enumerate(limits):
        part = target_rows(reading.sheet, own, reading.n, level)
        part["met"] = own.met_by(part["se"].to_numpy() ** 2)
        part["price"] = np.nan if prices is None else prices[place]
        parts.append(part)
    order = np.argsort(np.concatenate([own.source for own in limits]), kind="stable")
    return pd.concat(parts).iloc[order].reset_index(drop=True)


def _savings(sheet: Sheet, limits: Limits, prices: Floats) -> Floats:
    """Turn prices per unit of room into the saving from loosening each target by 1%."""
    at = limits.code, limits.variable
    binds = limits.variance <= limits.tightest(prices.shape[1])[at]
    room = limits.variance / estimates.inflation(sheet, limits.domains)[limits.code, 0]
    # Cost goes as 1/variance, so this is exact for one target and a large population.
    savings: Floats = prices[at] * room * (1 - 1.01**-2) * binds
    return savings
