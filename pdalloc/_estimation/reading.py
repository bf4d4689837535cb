"""From a sample's table to the design that `_survey` estimates with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._estimation import checks
from pdalloc._estimation.stated import (
    Stated,
    StatedCalibration,
    StatedResponse,
    StatedStage,
    read_stated,
)
from pdalloc._inputs import steps
from pdalloc._inputs.steps import Method, column
from pdalloc._support.errors import StrataError
from pdalloc._survey.calibration import Calibration
from pdalloc._survey.design import SampleDesign
from pdalloc._survey.gross_sample import Absent, gross_sample
from pdalloc._survey.neighbours import Spread
from pdalloc._survey.nonresponse import Nonresponse
from pdalloc._survey.replicates import Replicates
from pdalloc._survey.stages import Stage
from pdalloc._survey.steps import Step

# Weights that add up to this many times what they should are on another scale, and not just noisy.
_OTHER_SCALE = 2


@dataclass(frozen=True)
class Sample:
    """A checked sample. The design's rows are the table's, and then any placeholders."""

    stated: Stated
    design: SampleDesign
    row: Ints  # the table's row that each of the design's is, or is modelled on

    def where(self, marked: Flags | Ints) -> str:
        """Name the strata of some of the design's rows."""
        return self.stated.columns.where(self.row[marked])

    def known_counts(self, domain: Groups, inside: Flags) -> Floats | None:
        """Return each domain's elements in the population, if it is of whole strata that say so."""
        stated, first = self.stated, self.stated.stages[0]
        if first.strata.count < stated.columns.constant(steps.STRATA) and stated.responses:
            return None  # Other strata stand for those that had no respondent.
        if first.method is Method.WAVES:
            return None
        if len(stated.stages) > 1 and steps.ELEMENTS in stated.columns:
            parts, count = first.strata, stated.columns.numbers(steps.ELEMENTS, sign=">=0")
        elif len(stated.stages) == 1 and first.method.has_population:
            # A stratum's certain units may be a domain apart from the rest.
            certain = first.probability >= 1
            parts = first.strata.split(certain.astype(np.intp))
            count = np.where(certain, first.n_certain, first.size - first.n_certain)
            is_alone = parts.sizes[parts.codes] == first.strata.sizes[first.strata.codes]
            count = np.where(is_alone, first.size, count)
        else:
            return None
        code = np.where(inside, domain.codes, -1)
        if parts.varies(code).any() or not count.all():
            return None
        if first.method.is_declared:  # Weights that were rescaled are not of that population.
            excess = stated.weight.sum() / count[parts.member].sum()
            if not 1 / _OTHER_SCALE < excess < _OTHER_SCALE:
                return None
        member = parts.member
        return np.bincount(domain.codes[member], (count * inside)[member], domain.count).astype(
            float
        )


def read_sample(table: pd.DataFrame, *, replicates: bool = True) -> Sample:
    """Check that a sample is whole, and return its design, with or without any `replicates`."""
    stated = read_stated(table)
    checks.require_whole(stated)
    design = SampleDesign(
        _steps(stated),
        stated.weight,
        np.ones(len(table), dtype=bool),
        _item_classes(stated),
        read_replicates(stated) if replicates else None,
        _spread(stated),
    )
    absences = [] if design.replicates is not None else _absences(stated)
    return Sample(stated, *gross_sample(design, absences))


def _steps(stated: Stated) -> tuple[Step, ...]:
    stages, everyone = stated.stages, np.ones(len(stated.weight), dtype=bool)
    is_simple = len(stages) == 1 and stages[0].method is not Method.BY_SIZE
    # A declared sample is simple only if its weights say so.
    is_simple = is_simple and not (
        stages[0].method.is_declared and stages[0].strata.varies(_first_weight(stated)).any()
    )

    def units(stage: StatedStage) -> Groups | None:
        return None if stage is stages[-1] else stage.units

    made: list[Step] = []
    for step in stated.steps:
        if isinstance(step, StatedStage):
            by_size = step.method is Method.BY_SIZE
            chances = step.strata.codes, step.probability
            made.append(Stage(units(step), *chances, is_simple, by_size, _rounding(step)))
        elif isinstance(step, StatedResponse):
            responding, joins = units(stages[step.stage]), step.method is Method.COLLAPSED
            weights = step.start * step.amount, step.factor
            # Clusters that respond are few, and are corrected for that as a simple sample is.
            is_few = is_simple or (step.stage == 0 and responding is not None)
            made.append(Nonresponse(responding, *weights, step.classes, everyone, is_few, joins))
        elif isinstance(step, StatedCalibration):
            x, are_shares = step.auxiliaries, step.method is Method.CALIBRATION_TO_SHARES
            weights, n_shares = (step.start, step.factor), x.n_classes * are_shares
            made.append(
                Calibration(
                    units(stages[step.stage]), *weights, x.matrix(), n_shares, step.household
                )
            )
    return tuple(made)


def _rounding(stage: StatedStage) -> Floats | None:
    """Return φ·(1 − φ), for φ the fraction in the expected size of the strata up to each row's."""
    if stage.method is not Method.ROUNDED:
        return None
    fraction = np.cumsum((stage.size * stage.probability)[stage.strata.member]) % 1
    return np.asarray(fraction * (1 - fraction))[stage.strata.codes]


def _spread(stated: Stated) -> Spread | None:
    columns = stated.columns
    if steps.SPREAD not in columns or len(stated.stages) > 1:
        return None
    numbers = range(1, int(columns.constant(steps.SPREAD)) + 1)
    coordinates = np.column_stack(
        [columns.numbers(column("spread", j), sign="any") for j in numbers]
    )
    return Spread(coordinates, stated.stages[0].units.codes, steps.ORDERED in columns)


def _first_weight(stated: Stated) -> Floats:
    return stated.adjustments[0].start if stated.adjustments else stated.weight


def _item_classes(stated: Stated) -> Ints | None:
    """Return the classes for missing values: those of the rows' last reweighting, or the strata."""
    if stated.responses and stated.responses[-1].stage == len(stated.stages) - 1:
        return stated.responses[-1].classes
    first = stated.stages[0]
    return first.strata.codes if first.method.is_declared else None


def _absences(stated: Stated) -> list[Absent]:
    absences = [
        Absent(stage, response.step - 1, lost.astype(np.intp))
        for response in stated.responses
        for stage, lost in enumerate(response.lost)
    ]
    return absences + [
        Absent(k, following.step - 1, stated.empty(k).astype(np.intp))
        for k, following in enumerate(stated.stages[1:])
    ]


def read_replicates(stated: Stated) -> Replicates | None:
    """Return a sample's replicate weights, if it has any."""
    columns = stated.columns
    if steps.REPLICATES not in columns:
        return None
    numbers = range(1, int(columns.constant(steps.REPLICATES)) + 1)
    weights = [columns.numbers(column("replicate", r), sign="any") for r in numbers]
    excess = np.median([weight.sum() for weight in weights]) / stated.weight.sum()
    if not 1 / _OTHER_SCALE < excess < _OTHER_SCALE:
        raise StrataError(
            f"The replicate weights add up to about {excess:.3g} times what design_weight does, "
            "and must be on its scale. If they are factors, multiply them by the weight before "
            "declare."
        )
    if column("scale") in columns:
        scale = np.full(len(numbers), columns.constant(column("scale")))
    else:
        scale = np.array([columns.numbers(column("scale", r), sign=">=0")[0] for r in numbers])
    return Replicates(weights, scale, columns.constant(steps.DF), stated.stages[-1].units.codes)
