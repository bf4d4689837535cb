"""Choose a link of each chain: by column generation, and then as an integer programme.

Every limit is a row ``A·excess + B·n ≤ side``. At any multipliers y ≥ 0 of the rows, the sum of
each chain's least score, less y·side, is a bound; the linear programme over links gives the best y.
A plan with a link that scores d above its chain's least is at least d above that bound. So the
integer programme needs only the links of small d, and the least d that it leaves out bounds the
rest.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints, excess
from pdalloc._core.partitions import Lists
from pdalloc._core.tolerances import (
    HIGHS_MARGIN,
    HIGHS_TOLERANCE,
    PROVED,
    SMALL_GAP,
    TINY,
)
from pdalloc._engine import work
from pdalloc._engine.certify import feasible, relative_gap, takes_every_unit
from pdalloc._engine.chains.links import Chains, Links, Score, Sparse
from pdalloc._engine.continuous.with_quotas import NoPlanError
from pdalloc._engine.integer import highs
from pdalloc._engine.integer.cost_grid import cost_grid, up_to_grid
from pdalloc._engine.problem import Incumbent, Problem
from pdalloc._engine.term_matrix import TermMatrix, term_matrix

# A variance limit is scaled to this, so that HiGHS' tolerance is a billionth of it.
_SPAN = 1000.0


class _Relaxed(NamedTuple):
    """The linear programme's links and their shares, and the best bound with its score."""

    links: Links
    shares: Floats
    value: float
    bound: float
    score: Score

    @property
    def places(self) -> Floats:
        """Each chain's mean place in the mixture."""
        return np.asarray(np.bincount(self.links.chain, self.shares * self.links.place), float)


@dataclass(frozen=True)
class ChainSearch:
    """The least `aim`, plus a constant, within a problem's limits."""

    problem: Problem
    chains: Chains
    aim: Score
    constant: float = 0.0
    start: Links | None = None  # the first links of the linear programme, if good ones are known

    @cached_property
    def _matrix(self) -> TermMatrix:
        return term_matrix(self.problem)

    @cached_property
    def _rows(self) -> tuple[Sparse, Sparse, Floats]:
        """A, B and the sides."""
        problem, strata = self.problem, len(self.problem.lo)
        rates, most = [scipy.sparse.csr_array([problem.cost.rate])], [problem.ceiling]
        least = [problem.budget.most if problem.budget.exact else -np.inf]
        if problem.quotas is not None:
            low, high = problem.quotas.tolerated(integer=True)
            rates, least, most = [*rates, problem.quotas.rates], [*least, *low], [*most, *high]
        linear = scipy.sparse.csr_array(scipy.sparse.vstack(rates))
        linear = scipy.sparse.csr_array(scipy.sparse.vstack([linear, -linear]))
        unit = np.maximum(abs(linear).max(axis=1).toarray().ravel(), TINY)
        sides = np.append(most, np.negative(least)) / unit
        linear = scipy.sparse.csr_array(linear.multiply(1 / unit[:, None]))
        linear = linear[np.flatnonzero(sides < np.inf)]
        terms: Sparse = scipy.sparse.csr_array((0, strata))
        allowed = np.empty(0)
        if problem.variance_limits:
            scale = _SPAN / self._matrix.scale
            terms = self._matrix.columns(np.arange(strata)).multiply(scale[:, None])
            allowed = self._matrix.allowance * scale
        on_excess = scipy.sparse.vstack([terms, scipy.sparse.csr_array(linear.shape)], format="csr")
        on_sizes = scipy.sparse.vstack([scipy.sparse.csr_array(terms.shape), linear], format="csr")
        return on_excess, on_sizes, np.append(allowed, sides[sides < np.inf])

    def value(self, n: Floats) -> float:
        """Return a plan's objective."""
        return self.constant + float(
            self.aim.weight @ excess(n, self.problem.hi) + self.aim.rate @ n
        )

    def _columns(self, links: Links) -> tuple[Floats, Sparse, Sparse]:
        """Return the links' objectives, their entries in the rows, and their chains' rows."""
        sizes, count = self.chains.sizes(links), len(links.chain)
        excesses, (on_excess, on_sizes, _) = self.chains.excesses(sizes), self._rows
        entries = np.ones(count), (links.chain, np.arange(count))
        one_each = scipy.sparse.csr_array(entries, shape=(self.chains.count, count))
        objective = self.aim.weight @ excesses + self.aim.rate @ sizes
        return objective, scipy.sparse.csr_array(on_excess @ excesses + on_sizes @ sizes), one_each

    @cached_property
    def _relaxed(self) -> _Relaxed:
        """The best mixture of links. First the rows' shortfall is minimised, and then the aim."""
        nothing = Score(*np.zeros((2, len(self.problem.lo))))
        first = self._generate(self.start or self.chains.evenly(work.FIRST_LINKS), nothing, None)
        if first.bound > HIGHS_MARGIN:
            raise NoPlanError(proved=True)
        return self._generate(first.links, self.aim, first.value + HIGHS_TOLERANCE)

    def _generate(self, links: Links, aim: Score, slack: float | None) -> _Relaxed:
        """Add the best links until none improves. Without a `slack`, rows may be missed."""
        on_excess, on_sizes, sides = self._rows
        ones, best, unit = np.ones(self.chains.count), (-np.inf, aim), 0.0
        programme = highs.GrowingProgramme(
            np.append(np.full(len(sides), -np.inf), ones), np.append(sides + (slack or 0), ones)
        )
        misses = len(sides) if slack is None else 0
        programme.add(np.ones(misses), -scipy.sparse.eye_array(len(sides) + len(ones), misses))
        new, links = links, links.at(np.arange(0))
        for _ in range(work.LINK_ROUNDS):
            objective, rows, one_each = self._columns(new)
            if slack is None:
                objective, unit = 0 * objective, 1.0
            unit = unit or float(np.median(np.abs(objective))) or 1.0
            programme.add(objective / unit, scipy.sparse.vstack([rows, one_each]))
            links = Links(*map(np.append, links, new))
            if (answer := programme.solve()) is None:
                raise NoPlanError(proved=False)
            value, shares, duals = answer[0] * unit, answer[1][misses:], answer[2]
            y = np.maximum(-duals[: len(sides)], 0) * unit
            score = Score(aim.weight + y @ on_excess, aim.rate + y @ on_sizes)
            priced, scores = self.chains.priced(score, 1)
            bound = float(scores[Lists(priced.chain).least(scores)].sum() - y @ sides)
            best = max(best, (bound, score), key=lambda pair: pair[0])
            new = priced.without(links)
            is_done = value - best[0] <= HIGHS_TOLERANCE * abs(value)
            if slack is None:
                is_done = value <= 0 or best[0] > HIGHS_MARGIN
            if is_done or not len(new.chain):
                break
        order = np.lexsort([links.place, links.chain])
        return _Relaxed(links.at(order), shares[order], value, *best)

    @property
    def bound(self) -> float:
        """What no plan's objective is below. If no mixture works, it raises `NoPlanError`."""
        return self._on_grid(self.constant + self._relaxed.bound)

    def halves(self) -> list["ChainSearch"]:
        """Cut a group's chain where the mixture lies, if the link there is far worse than it.

        As a group's strata fill up, its variance need not be convex in its cost. The linear
        programme then mixes two distant links, and no plan is near either. Each half excludes one.
        """
        relaxed, chains, cuts = self._relaxed, self.chains, []
        used = relaxed.links.at(np.flatnonzero(relaxed.shares > 0))
        for number, own in enumerate(chains.groups):
            places = used.place[used.chain == number]
            first, last = np.searchsorted(own.stops, places[[0, -1]])
            if last - first > work.NEAR_LINKS:
                cut = int(
                    np.clip(np.searchsorted(own.stops, relaxed.places[number]), first + 1, last)
                )
                along = chains.scores_along(number, relaxed.score)
                cuts.append((along[cut] - along.min(), number, cut))
        loss, number, cut = max(cuts, default=(0.0, 0, 0))
        if not cuts or loss <= work.LOSS_TO_CUT * abs(self.constant + relaxed.value):
            return []
        near = used.joined(chains.priced(relaxed.score, 1)[0])
        parts = (chains.only(number, part) for part in (slice(cut), slice(cut, None)))
        return [replace(self, chains=x, start=x.among(near).joined(x.evenly(2))) for x in parts]

    def in_fractions(self) -> Floats:
        """Return the sizes of the linear programme, which mix a few links of each chain."""
        relaxed, problem = self._relaxed, self.problem
        return np.asarray(
            np.clip(self.chains.sizes(relaxed.links) @ relaxed.shares, problem.lo, problem.hi)
        )

    def _plan(self, links: Links) -> Floats:
        return np.asarray(self.chains.sizes(links) @ np.ones(len(links.chain)))

    def _is_feasible(self, n: Floats) -> bool:
        return feasible(self.problem, self._matrix, n) and takes_every_unit(self.problem, n)

    def _first_plans(self, used: Links) -> list[Floats]:
        """Round the mixture down, and up. If neither is feasible, try every chain's last link."""
        ends = (Lists(used.chain).least(sign * used.place.astype(float)) for sign in (1, -1))
        rounded = [self._plan(used.at(end)) for end in ends]
        if plans := [n for n in rounded if self._is_feasible(n)]:
            return plans
        return [self.chains.listed] if self._is_feasible(self.chains.listed) else []

    def best_plan(self, windows: int) -> Incumbent:
        """Return the best plan found near the mixture with its bound, or raise `NoPlanError`."""
        relaxed, allowed = self._relaxed, work.Work(self.problem.effort)
        used = relaxed.links.at(np.flatnonzero(relaxed.shares > 0))
        plans = self._first_plans(used)
        # Along a straight stretch all links score alike, and those by the mixture are the useful.
        used = used.joined(self.chains.around(relaxed.places, work.LINKS_AROUND))
        bound = floor = self.constant + relaxed.bound
        # Without a plan the request is refused, so a small effort does not shrink that search.
        finding = allowed.for_promises()
        for turn in range(windows):
            own = allowed if plans else finding
            reached = min(map(self.value, plans), default=np.inf)
            gap = relative_gap(reached, self._on_grid(bound)) if plans else np.inf
            # The third window is slow, so at the usual effort it only serves to find any plan.
            is_enough = gap <= SMALL_GAP or (plans and turn > 1 and allowed.effort <= 1)
            if not gap or (is_enough and self.chains.count > work.FEW_CHAINS):
                break
            links, beyond = self._window(own.link_window(self.chains.count, turn), reached - floor)
            found, within, is_finished = self._among(links.joined(used), own)
            plans += [] if found is None else [found]
            bound = max(bound, min(within, floor + beyond))
            # Where HiGHS could not finish, it would do no better on more links.
            if bound == np.inf or (plans and not is_finished):
                break
        if not plans:
            raise NoPlanError(proved=bound == np.inf)
        best = min(plans, key=self.value)
        return Incumbent(best, min(self._on_grid(bound), self.value(best)))

    def _on_grid(self, bound: float) -> float:
        """Raise a bound on a cost to the next that whole units can have."""
        is_cost = not self.aim.weight.any() and (self.aim.rate > 0).all()
        return up_to_grid(bound, cost_grid(self.aim.rate) if is_cost else 0.0)

    def _window(self, count: int, most: float) -> tuple[Links, float]:
        """Return up to `count` links with a d up to `most`, and the least d of the rest."""
        # Each chain offers one link more than it may give, which shows where its rest begins.
        # Of many chains, none may give more than FEW_CHAINS times its equal share.
        reach = min(count, work.FEW_CHAINS * count // self.chains.count)
        links, scores = self.chains.priced(self._relaxed.score, reach + 1)
        above = scores - scores[Lists(links.chain).least(scores)][links.chain]
        order = np.lexsort([above, links.chain])
        rank = np.empty(len(order), dtype=np.intp)
        rank[order] = np.arange(len(order)) - np.searchsorted(links.chain, links.chain[order])
        eligible = np.flatnonzero((rank < reach) & (above <= most))
        chosen: Ints = eligible[np.argsort(above[eligible], kind="stable")[:count]]
        return links.at(chosen), float(np.delete(above, chosen).min(initial=np.inf))

    def _among(self, links: Links, allowed: work.Work) -> tuple[Floats | None, float, bool]:
        """Return the best plan found of some links, a bound on all such, and whether it is done."""
        objective, rows, one_each = self._columns(links)
        # Each link is measured from one of its chain, so that HiGHS sees only small numbers.
        starts = Lists(links.chain).starts
        base = (starts + np.append(starts[1:], len(links.chain)) - 1) // 2  # each chain's middle
        sides = self._rows[2] - rows[:, base].sum(axis=1) + HIGHS_MARGIN
        rows = rows - rows[:, base[links.chain]]
        offset = self.constant + objective[base].sum()
        objective = objective - objective[base][links.chain]
        # The bound gives up HIGHS_MARGIN in HiGHS' units. In these, that is a quarter of the gap
        # that counts as a proof. An objective near 0 takes its size from its coefficients.
        size = max(abs(self.constant + self._relaxed.value), np.abs(objective).max() * HIGHS_MARGIN)
        unit = PROVED / 4 * (size or 1) / HIGHS_MARGIN
        ones = np.ones(self.chains.count)
        nodes, bound = allowed.milp_nodes(self.chains.count, rows.nnz), -np.inf
        for _ in range(allowed.milp_solves):
            programme = highs.Programme(
                objective / unit,
                np.ones(len(objective)),
                np.ones(len(objective), dtype=bool),
                scipy.sparse.csr_array(scipy.sparse.vstack([rows, one_each])),
                np.append(np.full(len(sides), -np.inf), ones),
                np.append(sides, ones),
            )
            is_small = len(objective) <= work.SUB_SEARCH_STEPS
            answer = highs.minimise(programme, nodes=nodes, sub_searches=is_small)
            bound = max(bound, offset + (answer.bound - HIGHS_MARGIN) * unit)
            if answer.x is None:
                break
            taken = np.rint(answer.x)
            if self._is_feasible(n := self._plan(links.at(np.flatnonzero(taken)))):
                return n, bound, answer.finished
            # It passed HiGHS' tolerance, and not ours.
            rows = scipy.sparse.vstack([rows, scipy.sparse.csr_array([taken])])
            sides = np.append(sides, self.chains.count - 1)
        return None, bound, answer.finished
