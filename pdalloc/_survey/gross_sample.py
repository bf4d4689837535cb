"""Put back the units that were drawn and have no rows: nonrespondents, and empty clusters.

The variance needs them, though not their values: a nonrespondent counts with its class's mean, and
an empty cluster with 0. A sample states how many each stratum had. Each gets a placeholder, with
the weight, probability and class of a unit that is there. Where a stratum has one weight and one
class, that is exact. Elsewhere a respondent with the factor f stands for f − 1 of them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups, in_order, runs
from pdalloc._survey.design import SampleDesign
from pdalloc._survey.nonresponse import Nonresponse
from pdalloc._survey.stages import Stage
from pdalloc._survey.steps import Adjustment, Step

# Added to f − 1, so that a stratum has placeholders even if none of its weights was raised.
_TINY = 1e-6
# Keeps evenly spaced points off the edges between units, where rounding error would decide.
_OFF_CENTRE = 0.5 - 1e-7


class Absent(NamedTuple):
    """The units that one stage lost at one step."""

    stage: int  # among the stages
    step: int  # among all steps. An empty cluster leaves at the stage that finds it so.
    number: Ints  # in each row's stratum; at the first stage, without certain units


def gross_sample(design: SampleDesign, absences: list[Absent]) -> tuple[SampleDesign, Ints]:
    """Return the design with placeholders after its rows, and the row that each is modelled on."""
    row = np.arange(len(design.weight))
    absences = [absent for absent in absences if absent.number.any()]
    if not absences:
        return design, row
    left_at = np.full(len(row), len(design.steps))
    # The first stage's strata, and then each stage's units, which are the next one's strata.
    levels = [design.stages[0].stratum]
    levels += [row if stage.units is None else stage.units.codes for stage in design.stages]
    # Undo the latest step first, and fill clusters before they are copied.
    for absent in sorted(absences, key=lambda absent: (-absent.step, -absent.stage)):
        units = Groups.of(levels[absent.stage + 1])
        models = _models(design, absent, row, levels[absent.stage], units)
        if not len(models):
            continue
        copy, place = runs(units.sizes[models])
        starts = np.cumsum(units.sizes) - units.sizes
        rows = units.member if units.count == len(row) else np.argsort(units.codes, kind="stable")
        copied = rows[starts[models][copy] + place]
        for depth, codes in enumerate(levels):
            new = codes[copied]
            if depth > absent.stage:
                new = codes.max() + 1 + Groups.of(copy).split(new).codes
            levels[depth] = np.append(codes, new)
        row = np.append(row, row[copied])
        left_at = np.append(left_at, np.full(len(copied), absent.step))

    responded = left_at == len(design.steps)
    classes = None if design.response_class is None else design.response_class[row]
    steps = _steps_at(design, row, levels, left_at)
    spread = design.spread and design.spread.at(row)
    return SampleDesign(
        steps, design.weight[row] * responded, responded, classes, None, spread
    ), row


def _models(design: SampleDesign, absent: Absent, row: Ints, stratum: Ints, units: Groups) -> Ints:
    """Pick a unit for each one that is absent, evenly through its stratum's classes and weights."""
    weight, classes, stands_for = design.weight, np.zeros(len(design.weight)), np.ones(units.count)
    step = design.steps[absent.step]
    if isinstance(step, Nonresponse):
        weight, classes = step.start, step.response_class.astype(float)
        stands_for = units.sum(step.factor[row] - 1 + _TINY) / units.sizes
    probability = design.stages[absent.stage].probability[row[units.member]]
    # Equal weights stay equal in 32 bits, whatever last digits a file has changed.
    keys = [probability, units.sum(weight[row]), units.sum(classes[row]) / units.sizes]
    strata = Groups.of(stratum[units.member])
    keys = [key.astype(np.float32) for key in keys]
    order = in_order(strata.codes, strata.count)
    if telling := [key for key in keys if strata.varies(key).any()]:
        order = np.lexsort([*telling, strata.codes])
    if absent.stage == 0:
        order = order[probability[order] < 1]
    if not len(order):
        return order
    strata = Groups.of(np.cumsum(np.diff(strata.codes[order], prepend=-1) > 0) - 1)
    wanted = absent.number[row[units.member[order[strata.member]]]]
    return order[_systematic(strata, stands_for[order], wanted)]


def _systematic(strata: Groups, measure: Floats, wanted: Ints) -> Ints:
    """Return so many items of each stratum, which stand in order, evenly spaced by `measure`."""
    ends = np.cumsum(measure / strata.total(measure))
    stratum, place = runs(wanted)
    return np.searchsorted(ends, stratum + (place + _OFF_CENTRE) / wanted[stratum])


def _steps_at(
    design: SampleDesign, row: Ints, levels: list[Ints], left_at: Ints
) -> tuple[Step, ...]:
    steps: list[Step] = []
    depth, units = 0, None
    for number, step in enumerate(design.steps):
        if isinstance(step, Stage):
            units = None if step.units is None else Groups.of(levels[depth + 1])
            steps.append(replace(step.at(row, units), stratum=levels[depth]))
            depth += 1
        elif isinstance(step, Adjustment):
            steps.append(step.at(row, units).among(left_at >= number, left_at > number))
    return tuple(steps)
