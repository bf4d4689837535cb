"""The arguments that the methods share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import count, flag, number

Variables = str | Sequence[str] | None
Weights = Mapping[str, float] | None
SumCriterion = Literal["trace", "relative", "cv"]
WorstCriterion = Literal["max_relative", "max_cv", "max_se"]
AverageCriterion = Literal["cochran", "chatterjee"]
Criterion = Literal[SumCriterion, WorstCriterion, "max_target", AverageCriterion]

# More than any search could use in a lifetime, and little enough that its multiples stay finite.
_MOST_EFFORT = 1e12


@dataclass
class Size:
    """How large a sample is: a number of units or a budget."""

    n: float | None = None
    budget: float | None = None
    overhead: float = 0.0
    probability: float | None = None

    def __post_init__(self) -> None:
        if (self.n is None) == (self.budget is None):
            raise StrataError("Give exactly one of n= (a number of units) and budget= (a cost).")
        self.overhead = number("overhead", self.overhead, "at least 0", lambda x: x >= 0)
        if self.budget is None:
            self.n = number("n", self.n, "a number of at least 0", lambda x: x >= 0)
            if self.overhead or self.probability is not None:
                raise StrataError(
                    "overhead= and probability= go with budget=, not with n=. Give budget= in "
                    "place of n=, or leave them out."
                )
            return
        self.budget = number("budget", self.budget, "a number of at least 0", lambda x: x >= 0)
        if self.probability is not None:
            wanted = "at least 0.5 and below 1"
            self.probability = number(
                "probability", self.probability, wanted, lambda x: 0.5 <= x < 1
            )

    @property
    def net(self) -> float:
        """The units, or the money, to share among the strata."""
        return float(self.n or 0) if self.budget is None else self.budget - self.overhead

    def describe(self) -> str:
        """Write the size as the user gave it."""
        return f"n={self.n:.15g}" if self.budget is None else f"budget={self.budget:.15g}"

    @property
    def z(self) -> float:
        """How many standard deviations of cost are held back."""
        return 0.0 if self.probability is None else NormalDist().inv_cdf(self.probability)


@dataclass
class Options:
    """The options that every method has."""

    variables: Variables = None
    weights: Weights = None
    n_min: int | None = None
    max_weight: float | None = None
    fpc: bool = True
    integer: bool = True
    effort: float = 1.0

    def __post_init__(self) -> None:
        if self.variables is not None:
            self.variables = names("variables", self.variables)
        if self.weights is not None:
            self.weights = {
                v: number(f"The weight of {show(v)}", w, "at least 0", lambda x: x >= 0)
                for v, w in by_variable("weights", self.weights).items()
            }
        if self.n_min is not None:
            self.n_min = count("n_min", self.n_min, 0)
        if self.max_weight is not None:
            self.max_weight = number("max_weight", self.max_weight, "at least 1", lambda x: x >= 1)
        self.fpc, self.integer = flag("fpc", self.fpc), flag("integer", self.integer)
        self.effort = number("effort", self.effort, "a number above 0", lambda x: x > 0)

    @property
    def work(self) -> float:
        """The effort that solvers are given."""
        return min(self.effort, _MOST_EFFORT)

    def choose(self, known: Sequence[str]) -> tuple[list[str], Floats]:
        """Return the variables in use, and weights that add up to 1."""
        variables = list(known if self.variables is None else self.variables)
        require_known("variables", variables, known)
        if self.weights is None:
            return variables, np.ones(len(variables)) / max(len(variables), 1)
        require_known("weights", self.weights, variables)
        weights = np.array([self.weights.get(v, 0.0) for v in variables])
        if not weights.any():
            raise StrataError("weights must give some variable a weight above 0.")
        return variables, weights / weights.sum()


def names(argument: str, value: Any) -> list[str]:
    """Return one variable's name, or several, as a list without repeats."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    listed = list(dict.fromkeys(map(str, value if several else [value])))
    if not listed:
        raise StrataError(f"{argument} names no variable.")
    return listed


def by_variable(argument: str, value: Any) -> dict[str, Any]:
    """Return an argument that holds something for each variable."""
    if not isinstance(value, Mapping | pd.Series):
        raise StrataError(f"{argument} must be a dict by variable name, not {show(value)}.")
    return {str(name): item for name, item in value.items()}


def require_known(argument: str, asked: Iterable[str], known: Sequence[str]) -> None:
    """Refuse the names of variables that are not there."""
    if unknown := [name for name in asked if name not in known]:
        raise StrataError(
            f"Unknown variable in {argument}: {few(unknown)}. A variable is the text after "
            "s_, prop_ or num_s_ in a column's name, and those in use are: "
            f"{few(known, 12) or 'none'}."
        )
