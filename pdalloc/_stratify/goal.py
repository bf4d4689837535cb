"""What a stratification is judged by, in terms that do not depend on its strata.

A *term* is the variance of one column's estimated total over a set of cells. It is a limit, which
must stay under its `level`; or, divided by its level, it is added to the objective, or the worst of
them is.

Let the multipliers λ be in units of cost, and let M be the least ``cost + Σ λ·term`` over all
stratifications and sizes. For the least cost, no plan within the limits costs under
``M − Σ λ·level``, summed over the limits. Under a budget, the objective's multipliers have some
weight ρ, so that ``Σ λ·term ≤ ρ·objective`` over its terms. No plan within the budget and the
limits then has an objective under ``(M − Σ λ·level − budget)/ρ``. With quotas, M is
taken at the prices that their `tolls` make, less what those grant.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._engine.continuous.relaxation import Relaxation
from pdalloc._engine.continuous.water_filling import water_fill
from pdalloc._engine.problem import Cost, LeastCost, LeastVariance, LinearLimit, Problem, Terms
from pdalloc._inputs.options import Size
from pdalloc._model.one_stage import variance_factor
from pdalloc._stratify.atoms import Strata
from pdalloc._stratify.tolls import CellQuotas

# Where quotas leave money over, it is given this share of their worth: too little to move a bound.
_SPARE_MONEY = 1e-10


class Block(NamedTuple):
    """Terms on one partition of the cells."""

    part: Ints  # of each cell
    level: Floats  # parts by columns; NaN where there is no term

    @property
    def present(self) -> Flags:
        """Where there is a term."""
        return ~np.isnan(self.level)

    def sums(self, cell: Ints, values: Floats) -> Floats:
        """Add up the strata's values, as parts by columns."""
        totals = np.zeros(self.level.shape)
        np.add.at(totals, self.part[cell], values)
        return totals

    def on(self, cells: Ints) -> "Block":
        """Return the terms that the given cells have."""
        kept = np.isin(np.arange(len(self.level)), self.part[cells])
        return self._replace(level=np.where(kept[:, None], self.level, np.nan))


@dataclass(frozen=True)
class Goal:
    """Limits, and under a size an objective. Terms are numbered block by block, limits first."""

    limits: list[Block]
    objective: list[Block]  # one block, or none for the least cost
    worst: bool
    size: Size | None
    corrected: bool
    quotas: CellQuotas | None = None

    @property
    def blocks(self) -> list[Block]:
        """All of them."""
        return self.limits + self.objective

    @cached_property
    def level(self) -> Floats:
        """Of each term."""
        return np.concatenate([block.level[block.present] for block in self.blocks])

    @cached_property
    def limit(self) -> Flags:
        """Which terms are limits."""
        return np.arange(len(self.level)) < sum(block.present.sum() for block in self.limits)

    @property
    def budget(self) -> float:
        """The most to spend."""
        return np.inf if self.size is None else self.size.net

    @property
    def is_empty(self) -> bool:
        """Whether nothing is asked, so that no cut can pay."""
        return not len(self.level) and self.quotas is None

    @property
    def exact(self) -> bool:
        """Whether all of n must be taken. Without quotas, units left over can go anywhere."""
        return self.quotas is not None and self.size is not None and self.size.n is not None

    def by_block(self, values: Floats) -> list[Floats]:
        """Lay out a value for each term as the blocks' levels are, with 0 where there is none."""
        ends = np.cumsum([block.present.sum() for block in self.blocks])
        laid = [np.zeros(block.level.shape) for block in self.blocks]
        for own, block, part in zip(laid, self.blocks, np.split(values, ends), strict=False):
            own[block.present] = part
        return laid

    def weights(self, multipliers: Floats) -> Floats:
        """Return the weight of each column's variance in each cell."""
        laid = zip(self.by_block(multipliers), self.blocks, strict=True)
        return np.asarray(np.sum([own[block.part] for own, block in laid], axis=0))

    def shares(self, strata: Strata, n: Floats) -> Floats:
        """Return each stratum's share of each column's variance."""
        factor = variance_factor(n, strata.units, strata.response, self.corrected)
        return strata.coefficients * factor[:, None]

    def terms(self, strata: Strata, n: Floats) -> Floats:
        """Return each term at the given sizes."""
        shares = self.shares(strata, n)
        return np.concatenate([own.sums(strata.cell, shares)[own.present] for own in self.blocks])

    def value(self, strata: Strata, n: Floats) -> float:
        """Return a plan's cost or objective; infinite if it breaks a limit, quota or size."""
        terms, cost = self.terms(strata, n), float(strata.rate @ n)
        # The engine is granted one tolerance, and these sums another.
        slack = 1 + 2 * TOLERANCE
        if (terms > self.level * slack)[self.limit].any() or cost > self.budget * slack:
            return np.inf
        if self.quotas is not None:
            kept = self.quotas.limits(strata).kept_by(n, integer=True).all()
            if not kept or (self.exact and cost < self.budget / slack):
                return np.inf
        return cost if self.size is None else self.criterion(terms)

    def criterion(self, terms: Floats) -> float:
        """Return the objective under a size."""
        scaled = terms[~self.limit] / self.level[~self.limit]
        return float(scaled.max() if self.worst else scaled.sum())

    def emphasis(self, multipliers: Floats) -> float:
        """Return ρ. In a sum, every term has the same."""
        each = (multipliers * self.level)[~self.limit]
        return float(each.sum() if self.worst else each.max())

    def bound(self, least: float, multipliers: Floats) -> float:
        """Return the bound that the least Lagrangian gives."""
        net = least - float(multipliers[self.limit] @ self.level[self.limit]) * (1 + TOLERANCE)
        return net if self.size is None else (net - self.budget) / self.emphasis(multipliers)

    def problem(self, strata: Strata, effort: float) -> Problem:
        """State the choice of sizes for given strata."""
        floors, cost = self.shares(strata, strata.units), Cost(strata.rate)

        def terms(block: Block, level: Floats, scale: Floats | None = None) -> Terms:
            allowance = level - block.sums(strata.cell, floors)
            return Terms(strata.coefficients, block.part[strata.cell], allowance, scale)

        limits = tuple(terms(block, block.level * (1 + TOLERANCE)) for block in self.limits)
        quotas = self.quotas.limits(strata) if self.quotas else None
        problem = Problem(
            strata.lo, strata.units, LeastCost(cost), limits, effort=effort, quotas=quotas
        )
        if self.size is None:
            return problem
        (block,) = self.objective
        if self.worst:
            worst = terms(block, 0 * block.level, np.nan_to_num(block.level, nan=1.0))
            objective = LeastVariance(np.zeros(len(floors)), worst=(worst,))
        else:
            weights = np.nan_to_num(1 / block.level)[block.part[strata.cell]]
            weight = (strata.coefficients * weights).sum(axis=1)
            objective = LeastVariance(weight, float(np.vdot(floors, weights)))
        return replace(
            problem,
            objective=objective,
            linear_limits=(LinearLimit(cost, self.budget, self.exact),),
        )

    def multipliers(self, relaxed: Relaxation) -> Floats | None:
        """Return the multipliers of a continuous optimum in units of cost; None if it is free."""
        dearest = relaxed.quota_multipliers.max(initial=0.0)
        if not (money := relaxed.budget_multiplier or _SPARE_MONEY * dearest):
            return None
        laid = [*relaxed.multipliers, *relaxed.soft_multipliers]
        if self.objective and not self.worst:
            laid.append(1 / self.objective[0].level)
        each = [own[block.present] for own, block in zip(laid, self.blocks, strict=True)]
        return np.concatenate(each) / money

    def sole_multiplier(self, strata: Strata) -> float | None:
        """Return the continuous optimum's multiplier, if there is only a limit, and it binds.

        The sizes are ``clip(√(λ·a/c))``. So their reciprocals are in proportion to √(c/a), and
        spend the limit's allowance at the rates a.
        """
        if self.size is not None or self.quotas is not None or len(self.level) > 1:
            return None
        a = (strata.coefficients * self.weights(np.ones(1))[strata.cell]).sum(axis=1)
        at_census = float(a @ (1 / strata.units))
        allowance = float(self.level[0] - self.terms(strata, strata.units)[0]) + at_census
        if not at_census < allowance < a @ (1 / strata.lo):
            return None
        beta = np.sqrt(strata.rate / np.where(a > 0, a, np.inf))
        return water_fill(beta, 1 / strata.units, 1 / strata.lo, Cost(a), allowance)[1] ** -2

    def on(self, cells: Ints) -> "Goal":
        """Return the limits of cells that share none with other cells."""
        limits = [block.on(cells) for block in self.limits]
        limits = [own for own in limits if own.present.any()] or limits[:1]
        return replace(self, limits=limits, quotas=self.quotas and self.quotas.on(cells))

    def independent(self, group: Ints) -> Ints:
        """Number the sets of groups that share no term, quota or budget, given each cell's."""
        groups = int(group.max()) + 1
        if self.size is not None:
            return np.zeros(groups, dtype=np.intp)
        # In a graph of groups and parts, a part with a term joins the groups of its cells.
        ends, nodes = [], groups
        for block in self.limits:
            cells = np.flatnonzero(block.present[block.part].any(axis=1))
            ends.append(np.array([group[cells], nodes + block.part[cells]]))
            nodes += len(block.level)
        if self.quotas is not None:
            layers, cells = np.nonzero(self.quotas.row >= 0)
            ends.append(np.array([group[cells], nodes + self.quotas.row[layers, cells]]))
            nodes += len(self.quotas.most)
        edges = np.hstack(ends)
        graph = scipy.sparse.coo_array(
            (np.ones(edges.shape[1]), (edges[0], edges[1])), (nodes, nodes)
        )
        return scipy.sparse.csgraph.connected_components(graph, directed=False)[1][:groups].astype(
            np.intp
        )
