"""``df.strata``: every public function as a method."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import pandas as pd

from pdalloc import plot
from pdalloc._anticipation.anticipate import anticipate
from pdalloc._estimation.calibrate import calibrate
from pdalloc._estimation.change import change
from pdalloc._estimation.declare import declare
from pdalloc._estimation.estimate import estimate
from pdalloc._estimation.replicates import replicates
from pdalloc._estimation.reweight import reweight
from pdalloc._frames.drawing.attach import attach
from pdalloc._frames.drawing.sample import sample
from pdalloc._frames.strata.label import label
from pdalloc._frames.tabulation.tabulate import tabulate
from pdalloc._methods.allocate import allocate
from pdalloc._methods.compromise import compromise
from pdalloc._methods.evaluate import evaluate
from pdalloc._methods.fuzzy import fuzzy
from pdalloc._methods.min_cost import min_cost
from pdalloc._methods.mixed import mixed
from pdalloc._methods.payoff import payoff
from pdalloc._methods.pilots import pool
from pdalloc._methods.shrink import shrink
from pdalloc._methods.two_stage import two_stage
from pdalloc._methods.validate import validate
from pdalloc._reports.compare import compare
from pdalloc._reports.curves import frontier, tradeoff
from pdalloc._reports.groups import groups
from pdalloc._reports.precision import precision
from pdalloc._reports.quotas import quotas
from pdalloc._reports.report import report
from pdalloc._reports.sensitivity import sensitivity
from pdalloc._reports.simulate import simulate
from pdalloc._reports.summary import summary
from pdalloc._reports.workbook import to_excel
from pdalloc._stratify.stratify import stratify

_P = ParamSpec("_P")
_R = TypeVar("_R")


class _Holder:
    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame


def _method(
    function: Callable[Concatenate[pd.DataFrame, _P], _R],
) -> Callable[Concatenate[_Holder, _P], _R]:
    """Turn a function of a frame into a method with the same signature and docstring."""

    @functools.wraps(function)
    def method(self: _Holder, /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        return function(self._frame, *args, **kwargs)

    return method


class Plots(_Holder):
    """``df.strata.plot``: the functions of `pdalloc.plot`."""

    allocation = _method(plot.allocation)
    boundaries = _method(plot.boundaries)
    precision = _method(plot.precision)
    frontier = _method(plot.frontier)
    tradeoff = _method(plot.tradeoff)
    compare = _method(plot.compare)
    estimates = _method(plot.estimates)


@pd.api.extensions.register_dataframe_accessor("strata")
class Strata(_Holder):
    """The ``df.strata`` accessor. Call ``Strata(df)`` to have its methods type-checked."""

    validate = _method(validate)
    allocate = _method(allocate)
    compromise = _method(compromise)
    mixed = _method(mixed)
    min_cost = _method(min_cost)
    evaluate = _method(evaluate)
    report = _method(report)
    summary = _method(summary)
    precision = _method(precision)
    quotas = _method(quotas)
    groups = _method(groups)
    anticipate = _method(anticipate)
    stratify = _method(stratify)
    tabulate = _method(tabulate)
    label = _method(label)
    sample = _method(sample)
    attach = _method(attach)
    declare = _method(declare)
    reweight = _method(reweight)
    calibrate = _method(calibrate)
    replicates = _method(replicates)
    estimate = _method(estimate)
    change = _method(change)
    two_stage = _method(two_stage)
    pool = _method(pool)
    shrink = _method(shrink)
    payoff = _method(payoff)
    fuzzy = _method(fuzzy)
    compare = _method(compare)
    frontier = _method(frontier)
    tradeoff = _method(tradeoff)
    simulate = _method(simulate)
    sensitivity = _method(sensitivity)
    to_excel = _method(to_excel)

    @property
    def plot(self) -> Plots:
        """Figures of this plan or report."""
        return Plots(self._frame)
