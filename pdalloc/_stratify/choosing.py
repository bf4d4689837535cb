"""From a method's targets and criterion to a search, and from its result to a plan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import members
from pdalloc._engine.certify import relative_gap
from pdalloc._engine.refusals import UnsupportedError
from pdalloc._inputs.labels import numbered
from pdalloc._inputs.options import Size
from pdalloc._inputs.record import Method
from pdalloc._inputs.table import check_one_stage
from pdalloc._model import criteria
from pdalloc._model.least_variances import no_ratio
from pdalloc._model.limits import Limits, limits_of
from pdalloc._model.one_stage import OneStage, one_stage
from pdalloc._model.quotas import quota_rows
from pdalloc._model.solving import solved
from pdalloc._model.unreachable import pursued, unreachable_error
from pdalloc._plan.plan import Plan
from pdalloc._stratify.atoms import Group, Rules, strata_of
from pdalloc._stratify.goal import Goal
from pdalloc._stratify.last_resorts import settle_for_nearest, try_all_if_few
from pdalloc._stratify.layout import Layout
from pdalloc._stratify.residuals import Residuals
from pdalloc._stratify.search import Search, Stratification
from pdalloc._stratify.tolls import cell_quotas
from pdalloc._stratify.tree import Tree
from pdalloc._stratify.work import SearchWork
from pdalloc._support.errors import InfeasibleError, StrataError, quietly
from pdalloc._support.progress import counter

# A bound this far above a plan is more than the rounding of either.
_BELIED = 1e-6
# A relative criterion searches every cell once for each estimate. So many cells take minutes.
_MOST_CELLS_SEARCHED = 100_000
_NOT_RULED_OUT = (
    "The search found no boundaries that work, but has not ruled all out. With the best boundaries "
    "found:"
)


class _Found(NamedTuple):
    groups: list[Group]
    goal: Goal
    best: Stratification
    bound: float  # NaN unless it covers every allowed boundary


@dataclass(frozen=True)
class Chooser:
    """A frame's grid, with the design in which no cell is cut."""

    layout: Layout
    uncut: OneStage
    rules: Rules
    common: bool

    def plan(self, size: Size | None, method: Method) -> tuple[OneStage, Plan, list[Limits]]:
        """Choose the strata, and have the engine size them as it would any table.

        Also return the targets on those strata, with any that are skipped.
        """
        least, doubt = self._least_shares(size, method)
        weights = self._criterion(size, method, least)
        found = self._search(size, method, weights, self._within_reach(method))
        groups, goal, best, bound = found
        design, places = self._design(found)
        asked = _targets(design, method)
        limits, quotas = pursued(method, asked), quota_rows(design, method.quotas)
        known = () if best.sizes is None else (best.sizes[places],)
        try:
            if not all(own.reachable.all() for own in limits):
                raise unreachable_error(limits, skippable=True)
            problem = criteria.target_problem(design, size, method, limits, least)
            solution = solved(replace(problem, known=known), size, limits, quotas)
        except InfeasibleError as refusal:
            if quotas is None and (not limits or bound == np.inf):
                raise
            # The engine speaks of these strata alone. Only an infinite bound rules out all others.
            message = f"{_NOT_RULED_OUT}\n{refusal}"
            if bound == np.inf:
                message = f"{refusal} That is for the best boundaries found."
            raise InfeasibleError(message, table=refusal.table) from None

        sizes = np.empty(len(places))
        sizes[places] = solution.n
        strata = strata_of(groups, best.trees)
        reached = strata.rate @ sizes if size is None else goal.criterion(goal.terms(strata, sizes))
        # Were each V* as low as its bound, the plan's value would be up to `doubt` times as large.
        gap = _gap(float(reached), bound / doubt)
        if solution.status == "searched":  # The boundaries were chosen for normal intervals.
            gap = None
        status = "searched" if gap is None else "bounded" if gap else "optimal"
        method = replace(
            method, along=[*map(str, self.layout.along)], boundary_status=status, boundary_gap=gap
        )
        return design, Plan(design, size, method, solution), asked

    def _within_reach(self, method: Method) -> list[Limits]:
        """Return the targets to search for. Which can be met depends on the boundaries.

        A target is skipped if strata made for it alone miss it, even as a census. If no strata are
        found for all the rest together, so are those that the most precise strata miss.
        """
        asked = _targets(self.uncut, method)
        if not method.unreachable:
            return asked

        def missed(wanted: list[Flags]) -> list[Flags]:
            pairs = list(zip(asked, wanted, strict=True))
            reached = asked
            if any((marked & ~own.reachable).any() for own, marked in pairs):
                limits = [own.only(marked) for own, marked in pairs]
                with quietly():
                    design = self._design(self._search(None, Method(method.name), None, limits))[0]
                reached = _targets(design, method)
            return _without(wanted, [own.reachable for own in reached])

        kept = [~np.isnan(own.per_se) for own in asked]
        if any(map(np.any, missed(kept))):
            for chosen in self._apart(asked, kept):
                kept = _without(kept, missed(chosen))
            while any(map(np.any, lost := missed(kept))):
                kept = _without(kept, lost)
        return [own.only(marked) for own, marked in zip(asked, kept, strict=True)]

    def _apart(self, asked: list[Limits], kept: list[Flags]) -> Iterator[list[Flags]]:
        """Mark, in turn, the targets that need cuts, in sets that compete for no boundary."""
        for own, marked in zip(asked, kept, strict=True):
            shared = self.common or own.estimates.domains.crossing is not None
            sets = numbered([own.source, own.variable, own.code * shared])[0]
            doubtful = marked & ~own.reachable
            for code in np.unique(sets[doubtful]):
                chosen = doubtful & (sets == code)
                yield [chosen if x is own else np.zeros(len(x.target), dtype=bool) for x in asked]

    def _design(self, found: _Found) -> tuple[OneStage, Ints]:
        """Return the design of the best trees, and each row's place among the search's strata."""
        table, places = self.layout.cut(found.groups, found.best.trees)
        options = self.rules.options
        return one_stage(check_one_stage(table, options), options), places

    def _tabulated_shares(self, found: _Found, method: Method) -> Floats:
        """Return each estimate's summed shares in a search's best plan, from its own table."""
        assert found.best.sizes is not None
        with quietly():
            design, places = self._design(found)
        return design.estimates(design.domains(method.by)).summed_shares(found.best.sizes[places])

    def _criterion(self, size: Size | None, method: Method, least: Floats | None) -> Floats | None:
        """Return what the criterion multiplies each domain's summed shares by."""
        if size is None or method.criterion is None:
            return None
        estimates = self.uncut.estimates(self.uncut.domains(method.by))
        return criteria.term_weights(estimates, size, method.criterion, least)

    def _least_shares(self, size: Size | None, method: Method) -> tuple[Floats | None, float]:
        """Return V*, if the criterion needs it: each estimate's best with strata of its own.

        Also return the largest ratio of a V* to its bound, which is NaN if one has none.
        """
        if size is None or method.criterion not in criteria.RELATIVE:
            return None, 1.0
        estimates = self.uncut.estimates(self.uncut.domains(method.by))
        least, used = np.ones(estimates.shape), np.flatnonzero(self.uncut.weights)
        if len(least) * len(used) == 1:
            return least, 1.0
        if len(least) * len(used) * (cells := len(self.uncut.count)) > _MOST_CELLS_SEARCHED:
            raise StrataError(
                f"{method.criterion!r} needs a search of {cells:,} cells for each of "
                f"{len(least) * len(used):,} estimates, and the most is {_MOST_CELLS_SEARCHED:,} "
                "cells in all. Ask for fewer domains in by=, or use criterion='max_cv'."
            )
        # Alone, each is a weighted sum with one term, which few rounds settle.
        options = replace(self.rules.options, effort=self.rules.options.work / len(least))
        quick = replace(self, rules=replace(self.rules, options=options))
        alone = Method(method.name, "trace", method.by)
        bounds = np.ones(estimates.shape)
        for code, j in np.ndindex(len(least), len(used)):
            weights = np.zeros(estimates.shape)
            weights[code, used[j]] = 1
            found = quick._search(size, alone, weights, [])
            least[code, used[j]] = value = found.best.value
            bounds[code, used[j]] = found.bound
            if value == np.inf:  # The size is too small, as the engine will say.
                return np.ones(estimates.shape), np.nan
            # Running sums leave a trace of a variance where the table itself shows none.
            if not (value > 0 and self._tabulated_shares(found, method)[code, used[j]] > 0):
                raise no_ratio(estimates, code, int(used[j]))
        return least, float((least / bounds).max()) if (bounds > 0).all() else np.nan

    def _goal(
        self, size: Size | None, method: Method, weights: Floats | None, limits: list[Limits]
    ) -> tuple[Goal, list[Group]]:
        design, residuals = self.uncut, Residuals(self.layout)
        for own in limits:
            level = own.tightest * own.estimates.divisors**2
            residuals.ask(own.estimates, level, totals=own.of == "total")
        if weights is not None:
            # Summed shares are variances of totals, over the squared population.
            level = design.checked.population.sum() ** 2 / np.where(weights > 0, weights, np.nan)
            residuals.ask(design.estimates(design.domains(method.by)), level)
        blocks = residuals.blocks()
        worst = (
            weights is not None
            and method.criterion not in criteria.SUMS
            and int(np.count_nonzero(weights)) > 1
        )
        with quietly():  # The chosen strata will bring the same warnings.
            quotas = cell_quotas(quota_rows(design, method.quotas))
        goal = Goal(
            blocks[: len(limits)], blocks[len(limits) :], worst, size, design.options.fpc, quotas
        )
        return goal, self.layout.groups(residuals.sums(), self.rules, common=self.common)

    def _search(
        self, size: Size | None, method: Method, weights: Floats | None, limits: list[Limits]
    ) -> _Found:
        """Search each set of groups that stands alone, and put the results together."""
        goal, groups = self._goal(size, method, weights, limits)
        axes = len(self.layout.along)
        atoms = [len(group.atoms) for group in groups if group.splittable]
        work = SearchWork(self.rules.options.work, max(len(atoms), 1), sum(atoms), axes)
        group_of = np.empty(len(self.uncut.count), dtype=np.intp)
        for place, group in enumerate(groups):
            group_of[group.cells] = place
        sets = members(goal.independent(group_of))
        # More columns start from the best for the first two, and so can only do better.
        stages = sorted({min(axes, 2), axes})
        provable = self._is_provable(groups, work)

        ordered: list[Group] = []
        trees: list[Tree] = []
        sizes, value, bound = [], 0.0, 0.0
        with counter(len(sets) * len(stages) * work.rounds) as tick:
            for places in sets:
                own = [groups[place] for place in places]
                search = Search(own, goal.on(np.concatenate([x.cells for x in own])), work, tick)
                try:
                    _run(search, stages, provable=provable)
                    bound += search.prove() if provable else np.nan
                    try_all_if_few(search)
                    settle_for_nearest(search, stages)
                except UnsupportedError as refusal:
                    raise StrataError(str(refusal)) from None
                ordered += own
                trees += search.best.trees
                sizes.append(search.best.sizes)
                value += search.best.value
        known = [own for own in sizes if own is not None]
        joined = np.concatenate(known) if len(known) == len(sizes) else None
        return _Found(ordered, goal, Stratification(value, tuple(trees), joined), bound)

    def _is_provable(self, groups: list[Group], work: SearchWork) -> bool:
        """Say whether a bound can cover every allowed boundary, on the table's own variances."""
        layout = self.layout
        if len(layout.along) > 1 or not layout.grid.exact:
            return not any(own.splittable for own in groups) and layout.grid.exact
        # With gaps a domain's mean depends on the strata, and in domains across them the table
        # rounds off the noise of anticipated values.
        gaps = any((joint.observed < layout.grid.cells.rows).any() for joint in layout.grid.joints)
        if gaps or (layout.across and any(own.anticipated for own in layout.measures)):
            return False
        return work.affords_proof(sum(_proof_work(own) for own in groups if own.splittable))


def _targets(design: OneStage, method: Method) -> list[Limits]:
    return limits_of(design, method.targets or [], undefined=bool(method.unreachable))


def _without(kept: list[Flags], lost: list[Flags]) -> list[Flags]:
    return [own & ~gone for own, gone in zip(kept, lost, strict=True)]


def _proof_work(group: Group) -> float:
    """Count the sums in a bound: each pair of levels is priced, and tried as each class."""
    pairs = len(group.levels[0][0]) ** 2 / 2
    return pairs * len(group.cells) * (len(group.sums.first) + group.rules.classes)


def _gap(reached: float, bound: float) -> float | None:
    """Return the gap, or None if the bound is missing, is 0, or is belied by the plan itself."""
    if np.isnan(bound) or bound > reached * (1 + _BELIED):
        return None
    gap = relative_gap(reached, bound)
    return gap if gap < np.inf else None


def _run(search: Search, stages: list[int], *, provable: bool) -> None:
    goal = search.goal
    if goal.quotas is not None:
        # Uncut cells need the fewest units. And the plan is to be no worse than if the boundaries
        # had been chosen first, and the quotas kept afterwards.
        search.try_out(search.trees)
        free = Search(search.groups, replace(goal, quotas=None), search.work, lambda: None)
        _run(free, stages, provable=provable)
        search.start_from(free.best)
    if goal.size is not None and goal.limits:
        # A size that barely meets the targets does so only with their own cheapest strata.
        cheapest = Search(
            search.groups,
            replace(goal, objective=[], worst=False, size=None),
            search.work,
            lambda: None,
        )
        _run(cheapest, stages, provable=provable)
        if provable and cheapest.best.value > goal.budget:
            cheapest.prove()
        search.start_from(cheapest.best)
    for axes in stages:
        search.run(axes)
