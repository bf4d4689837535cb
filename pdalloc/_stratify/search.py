"""Adjust the multipliers, and keep the best stratification that is met on the way.

Each round answers the multipliers with the best trees that a quick search finds. In the first
rounds the next multipliers come from the engine's continuous optimum for those trees, which finds
their scale and balance at once. Then they follow the whole-number plan itself: a term above its
level gets a larger multiplier, and one below it a smaller, by steps that halve whenever the term
changes sides. That circles the dual's maximum, where the best plans are. Quotas' tolls
move toward those at which the latest strata would keep them, by shares that halve in the same way.

A large search for the least cost cannot afford that. It finds the multipliers' scale with trees
that are grown one cut at a time, and only then builds trees afresh, to blend them with the best.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.tolerances import PROVED
from pdalloc._engine.certify import relative_gap
from pdalloc._engine.continuous.relaxation import Relaxation, relax
from pdalloc._engine.continuous.with_quotas import NoPlanError
from pdalloc._engine.integer.cost_grid import up_to_grid
from pdalloc._engine.refusals import (
    OverBudgetError,
    QuotaConflictError,
    TooManyUnitsError,
    UnreachableError,
)
from pdalloc._engine.solve import solve
from pdalloc._stratify import intervals
from pdalloc._stratify.atoms import Group, Strata, strata_of
from pdalloc._stratify.blending import cell_costs
from pdalloc._stratify.closing import best_by_total
from pdalloc._stratify.goal import Goal
from pdalloc._stratify.growing import Grower
from pdalloc._stratify.near_optimal import near_optimal
from pdalloc._stratify.pricing import Charges, Pricing
from pdalloc._stratify.rectangles import best_rectangles
from pdalloc._stratify.tree import Tree
from pdalloc._stratify.work import SearchWork

# In one round a multiplier changes by at most this factor, since the trees change with it.
_MOST_CHANGE = 30.0
# A multiplier's log moves by the step times the log of its term over its level. A variance goes as
# 1/√λ, so a step of 2 would land on the level; the first stops short of that.
_FIRST_STEP = 1.5
# Whole sizes make a term flat for long stretches. The step grows across them, gently so that one
# halving undoes a few rounds, and no further than a few times what the smooth case needs.
_LENGTHENING, _LONGEST_STEP = 1.3, 8.0
# Shifting a grid by this much in each round spreads its lines most evenly.
_GOLDEN = (5**0.5 - 1) / 2
# The blends need positive prices, so there a toll leaves at least this share of a unit's cost.
_LEAST_PRICE = 1e-3


class Stratification(NamedTuple):
    """A tree for each group, and sizes for their strata; none if no sizes were found to work."""

    value: float
    trees: tuple[Tree, ...]
    sizes: Floats | None


class _Answer(NamedTuple):
    """Trees at some multipliers, with the sizes of least Lagrangian."""

    trees: tuple[Tree, ...]
    strata: Strata
    n: Floats
    terms: Floats
    tolls: Floats
    bound: float  # on every plan with these trees


@dataclass
class Search:
    """The search for a set of groups that share terms or a budget."""

    groups: list[Group]
    goal: Goal
    work: SearchWork
    tick: Callable[[], object]

    def __post_init__(self) -> None:
        leaves = (None,) * len(self.groups)
        self.best = Stratification(np.inf, leaves, None)
        self.trees: tuple[Tree, ...] = leaves
        self.fees = [0.0] * len(self.groups)
        #: The groups as the columns that are being cut see them.
        self.seen = self.groups
        self.latest: dict[tuple[Tree, ...], Strata] = {}
        #: Whether the rounds try all boundaries, so that their bounds hold for any trees.
        self.tried_every_node = all(
            len(group.rank) == 1 and intervals.is_short(group)
            for group in self.groups
            if group.splittable
        )
        self.rounds = 0
        self.relaxed: Relaxation | None = None
        #: Trees that the engine has sized, with its bound on their plans.
        self.solved: dict[tuple[Tree, ...], float] = {}
        #: Trees that may beat the best, by the value of a quick plan for them.
        self.hopeful: dict[tuple[Tree, ...], float] = {}
        # Any guess will do for a start: each term is worth a cost of 1 at its level.
        self.multipliers = 1 / np.where(self.goal.level > 0, self.goal.level, 1)
        self.guessed = True
        self.tolls = np.zeros(len(self.goal.quotas.most) if self.goal.quotas else 0)
        self.strongest = -np.inf, self.multipliers, self.tolls

    def charges(self, tolls: Floats) -> Charges:
        """Return what a stratum is charged, at the present multipliers and these tolls."""
        by_cell = self.goal.quotas.by_cell(tolls) if self.goal.quotas else None
        return Charges(self.goal.weights(self.multipliers), by_cell)

    def _granted(self, tolls: Floats) -> float:
        return self.goal.quotas.granted(tolls) if self.goal.quotas else 0.0

    def _fitted_tolls(self, strata: Strata) -> Floats:
        """Return the tolls at which given strata keep the quotas, at the present multipliers."""
        if self.goal.quotas is None:
            return self.tolls
        weight = self.charges(self.tolls).on_variance(strata)
        return self.goal.quotas.fitted(strata, weight, self.tolls)

    def strata(self, trees: tuple[Tree, ...]) -> Strata:
        """Return the strata of a tree for each group."""
        # Once the trees settle, each round asks for the same strata again.
        if trees not in self.latest:
            self.latest = {trees: strata_of(self.seen, trees)}
        return self.latest[trees]

    def offer(self, trees: tuple[Tree, ...], sizes: Floats, strata: Strata | None = None) -> float:
        """Keep a plan if it is feasible and the best so far. Return its value."""
        value = self.goal.value(strata or self.strata(trees), sizes)
        if value < self.best.value:
            self.best = Stratification(value, trees, sizes)
        return value

    def start_from(self, earlier: Stratification) -> None:
        """Begin with the trees of another goal, which are kept if nothing is found to work."""
        if self.best.sizes is None:
            self.best = Stratification(np.inf, earlier.trees, None)
        if earlier.sizes is not None:
            self.offer(earlier.trees, earlier.sizes)
        if self.goal.quotas is not None:
            self.try_out(earlier.trees)

    def try_out(self, trees: tuple[Tree, ...]) -> None:
        """Have the engine size some trees, and keep the plan if it is the best so far."""
        self._solve(trees, self.strata(trees), -np.inf, self.work.quick)

    def run(self, axes: int) -> None:
        """Search for cuts on the first `axes` columns, from the best trees so far."""
        self.trees = self.best.trees
        self.seen = [group.seen_along(axes) for group in self.groups]
        self.latest = {}
        strata = self.strata(self.trees)
        self.try_out(self.trees)
        if self.goal.is_empty:
            return
        can_blend = axes > 1 and self.goal.size is None
        large = can_blend and self.work.is_large(len(self.groups))
        for turn in self._turns(self.work.continuous_rounds):
            if large and self.rounds >= self.work.continuous_rounds:
                continue  # The first two columns have shown the scale.
            # The first strata are so far from the last that their multipliers are not averaged in.
            self._follow_relaxation(strata, share=1.0 if self.rounds < 2 or not turn else 0.5)
            self.tolls = self._fitted_tolls(strata)
            strata = self._answer(axes, thorough=not large).strata
        if large and self.best.sizes is not None:
            self._blend_while_it_pays(axes)
        else:
            self._circle(axes)
            if can_blend and self.best.sizes is not None:
                for _ in range(self.work.blends(len(self.groups))):
                    self._blend(axes, thorough=False)
        self._solve_hopeful()
        # The engine's refusal is then about the most precise trees, or else the cheapest.
        if self.best.sizes is None and self.goal.size is None:
            self.best = self.best._replace(trees=self.trees)

    def _circle(self, axes: int) -> None:
        """Run the rounds that follow the whole-number plan."""
        step, side = np.full(len(self.multipliers), _FIRST_STEP), np.zeros(len(self.multipliers))
        share, way = np.ones(len(self.tolls)), np.zeros(len(self.tolls))
        for turn in self._turns(self.work.whole_rounds):
            answer = self._answer(axes, thorough=self.work.is_thorough(turn))
            signal = self._signal(answer)
            step = np.where(
                signal * side < 0, step / 2, np.minimum(step * _LENGTHENING, _LONGEST_STEP)
            )
            side = signal
            reach = np.log(_MOST_CHANGE) / 2
            self.multipliers = self.multipliers * np.exp(np.clip(step * signal, -reach, reach))
            if self.goal.quotas is not None:
                # Only a swing of the trees counts as a change of sides, not one of the multipliers.
                swing = answer.tolls - self.tolls
                share = np.where(swing * way < 0, share / 2, np.minimum(share * _LENGTHENING, 1))
                way = swing
                wanted = self._fitted_tolls(answer.strata) - (1 - share) * swing
                self.tolls = self.goal.quotas.allowed(wanted)

    def _blend_while_it_pays(self, axes: int) -> None:
        """Blend the best trees with fresh ones, in place of the whole-number rounds."""
        costs = [self.best.value]
        while self.work.affords_blend(costs):
            self._blend(axes, thorough=True)
            costs.append(self.best.value)
        for _ in range(self.work.whole_rounds):
            self.tick()

    def _turns(self, count: int) -> Iterator[int]:
        """Yield the rounds, until no other trees can do better."""
        for turn in range(count):
            if not self.tried_every_node or self._may_improve(max(self.strongest[0], 0)):
                yield turn
            self.tick()

    def _blend(self, axes: int, *, thorough: bool) -> None:
        """Improve the best trees, and keep each change that pays in its own cell."""
        self.trees = kept = self.best.trees
        strata = self.strata(kept)
        self._follow_relaxation(strata, share=0.5)
        self.tolls = self._fitted_tolls(strata)
        answer, tolls = self._answer(axes, thorough=thorough), self.charges(self.tolls).tolls
        priced = (
            x._replace(rate=np.maximum(x.prices(tolls), _LEAST_PRICE * x.rate))
            for x in (strata, answer.strata)
        )
        before, after = (cell_costs(self.goal, x, self.multipliers) for x in priced)
        trees = tuple(
            new if (before - after)[group.cells].sum() > 0 else old
            for group, old, new in zip(self.groups, kept, answer.trees, strict=True)
        )
        self.try_out(trees)

    def _follow_relaxation(self, strata: Strata, share: float) -> None:
        """Move the multipliers toward those of the continuous optimum for given strata."""
        now = self.multipliers
        if (sole := self.goal.sole_multiplier(strata)) is not None:
            wanted = np.array([sole])
        else:
            try:
                self.relaxed = self._relaxation(strata)
            except UnreachableError:
                self.multipliers = now * _MOST_CHANGE
                return
            except OverBudgetError:
                self.multipliers = now / _MOST_CHANGE**0.5
                return
            if (found := self.goal.multipliers(self.relaxed)) is None:
                self.multipliers = now * _MOST_CHANGE
                return
            wanted = found
        wanted = np.maximum(wanted, now / _MOST_CHANGE ** (2 if self.guessed else 1))
        self.guessed = False
        self.multipliers = share * wanted + (1 - share) * now

    def _relaxation(self, strata: Strata) -> Relaxation:
        """Return the continuous optimum. Where the quotas allow none, that without them guides."""
        problem = self.goal.problem(strata, 1.0)
        try:
            return relax(problem, self.relaxed)
        except NoPlanError:
            return relax(replace(self.goal, quotas=None).problem(strata, 1.0))

    def _signal(self, answer: _Answer) -> Floats:
        """Return, on a log scale, how much larger each multiplier should be."""
        goal, limit = self.goal, self.goal.limit
        aim = goal.level.copy()
        if goal.size is not None:
            scaled = answer.terms[~limit] / goal.level[~limit]
            weights = (self.multipliers * goal.level)[~limit]
            # In a sum all keep their proportions. The worst terms are steered toward their mean.
            aim[~limit] *= np.average(scaled, weights=weights) if goal.worst else scaled
        with np.errstate(divide="ignore", invalid="ignore"):
            signal = np.clip(np.nan_to_num(np.log(answer.terms / aim)), -1, 1)
        if goal.size is not None:
            signal[~limit] += np.log(max(goal.budget, 1) / (answer.strata.rate @ answer.n))
        return np.asarray(signal)

    def _answer(self, axes: int, *, thorough: bool) -> _Answer:
        """Find good trees for the present multipliers, and see what they are worth."""
        self.rounds += 1
        charges, shift = self.charges(self.tolls), self.rounds * _GOLDEN % 1
        trees = list(self.trees)
        places = [place for place, group in enumerate(self.groups) if group.splittable]
        groups = [self.seen[place] for place in places]
        if axes > 1:
            answers = [
                self._grown(place, Pricing(group, charges), axes, shift if thorough else None)
                for place, group in zip(places, groups, strict=True)
            ]
        else:
            inner = [
                intervals.nodes_to_try(group, trees[place], shift)
                for place, group in zip(places, groups, strict=True)
            ]
            answers = intervals.best_trees(groups, charges, inner)
        for place, tree in zip(places, answers, strict=True):
            trees[place] = tree
        self.trees = tuple(trees)
        answer = self._at(self.trees, self.tolls)
        if answer.bound > self.strongest[0]:
            self.strongest = answer.bound, self.multipliers, self.tolls
        return self._judged(answer)

    def _grown(self, place: int, pricing: Pricing, axes: int, shift: float | None) -> Tree:
        """Improve a group's tree, and set it against the best rectangles on a shifted grid."""
        grower = Grower(pricing, range(axes))
        tree, self.fees[place] = grower.improved(self.trees[place])
        if shift is None:
            return tree
        pairs = list(combinations(range(axes), 2))
        pair, group = pairs[self.rounds % len(pairs)], pricing.group
        count = self.work.grid_lines(len(pricing.rows) * len(group.cells))
        lines = [group.spread_out(axis, count, shift) for axis in pair]
        regrown = grower.improved(best_rectangles(pricing, pair, lines, self.fees[place]))[0]
        return min(tree, regrown, key=grower.cost)

    def _at(self, trees: tuple[Tree, ...], tolls: Floats) -> _Answer:
        strata, charges = self.strata(trees), self.charges(tolls)
        n = charges.sizes(strata)
        terms = self.goal.terms(strata, n)
        least = float(strata.prices(charges.tolls) @ n + self.multipliers @ terms)
        bound = self.goal.bound(least - self._granted(tolls), self.multipliers)
        return _Answer(trees, strata, n, terms, tolls, bound)

    def _judged(self, answer: _Answer) -> _Answer:
        """See what an answer's trees are worth. Return it at the tolls that suit them."""
        if self.goal.quotas is not None:
            answer = self._at(answer.trees, self._fitted_tolls(answer.strata))
        self.offer(answer.trees, answer.n, answer.strata)
        self._solve(answer.trees, answer.strata, answer.bound, self.work.quick)
        return answer

    def rounded_up(self, bound: float) -> float:
        """Round a bound on the cost up to what whole units can cost."""
        return bound if self.goal.size else up_to_grid(bound, self.groups[0].rules.cost or 0.0)

    def _may_improve(self, bound: float) -> bool:
        return self.best.sizes is None or relative_gap(self.best.value, self.rounded_up(bound)) > 0

    def _solve(self, trees: tuple[Tree, ...], strata: Strata, bound: float, effort: float) -> None:
        """Have the engine size the strata, unless it has, or they cannot beat the best."""
        if trees in self.solved or not self._may_improve(max(bound, 0)):
            return
        problem = self.goal.problem(strata, effort)
        try:
            # The engine takes long to explain a conflict of quotas, and its relaxation does not.
            if problem.quotas is not None and not self._may_improve(least := relax(problem).bound):
                self.solved[trees] = least
                return
            solution = solve(problem)
        except (UnreachableError, TooManyUnitsError):
            self.solved[trees] = np.inf
        except (OverBudgetError, QuotaConflictError, NoPlanError) as refusal:
            self.solved[trees] = np.inf if refusal.proved else 0.0
        else:
            value = self.offer(trees, solution.n, strata)
            self.solved[trees] = value / (1 + solution.gap) if value < np.inf else 0.0
            if solution.gap:
                self.hopeful[trees] = self.goal.value(strata, solution.continuous)

    def _solve_hopeful(self) -> None:
        """Give the engine its full effort on the few trees that promise most."""
        ranked = sorted(self.hopeful, key=self.hopeful.__getitem__)
        open_ = [trees for trees in ranked if self._may_improve(self.solved[trees])]
        for trees in open_[: self.work.full_solves]:
            if self._may_improve(self.solved[trees]):
                self._solve(trees, self.strata(trees), self.solved.pop(trees), self.work.effort)
        self.hopeful.clear()

    def prove(self) -> float:
        """Return a bound over every boundary on one column, having tried what reaches it."""
        if self.goal.is_empty:
            return self.best.value
        _, self.multipliers, self.tolls = self.strongest
        charges = self.charges(self.tolls)
        lines = [
            intervals.line_of(Pricing(own, charges)) if own.splittable else None
            for own in self.groups
        ]
        found = [intervals.best_classes(line) if line else (None, 0.0) for line in lines]
        answer = self._at(tuple(tree for tree, _ in found), self.tolls)
        self._judged(answer)
        self._solve_hopeful()
        # The lines' own least values carry the margin for rounding.
        least = sum(cost for _, cost in found) + self._fixed_cost(answer, charges)
        least -= self._granted(self.tolls)
        bound = self.rounded_up(max(self.goal.bound(least, self.multipliers), 0))
        if not self._may_improve(bound):
            return bound
        if self.best.sizes is not None and lines[0] and self._is_simple:
            return self._close(lines[0], bound)
        return max(bound, self._try_near_optimal(lines, least))

    def _try_near_optimal(self, lines: list[intervals.Line | None], least: float) -> float:
        """Size all trees that may beat the best, if they are few. Return the bound that results."""
        goal, value = self.goal, self.best.value
        slack = value - goal.bound(least, self.multipliers)
        if goal.size is None:
            # Where all units cost the same, a cheaper plan saves a whole one.
            slack -= self.groups[0].rules.cost or 0.0
        else:
            slack *= goal.emphasis(self.multipliers)
        most = self.work.near_optimal(planned=self.best.sizes is not None)
        rounding = PROVED * (abs(least) + abs(self._granted(self.tolls)))
        listed = near_optimal(lines, slack + rounding, most)
        if listed is None:
            return 0.0
        bounds = {trees: goal.bound(least + excess, self.multipliers) for excess, trees in listed}
        for trees, bound in bounds.items():
            self._solve(trees, self.strata(trees), bound, self.work.quick)
        self._solve_hopeful()
        each = [max(bound, self.solved.get(trees, 0.0)) for trees, bound in bounds.items()]
        return min([self.best.value, *(self.rounded_up(bound) for bound in each if bound < value)])

    def _fixed_cost(self, answer: _Answer, charges: Charges) -> float:
        """Return what the strata that cannot be cut add to the Lagrangian."""
        cells = [own.cells for own in self.groups if not own.splittable]
        fixed = np.isin(answer.strata.cell, np.concatenate([*cells, []]))
        strata, n = answer.strata.take(fixed), answer.n[fixed]
        return float(
            strata.prices(charges.tolls) @ n + self.multipliers @ self.goal.terms(strata, n)
        )

    @property
    def _is_simple(self) -> bool:
        """Whether there is one cell, one cost of a unit, and in effect one multiplier."""
        (group, *others), goal = self.groups, self.goal
        one = (len(goal.level) == 1 or not (goal.limits or goal.worst)) and goal.quotas is None
        return one and not others and len(group.cells) == 1 and group.rules.cost is not None

    def _close(self, line: intervals.Line, bound: float) -> float:
        """Search all plans that the bound leaves open, and return the bound that results."""
        goal, rate = self.goal, self.groups[0].rules.cost or 1.0
        if goal.size is None:
            spent, variance = self.best.value - rate, float(self.multipliers @ goal.level)
        else:
            spent = rate * np.floor(goal.budget / rate * (1 + PROVED))
            variance = goal.emphasis(self.multipliers) * self.best.value
        finishes = best_by_total(line, (spent + variance) * (1 + PROVED), self.work.closing)
        if finishes is None:
            return bound
        bound = self.best.value
        for finish in finishes:
            self.offer((finish.tree,), finish.sizes)
            if goal.size is None and finish.variance <= variance * (1 + PROVED):
                bound = min(bound, rate * finish.total)
            elif goal.size is not None and rate * finish.total <= spent * (1 + PROVED):
                bound = min(bound, finish.variance / goal.emphasis(self.multipliers))
        return bound
