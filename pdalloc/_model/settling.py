"""Meet margins of error that are not a fixed multiple of the standard error.

The engine takes limits on variances. So each margin h is replaced by a limit on a variance V that
moves with it, the problem is solved, and the limit is corrected: if h goes as V^e near those sizes,
the target is met at V·(target/h)^(1/e). That is repeated, in fractions where it can be, until it
settles. Whole numbers are then checked against the margins themselves. Nothing proves such a plan
the best, and its status says so.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine.problem import AnyProblem, Cost, LeastCost, Problem, Solution
from pdalloc._engine.refusals import OverBudgetError
from pdalloc._inputs.options import Size
from pdalloc._model.clustered import Clustered
from pdalloc._model.limits import Limits
from pdalloc._model.margins import expected
from pdalloc._model.one_stage import OneStage, OneStageEstimates
from pdalloc._support.errors import StrataError, show

# Sizes usually settle in four or five rounds, to this share of their sum.
_ROUNDS, _SETTLED = 8, 1e-3
# The elasticity e is measured over this change in the sample's information.
_ENLARGED = 1.02
# It is 1/2 for a normal margin, and up to 3 for t with one degree of freedom. Beside the end of a
# share's range it falls to 0, and would make a step too long.
_LEAST_ELASTICITY = 0.4
# A missed target's limit is cut by this share more than it seems to need, and then by twice as
# much each time, so that the last try is at the largest sample.
_FIRST_CUT, _TRIES = 2.0**-12, 13


@dataclass(frozen=True)
class Settling:
    """A problem whose `limits` have such margins, and what solves any problem on its design."""

    problem: AnyProblem
    size: Size | None
    limits: Sequence[Limits]
    solve: Callable[[AnyProblem], Solution]

    @property
    def _design(self) -> OneStage | Clustered:
        design = self.limits[0].estimates.design
        assert isinstance(design, OneStage | Clustered)
        return design

    def solution(self) -> Solution:
        """Return the best plan found that meets every target."""
        normal = [own if own.is_normal else own.held_to(own.variance) for own in self.limits]
        best, held = self._settle(normal, least_cost=True)
        if self.size is not None:
            try:
                best = self._settle(held, least_cost=False)[0]
            except OverBudgetError:
                best = self._topped_up(best)
        return replace(best, status="searched", gap=np.nan)

    def _settle(self, held: list[Limits], *, least_cost: bool) -> tuple[Solution, list[Limits]]:
        design, before = self._design, np.zeros(1)
        passed: list[Solution] = []
        for turn in range(_ROUNDS):
            problem = self._stated(held, least_cost=least_cost)
            solution = self.solve(
                replace(problem, integer=False) if design.has_fractions else problem
            )
            sizes = design.from_solver(solution.n)
            if not design.has_fractions and self._meets_all(solution):
                passed.append(solution)
            pairs = zip(self.limits, held, strict=True)
            held = [
                _corrected(own, last, sizes, is_first=least_cost and not turn)
                for own, last in pairs
            ]
            if np.abs(sizes - before).sum() <= _SETTLED * sizes.sum():
                break
            before = sizes
        for turn in range(_TRIES):
            solution = self.solve(self._stated(held, least_cost=least_cost))
            if self._meets_all(solution):
                return min([solution, *passed], key=self._cost) if least_cost else solution, held
            sizes, cut = design.from_solver(solution.n), _FIRST_CUT * 2**turn
            held = [_tightened(*pair, sizes, cut) for pair in zip(self.limits, held, strict=True)]
        if passed:
            return min(passed, key=self._cost), held
        raise self._no_plan(sizes)

    def _stated(self, held: list[Limits], *, least_cost: bool) -> AnyProblem:
        design = self._design
        if isinstance(design, Clustered):
            return design.problem(None if least_cost else self.size, held)
        assert isinstance(self.problem, Problem)
        terms = tuple(own.terms() for own in held)
        if least_cost:
            cost = Cost(design.cost(self.size).rate)
            return design.problem(None, LeastCost(cost, self.problem.groups), terms)
        return replace(self.problem, variance_limits=terms, known=())

    def _meets_all(self, solution: Solution) -> bool:
        sizes = self._design.from_solver(solution.n)
        return all(own.met(sizes).all() for own in self.limits)

    def _cost(self, solution: Solution) -> float:
        return float(self._design.costs(self._design.from_solver(solution.n)).sum())

    def _topped_up(self, cheapest: Solution) -> Solution:
        """Spend what a tight size leaves on top of the cheapest plan, or say what that needs."""
        assert self.size is not None
        if not isinstance(self.problem, Problem):
            if self._cost(cheapest) > self.size.net:
                raise OverBudgetError(self._cost(cheapest), proved=False)
            return cheapest
        try:
            solution = self.solve(
                replace(self.problem, lo=cheapest.n, variance_limits=(), known=())
            )
        except OverBudgetError as refusal:
            raise OverBudgetError(refusal.needed, proved=False) from None
        # A stratum that is taken whole gives up its degrees of freedom, so more can be worse.
        if not self._meets_all(solution):
            raise self._no_plan(solution.n)
        return solution

    def _no_plan(self, sizes: Floats) -> StrataError:
        missed = next(own.only(~own.met(sizes)) for own in self.limits if not own.met(sizes).all())
        variable = self._design.variables[missed.variable[0]]
        return StrataError(
            f"No plan was found for the moe of {show(variable)} with interval={missed.interval!r}. "
            "In two stages, a share of 0 or 1 cannot be planned for: give a small one, such as "
            "0.001. Otherwise plan with interval='normal', and see reported_moe in precision()."
        )


def _corrected(asked: Limits, last: Limits, sizes: Floats, *, is_first: bool) -> Limits:
    """Return the limits on variances that would just meet the margins, as seen from these sizes."""
    if asked.is_normal:
        return asked
    estimates, outlook = asked.estimates, expected(asked.estimates, asked.of, sizes)
    if isinstance(estimates, OneStageEstimates):
        variances = estimates.residual_variances
        for interval, j, rows in asked.by_interval():
            if (at_limits := outlook[j].variances_at_limits(interval)) is not None:
                chosen = np.isin(np.arange(estimates.shape[0]), asked.code[rows])
                is_asked = estimates.domains.by_cell(chosen.astype(float)) > 0
                variances[..., j] = np.where(is_asked, at_limits, variances[..., j])
        if not is_first and isinstance(last.estimates, OneStageEstimates):
            # The stratum that gets more units stops being the worst, so the last two are averaged.
            variances = (variances + last.estimates.residual_variances) / 2
        estimates = replace(estimates, stand_ins=variances)
    margins, enlarged = (asked.margins(outlook, enlarged=x) for x in (1.0, _ENLARGED))
    variance = asked.pick(estimates.variances(sizes))
    with np.errstate(divide="ignore", invalid="ignore"):
        elasticity = np.fmax(np.log(margins / enlarged) / np.log(_ENLARGED), _LEAST_ELASTICITY)
        level = variance * (asked.target / margins) ** (1 / elasticity)
    # A census has a margin of 0, and shows nothing of how far its limit could rise.
    return replace(asked, estimates=estimates).held_to(np.where(margins > 0, level, asked.variance))


def _tightened(asked: Limits, last: Limits, sizes: Floats, cut: float) -> Limits:
    """Lower the limits of the margins that these sizes miss."""
    if asked.is_normal:
        return asked
    missed, variance = ~asked.met(sizes), last.pick(last.estimates.variances(sizes))
    return last.held_to(np.where(missed, variance * (1 - cut), last.variance))
