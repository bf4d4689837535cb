"""From a cluster table's columns to the engine's coefficients, for the variance of a total.

A row has P elements, of which each holds e eligible persons, who answer at the rate r. So a take
of m yields m·r·e answers. With f = 1 under the finite population correction, and else 0:

    stratum with an icc ρ     (Pe)²·[s²ρ·(1/n − f/K) + s²(1 − ρ)·(1/(n·m·r·e) − f/(Pe))]
    stratum of like clusters  (Pe)²·[sb²·(1/n − f/K) + sw²·(1/(m·r·e) − f/(Me))/n]
    observed cluster          (Me)²·s²·(1/(m·r·e) − f/(Me))/π, and Rosén's term
    cluster of known size     (Me)²·[s²ρ·(1/π − f) + s²(1 − ρ)·(1/(π·m·r·e) − f/(Me))]

The last has Rosén's term too, at the stratum's mean. It vanishes if π is in proportion to M.
For a ratio, or in a domain that cuts across the strata, s² and ρ are those of the residual in
`estimands`. A design effect multiplies the whole.
Each formula is regrouped below into the engine's parts, which are 0 in a census, and a constant.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import representatives
from pdalloc._core.tolerances import SAFETY
from pdalloc._engine.clusters.columnwise import columnwise, fill_column
from pdalloc._inputs.domains import Domains
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.estimands import Estimand
from pdalloc._model.moments import Moments, variances_of
from pdalloc._model.stages import (
    agreed,
    given_deff,
    like_cluster_squares,
    per_variable,
    squared_deviations,
)
from pdalloc._support.errors import StrataError, few, show, warn


class Column(NamedTuple):
    """What the engine takes for a variable: one of the table's, in one value of any crossing."""

    variable: int
    residual: Moments | None  # in each row; None for a plain variable in whole strata

    @property
    def gaps(self) -> Flags | bool:
        """The rows in which the residual is not known."""
        return self.residual is not None and np.isnan(self.residual.mean + self.residual.variance)


def columns_of(domains: Domains, estimands: list[Estimand], plain: list[bool]) -> list[Column]:
    """Return a column for each value of the crossing and, within that, each variable."""
    residuals = [
        None if is_plain else own.residuals(domains)
        for own, is_plain in zip(estimands, plain, strict=True)
    ]
    return [
        Column(j, own and Moments(own.mean[:, value], own.variance[:, value]))
        for value in range(domains.width)
        for j, own in enumerate(residuals)
    ]


class Coefficients(NamedTuple):
    """Arrays of rows by columns. Those that no search needs are worked out when asked for."""

    between: Floats  # of 1/n − 1/K in a stratum, or of 1/π − 1 in a cluster
    within: Floats
    constant: Floats
    squares: Callable[[], Floats]  # the sum of squares of the row's elements about its mean
    clustering: Callable[[], Floats]  # the squared persons, times the variance of a cluster's mean


def response_rates(checked: CheckedTable) -> Floats:
    """Return the share of eligible persons who answer each variable."""
    unit, item = checked.columns.get("response_rate"), per_variable(checked, "response_rate_")
    return item if unit is None else unit[:, None] * item


def of_strata(
    checked: CheckedTable, clusters: Floats, fpc: bool, columns: list[Column]
) -> Coefficients:
    """Return the coefficients of a table with a row per stratum, of so many `clusters`."""
    e, r = per_variable(checked, "eligible_"), response_rates(checked)
    persons, deff = checked.population[:, None] * e, given_deff(checked)
    if "M_h" in checked.columns:
        elements = checked.columns["M_h"]
        outer = persons**2 * squared_deviations(checked, "sb_", clusters) * deff
        within = persons**2 * squared_deviations(checked, "sw_", elements) * deff / (r * e)
        # What nonresponse leaves of the second stage's variance goes with 1/n.
        left = within * (1 - fpc * r) / elements[:, None]
        constant = ((1 - fpc) * outer + left) / clusters[:, None]
        return Coefficients(
            outer + left, within, constant, lambda: like_cluster_squares(checked) * e, lambda: outer
        )
    variance = np.column_stack(
        [_stratum_variance(checked, column, checked.count) for column in columns]
    )
    rho = np.column_stack([_correlation(checked, v) for v in checked.variables])
    outer, inner = _split(persons, variance * deff, rho)
    constant = (1 - fpc) * outer / clusters[:, None] - fpc * inner / persons
    return Coefficients(
        outer,
        inner / (r * e),
        constant,
        lambda: variance * np.maximum(persons - 1, 0),
        lambda: outer,
    )


def _split(persons: Floats, variance: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """Return the squared persons times the variance between clusters, and times that within."""
    return persons**2 * variance * rho, persons**2 * variance * (1 - rho)


def of_clusters(
    checked: CheckedTable, strata: Domains, modelled: Flags, fpc: bool, columns: list[Column]
) -> Coefficients:
    """Return the coefficients of a table with a row per cluster; some variables have an icc."""
    e, r, deff = per_variable(checked, "eligible_"), response_rates(checked), given_deff(checked)
    elements, total = checked.population, strata.sums(checked.population)[strata.codes]

    def moments(k: int) -> tuple[Floats, Floats, Floats]:
        """Return a column's S², its icc, and each cluster's mean less its stratum's."""
        j, residual = columns[k]
        v, zeros = checked.variables[j], np.zeros(len(elements))
        if modelled[j]:
            for name in checked.statistics(v) if residual else [checked.deviation_column(v)]:
                agreed(checked, strata, f"Beside an icc, {name}", checked.columns[name])
            return _stratum_variance(checked, columns[k], total), _correlation(checked, v), zeros
        if residual is None:
            means = checked.needed(checked.mean_column(v), "two_stage")
            checked.needed(checked.deviation_column(v), "two_stage", elements > 1)
            variance = variances_of(checked, v)
        else:
            means, variance = np.nan_to_num(residual)
        return variance, zeros, means - strata.sums(means * elements)[strata.codes] / total

    def squares(k: int) -> Floats:
        j = columns[k].variable
        share = 1 - 1 / (total if modelled[j] else elements)
        return np.asarray(moments(k)[0] * (elements * e[:, j]) * share)

    def clustering(k: int) -> Floats:
        j = columns[k].variable
        persons, (variance, rho, deviations) = elements * e[:, j], moments(k)
        return (_split(persons, variance, rho)[0] + (persons * deviations) ** 2) * deff[:, j]

    shape = len(elements), len(columns)
    between, within, constant = (np.zeros(shape) for _ in range(3))
    for k, (j, _) in enumerate(columns):
        variance, rho, _ = moments(k)
        outer, inner = _split(elements * e[:, j], variance * deff[:, j], rho)
        within[:, k] = inner / (r[:, j] * e[:, j])
        # An observed cluster's correction goes with 1/π, and a modelled one's does not.
        left = within[:, k] * (1 - fpc * r[:, j]) / elements
        fill_column(between, k, outer + (within[:, k] / elements if modelled[j] else left))
        fill_column(constant, k, (1 - fpc) * outer + left)
    return Coefficients(
        between,
        within,
        constant,
        lambda: columnwise(squares, shape),
        lambda: columnwise(clustering, shape),
    )


def modelled_variables(checked: CheckedTable, strata: Domains) -> Flags:
    """Say which variables of a list of clusters are planned from their icc.

    Those are the ones that have an icc, and whose means do not vary within any stratum.
    """
    has_icc = np.array(
        [bool({"icc", f"icc_{v}"} & set(checked.columns)) for v in checked.variables]
    )
    return np.asarray(has_icc & flat_variables(checked, strata))


def flat_variables(checked: CheckedTable, strata: Domains) -> Flags:
    """Say which variables have one mean, or none, throughout each stratum."""
    first, flat = representatives(strata.codes)[strata.codes], []
    for v in checked.variables:
        names = [f"num_mean_{v}", f"den_mean_{v}", checked.mean_column(v)]
        means = [checked.columns[name] for name in names if name in checked.columns]
        flat.append(
            all(np.allclose(x, x[first], rtol=SAFETY, atol=0, equal_nan=True) for x in means)
        )
    return np.array(flat)


def _stratum_variance(checked: CheckedTable, column: Column, elements: Floats) -> Floats:
    """Return the S² of a stratum of so many elements, from each of its rows."""
    if column.residual is not None:
        return np.nan_to_num(column.residual.variance)
    name = checked.deviation_column(checked.variables[column.variable])
    given = np.nan_to_num(checked.needed(name, "two_stage", elements > 1))
    if name.startswith("prop_"):
        return given * (1 - given) * elements / np.maximum(elements - 1, 1)
    return given**2


def _given_correlation(checked: CheckedTable, v: str) -> Floats:
    unknown = np.full(len(checked.population), np.nan)
    own = checked.columns.get(f"icc_{v}", unknown)
    return np.where(np.isnan(own), checked.columns.get("icc", unknown), own)


def _correlation(checked: CheckedTable, v: str) -> Floats:
    rho = _given_correlation(checked, v)
    if np.isnan(rho).any():
        raise StrataError(
            f"{show(v)} has no intraclass correlation in {checked.where(np.isnan(rho))}. Give "
            f"icc_{v}, or icc for all variables, or leave it out with variables=."
        )
    return np.maximum(rho, 0)


def warn_of_correlations(checked: CheckedTable, modelled: Flags) -> None:
    """Warn of a negative icc, and of one that plays no part."""
    variables = np.array(checked.variables, dtype=object)
    if negative := [v for v in variables[modelled] if (_given_correlation(checked, v) < 0).any()]:
        warn(
            f"The icc of {few(negative)} is negative, and is planned as 0. It is seldom more than "
            "noise, and a plan that relied on it would take few, large clusters."
        )
    table = checked.table
    if unused := [v for v in variables[~modelled] if "icc" in table or f"icc_{v}" in table]:
        cause = (
            "sb_ gives"
            if "M_h" in checked.columns
            else "their means vary within a stratum, and so give"
        )
        warn(f"Ignoring the icc of {few(unused)}: {cause} the variance between clusters.")
