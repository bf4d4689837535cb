"""Find a cluster table's strata, bounds and coefficients."""

from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._engine.clusters.equal_size import EqualSizeClusters
from pdalloc._engine.clusters.listed import ListedClusters
from pdalloc._engine.clusters.problem import Ranges
from pdalloc._engine.clusters.selection import BySize
from pdalloc._inputs import checks
from pdalloc._inputs.clusters import MEASURE, Selection, deff_columns
from pdalloc._inputs.columns import SHARED_IN_A_STRATUM
from pdalloc._inputs.domains import Domains, domains_of
from pdalloc._inputs.options import Options
from pdalloc._inputs.record import Method
from pdalloc._inputs.table import CheckedTable
from pdalloc._model import cluster_terms
from pdalloc._model.bounds import bounds
from pdalloc._model.clustered import Clustered
from pdalloc._model.estimands import Estimand, Mean, Ratio, Rows
from pdalloc._model.moments import moments_of, ratio_moments_of
from pdalloc._model.stages import Estimator, agreed, per_variable, strata_of
from pdalloc._support.errors import StrataError


def clustered(checked: CheckedTable, options: Options, method: Method) -> Clustered:
    """Return the design that a method's strata, selection, take and estimator describe."""
    selection, estimator = method.selection or "srs", method.estimator or "ratio"
    checks.one_of("selection", selection, get_args(Selection))
    checks.one_of("estimator", estimator, get_args(Estimator))
    keys, strata = strata_of(checked, method.by)
    shared = {
        name: agreed(checked, strata, name, checked.columns[name])
        for name in (*SHARED_IN_A_STRATUM, "m_min", "m_max", *deff_columns(checked.columns))
        if name in checked.columns
    }
    least, most = take_bounds(checked, strata, shared, method.take)
    costs = shared["c1_h"], shared["c2_h"]
    if "M_hi" in checked.columns:
        modelled = cluster_terms.modelled_variables(checked, strata)
    else:
        modelled = np.full(len(checked.variables), "M_h" not in checked.columns)
    estimands = _estimands(checked, strata, modelled)
    plain = [not checked.is_ratio(v) for v in checked.variables]
    columns = cluster_terms.columns_of(domains_of(checked, None), estimands, plain)
    clusters: EqualSizeClusters | ListedClusters
    if "M_hi" in checked.columns:
        _refuse_for_a_list(options, selection)
        count, elements = np.bincount(strata.codes).astype(float), checked.population
        lo, hi, _ = bounds(count, shared, options, lambda bad: checked.where(bad[strata.codes]))
        largest = np.zeros(len(count))
        np.maximum.at(largest, strata.codes, elements)
        ranges = Ranges(lo, hi, least, np.clip(largest, least, most))
        size = (
            checked.columns.get(MEASURE, elements) if selection == "pps" else np.ones(len(elements))
        )
        coefficients_of = partial(cluster_terms.of_clusters, checked, strata, modelled, options.fpc)
        coefficients = coefficients_of(columns)
        ranking = BySize(size, strata.codes)
        clusters = ListedClusters(
            ranges, *costs, ranking, elements, coefficients.within, coefficients.between
        )
        clusters = clusters.within_allowed()
    else:
        if estimator == "unbiased" and selection == "srs" and "M_h" not in checked.columns:
            raise StrataError(
                "estimator='unbiased' with equal probabilities depends on how the clusters' sizes "
                "differ. Give a row per cluster, with M_hi."
            )
        count, elements, ranges = _equal_sizes(checked, shared, options, least, most)
        coefficients_of = partial(cluster_terms.of_strata, checked, count, options.fpc)
        coefficients = coefficients_of(columns)
        sizes = count, elements, checked.population
        clusters = EqualSizeClusters(
            ranges, *costs, *sizes, coefficients.between, coefficients.within
        )
    design = Clustered(
        checked,
        options,
        estimands,
        count,
        clusters.ranges.lo,
        clusters.ranges.hi,
        estimator=estimator,
        by=keys,
        strata=strata,
        selection=selection,
        fixed_take=method.take is not None,
        clusters=clusters,
        coefficients=coefficients,
        coefficients_of=coefficients_of,
        modelled=modelled,
    )
    if not all(plain):
        design.overall.require(~np.array(plain))
    return design


def _estimands(checked: CheckedTable, strata: Domains, modelled: Flags) -> list[Estimand]:
    """Return each variable's mean over the eligible persons, or its ratio."""
    estimands: list[Estimand] = []
    eligible, elements = per_variable(checked, "eligible_").T, checked.population
    for v, e, has_icc in zip(checked.variables, eligible, modelled, strict=True):
        rows = Rows(elements if (e == 1).all() else elements * e, checked.count)
        if not checked.is_ratio(v):
            estimands.append(Mean(rows, partial(moments_of, checked, v)))
            continue
        # Beside an icc the statistics are the stratum's, so they hold in a cluster of one too.
        described = strata.sums(elements)[strata.codes] if has_icc else elements
        moments = partial(ratio_moments_of, replace(checked, population=described), v)
        estimands.append(Ratio(rows, moments))
    return estimands


def _refuse_for_a_list(options: Options, selection: str) -> None:
    if not options.integer:
        raise StrataError(
            "integer=False needs a row per stratum, or the paper's design. In a list of clusters, "
            "which are certain and what is taken in them are defined for whole numbers."
        )
    if selection == "pps" and not options.fpc:
        raise StrataError(
            "fpc=False does not go with selection='pps' from a list of clusters: large clusters "
            "are then certain to be drawn, which is itself a finite population correction. Leave "
            "out fpc=False."
        )


def take_bounds(
    checked: CheckedTable, strata: Domains, shared: dict[str, Floats], take: int | str | None
) -> tuple[Floats, Floats]:
    """Return the least and the most that m may be in each stratum."""
    unset = np.full(len(shared["c1_h"]), np.nan)
    least, most = (
        np.fmax(shared.get("m_min", unset), 1),
        np.fmin(shared.get("m_max", unset), np.inf),
    )
    if (clash := least > most).any():
        raise StrataError(f"m_min is above m_max in {checked.where(clash[strata.codes])}.")
    if take is None:
        return least, most
    if isinstance(take, str):
        checks.require_columns(checked.table, [take], ", which m= names")
        fixed = agreed(checked, strata, take, checked.unchecked(take))
    else:
        fixed = np.full(len(least), float(take))
    whole = np.isfinite(fixed) & (fixed == np.rint(fixed))
    if (bad := ~whole | (fixed < least) | (fixed > most)).any():
        raise StrataError(
            "m must be a whole number of at least 1, within any m_min and m_max, but is not in "
            f"{checked.where(bad[strata.codes])}."
        )
    return fixed, fixed


def _equal_sizes(
    checked: CheckedTable, shared: dict[str, Floats], options: Options, least: Floats, most: Floats
) -> tuple[Floats, Floats, Ranges]:
    """Return each stratum's K and M, which are infinite where they play no part, and its bounds."""
    columns, population = checked.columns, checked.population
    unknown = np.full(len(population), np.inf)
    if "M_h" in columns:
        count, elements, room = columns["N_h"], columns["M_h"], columns["M_h"]
    else:
        count, elements = np.fmin(columns.get("K_h", unknown), unknown), unknown
        if (bad := np.isfinite(count) & (count > population)).any():
            raise StrataError(
                f"K_h is above N_h in {checked.where(bad)}. Beside an icc, N_h counts the "
                "elements, and K_h the clusters."
            )
        if (bad := np.isinf(count) & (shared.get("take_all", 0) == 1)).any():
            raise StrataError(
                f"take_all needs K_h, the number of clusters, in {checked.where(bad)}."
            )
        room = np.where(np.isfinite(count), np.ceil(population / count), population)
    lo, hi, _ = bounds(np.minimum(count, population), shared, options, checked.where)
    most = np.minimum(most, np.minimum(room, np.floor(population / lo)))
    least = np.minimum(least, most)
    return count, elements, Ranges(lo, np.minimum(hi, np.floor(population / least)), least, most)
