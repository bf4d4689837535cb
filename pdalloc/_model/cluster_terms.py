"""From a cluster table's columns to the engine's coefficients, for the variance of a total.

A row has P elements, of which each holds e eligible persons, who answer at the rate r. So a take
of m yields m·r·e answers. With f = 1 under the finite population correction, and else 0:

    stratum with an icc ρ     (Pe)²·[s²ρ·(1/n − f/K) + s²(1 − ρ)·(1/(n·m·r·e) − f/(Pe))]
    stratum of like clusters  (Pe)²·[sb²·(1/n − f/K) + sw²·(1/(m·r·e) − f/(Me))/n]
    observed cluster          (Me)²·s²·(1/(m·r·e) − f/(Me))/π, and Rosén's term
    cluster of known size     (Me)²·[s²ρ·(1/π − f) + s²(1 − ρ)·(1/(π·m·r·e) − f/(Me))]

The last has Rosén's term too, at the stratum's mean. It vanishes if π is in proportion to M.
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
from pdalloc._model.moments import variances_of
from pdalloc._model.stages import agreed, like_cluster_squares, per_variable, squared_deviations
from pdalloc._support.errors import StrataError, few, show, warn


class Coefficients(NamedTuple):
    """Arrays of rows by variables. Those that no search needs are worked out when asked for."""

    between: Floats  # of 1/n − 1/K in a stratum, or of 1/π − 1 in a cluster
    within: Floats
    constant: Floats
    squares: Callable[[], Floats]  # the sum of squares of the row's elements about its mean
    clustering: Callable[[], Floats]  # the squared persons, times the variance of a cluster's mean


def response_rates(checked: CheckedTable) -> Floats:
    """Return the share of eligible persons who answer each variable."""
    unit, item = checked.columns.get("response_rate"), per_variable(checked, "response_rate_")
    return item if unit is None else unit[:, None] * item


def of_strata(checked: CheckedTable, clusters: Floats, fpc: bool) -> Coefficients:
    """Return the coefficients of a table with a row per stratum, of so many `clusters`."""
    e, r = per_variable(checked, "eligible_"), response_rates(checked)
    persons = checked.population[:, None] * e
    if "M_h" in checked.columns:
        elements = checked.columns["M_h"]
        outer = persons**2 * squared_deviations(checked, "sb_", clusters)
        within = persons**2 * squared_deviations(checked, "sw_", elements) / (r * e)
        # What nonresponse leaves of the second stage's variance goes with 1/n.
        left = within * (1 - fpc * r) / elements[:, None]
        constant = ((1 - fpc) * outer + left) / clusters[:, None]
        return Coefficients(
            outer + left, within, constant, lambda: like_cluster_squares(checked) * e, lambda: outer
        )
    variance = np.column_stack(
        [_stratum_variance(checked, v, checked.count) for v in checked.variables]
    )
    rho = np.column_stack([_correlation(checked, v) for v in checked.variables])
    outer, inner = _split(persons, variance, rho)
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


def of_clusters(checked: CheckedTable, strata: Domains, modelled: Flags, fpc: bool) -> Coefficients:
    """Return the coefficients of a table with a row per cluster; some variables have an icc."""
    e, r = per_variable(checked, "eligible_"), response_rates(checked)
    elements, total = checked.population, strata.sums(checked.population)[strata.codes]

    def moments(j: int) -> tuple[Floats, Floats, Floats]:
        """Return a variable's S², its icc, and each cluster's mean less its stratum's."""
        v, zeros = checked.variables[j], np.zeros(len(elements))
        if modelled[j]:
            name = checked.deviation_column(v)
            agreed(checked, strata, f"Beside an icc, {name}", checked.columns[name])
            return _stratum_variance(checked, v, total), _correlation(checked, v), zeros
        means = checked.needed(checked.mean_column(v), "two_stage")
        deviations = means - strata.sums(means * elements)[strata.codes] / total
        checked.needed(checked.deviation_column(v), "two_stage", elements > 1)
        return variances_of(checked, v), zeros, deviations

    def squares(j: int) -> Floats:
        share = 1 - 1 / (total if modelled[j] else elements)
        return np.asarray(moments(j)[0] * (elements * e[:, j]) * share)

    def clustering(j: int) -> Floats:
        persons, (variance, rho, deviations) = elements * e[:, j], moments(j)
        return _split(persons, variance, rho)[0] + (persons * deviations) ** 2

    between, within, constant = (np.zeros(e.shape) for _ in range(3))
    for j in range(len(modelled)):
        outer, inner = _split(elements * e[:, j], *moments(j)[:2])
        within[:, j] = inner / (r[:, j] * e[:, j])
        # An observed cluster's correction goes with 1/π, and a modelled one's does not.
        left = within[:, j] * (1 - fpc * r[:, j]) / elements
        fill_column(between, j, outer + (within[:, j] / elements if modelled[j] else left))
        fill_column(constant, j, (1 - fpc) * outer + left)
    return Coefficients(
        between,
        within,
        constant,
        lambda: columnwise(squares, e.shape),
        lambda: columnwise(clustering, e.shape),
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
        means = checked.columns.get(checked.mean_column(v), np.zeros(len(first)))
        flat.append(np.allclose(means, means[first], rtol=SAFETY, atol=0, equal_nan=True))
    return np.array(flat)


def _stratum_variance(checked: CheckedTable, v: str, elements: Floats) -> Floats:
    """Return the S² of a stratum of so many elements, from each of its rows."""
    name = checked.deviation_column(v)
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
