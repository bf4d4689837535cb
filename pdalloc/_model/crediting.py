"""Plan for gains that depend on the sizes.

The engine takes fixed variances. So they are held at some values, the problem is solved in
fractions, and they are moved half way to those of that solution, until they settle. The whole
numbers are then checked against their own variances. Nothing proves such a plan the best.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._engine.problem import Cost, LeastCost, Problem, Solution
from pdalloc._inputs.options import Size
from pdalloc._model.limits import Limits
from pdalloc._model.one_stage import OneStage
from pdalloc._model.quotas import QuotaRows
from pdalloc._model.solving import solved
from pdalloc._support.errors import InfeasibleError

#: States a method's problem, for a design and limits on it.
Statement = Callable[[OneStage, list[Limits]], Problem]

# Variances usually settle to this share in under ten rounds.
_ROUNDS, _SETTLED = 20, 2e-3
# After a missed target they are raised by this share more than seems needed, and then by twice as
# much each time, until that has multiplied them many times over.
_FIRST_RAISE, _TRIES = 2.0**-10, 16


@dataclass(frozen=True)
class Crediting:
    """A design that may have gains, and all that its plan must keep."""

    design: OneStage
    size: Size | None
    state: Statement
    limits: list[Limits]
    quotas: QuotaRows | None
    are_binding: bool = True  # False if the limits only enter the objective

    def solution(self) -> Solution:
        """Return the best plan found."""
        if self.design.gains is None:
            return self._solve(self.design, self.limits)
        try:
            solution = self._settled()
        except InfeasibleError:
            if self.size is None or not self._binding(self.limits):
                raise
            solution = self._above_cheapest()
        if solution.status == "rule":
            return solution
        return replace(solution, status="searched", gap=np.nan)

    def _binding(self, limits: list[Limits]) -> Sequence[Limits]:
        return limits if self.are_binding else ()

    def _solve(self, design: OneStage, limits: list[Limits], **changes: object) -> Solution:
        problem = replace(self.state(design, limits), **changes)  # type: ignore[arg-type]
        return solved(problem, self.size, self._binding(limits), self.quotas, design)

    def _solve_at(self, held: Floats, **changes: object) -> Solution:
        assert self.design.gains is not None
        design = replace(self.design, gains=replace(self.design.gains, held=held))
        return self._solve(design, [own.on(design) for own in self.limits], **changes)

    def _settled(self) -> Solution:
        gains = self.design.gains
        assert gains is not None
        held, feasible = gains.variances(self.design.hi), None
        for _ in range(_ROUNDS):
            try:
                found = gains.variances(self._solve_at(held, integer=False).n)
            except InfeasibleError:
                if feasible is None:
                    raise
                found = feasible  # The last step was too long.
            else:
                feasible = held
                if np.allclose(found, held, rtol=_SETTLED, atol=0):
                    break
            held = np.where(held * found > 0, np.sqrt(held * found), found)
        for turn in range(_TRIES):
            solution = self._solve_at(held)
            if all(own.met(solution.n).all() for own in self._binding(self.limits)):
                return solution
            held = np.maximum(held, gains.variances(solution.n)) * (1 + _FIRST_RAISE * 2**turn)
        raise _no_plan()

    def _above_cheapest(self) -> Solution:
        """Spend a tight size on top of the cheapest plan, or say what that plan needs."""
        assert self.design.gains is not None
        cost = Cost(self.design.cost(self.size).rate)

        def least_cost(design: OneStage, limits: list[Limits]) -> Problem:
            objective = LeastCost(cost, self.state(design, limits).groups)
            return design.problem(None, objective, tuple(own.terms() for own in limits))

        cheapest = replace(self, size=None, state=least_cost)._settled().n
        solution = self._solve_at(self.design.gains.variances(cheapest), lo=cheapest)
        # More units nearly always leave a smaller S², but a stratum that is taken whole may not.
        if not all(own.met(solution.n).all() for own in self.limits):
            raise _no_plan()
        return solution


def _no_plan() -> InfeasibleError:
    return InfeasibleError(
        "No plan was found that meets the targets with the gains of calibrate= or spread=. Give a "
        "larger size, or looser targets."
    )
