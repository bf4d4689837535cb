"""Read the steps that a sample's columns state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._estimation import legacy
from pdalloc._estimation.columns import Columns, Sign
from pdalloc._inputs import steps
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.steps import Method, column
from pdalloc._support.errors import StrataError
from pdalloc._support.numbers import floats
from pdalloc._survey.calibration import Auxiliaries


@dataclass(frozen=True)
class StatedStage:
    """A stage's columns. Arrays have a value for each row."""

    step: int
    method: Method
    strata: Groups
    units: Groups
    size: Floats  # of the stratum; infinite if the stage is with replacement
    n: Floats
    probability: Floats
    n_certain: Floats  # of those n

    def count(self, marked: Flags | bool = True) -> Floats:
        """Count the units that have marked rows in each row's stratum."""
        first = self.units.member
        counted = np.ones(len(first)) if marked is True else self.units.sum(np.asarray(marked)) > 0
        in_stratum = np.bincount(self.strata.codes[first], counted, self.strata.count)
        return np.asarray(in_stratum[self.strata.codes], dtype=float)

    @property
    def needs_placeholder(self) -> Flags | bool:
        """Mark the units whose absence bears on the variance: all but certain primary units."""
        return self.probability < 1 if self.step == 1 else True


@dataclass(frozen=True)
class StatedAdjustment:
    """A step that multiplied each weight by a factor."""

    step: int
    method: Method
    start: Floats
    factor: Floats
    stage: int  # the place among the stages of that whose units were adjusted


@dataclass(frozen=True)
class StatedResponse(StatedAdjustment):
    """An adjustment for nonresponse."""

    classes: Ints
    lost: list[Floats]  # at each stage so far, the stratum's units that it left without rows
    amount: Floats | float  # the factor kept the weighted total of this, which is usually 1


@dataclass(frozen=True)
class StatedCalibration(StatedAdjustment):
    """A calibration."""

    auxiliaries: Auxiliaries
    household: Ints | None


@dataclass(frozen=True)
class Stated:
    """A sample's rows, and all that its columns say of them."""

    columns: Columns
    weight: Floats  # NaN for a reserve
    reserve: Flags  # whether a row is a reserve that has no weight yet
    steps: list[StatedStage | StatedAdjustment]

    @cached_property
    def stages(self) -> list[StatedStage]:
        """The stages, outermost first."""
        return [step for step in self.steps if isinstance(step, StatedStage)]

    @cached_property
    def responses(self) -> list[StatedResponse]:
        """The adjustments for nonresponse."""
        return [step for step in self.steps if isinstance(step, StatedResponse)]

    @cached_property
    def adjustments(self) -> list[StatedAdjustment]:
        """All the steps that changed weights."""
        return [step for step in self.steps if isinstance(step, StatedAdjustment)]

    @property
    def probability(self) -> Floats:
        """Each row's probability of being drawn; 0 with replacement."""
        return np.asarray(np.prod([stage.probability for stage in self.stages], axis=0))

    @property
    def has_own_replicates(self) -> bool:
        """Whether `replicates` made the replicate weights, from the stages that are stated."""
        return steps.RESAMPLING in self.columns

    @property
    def is_adjusted(self) -> bool:
        """Whether the weights were adjusted after the last stage."""
        return not isinstance(self.steps[-1], StatedStage)

    def lost(self, stage: int) -> Floats:
        """Count the units of each row's stratum at a stage that nonresponse left without rows."""
        counts = [step.lost[stage] for step in self.responses if step.stage >= stage]
        return np.asarray(sum(counts, np.zeros(len(self.weight))))

    def empty(self, place: int) -> Floats:
        """Count the uncertain clusters of each row's stratum that were drawn and had no rows."""
        stage = self.stages[place]
        drawn = stage.n - stage.n_certain if place == 0 else stage.n
        return np.maximum(drawn - self.lost(place) - stage.count(stage.needs_placeholder), 0)


def read_stated(sample: pd.DataFrame) -> Stated:
    """Read a sample's design columns. `checks` says whether its rows still agree with them."""
    if not isinstance(sample, pd.DataFrame):
        raise StrataError(
            f"The sample must be a pandas DataFrame, not {type(sample).__name__}. Convert it: "
            ".to_pandas() in Polars (after .collect(), if lazy), .df() in DuckDB, or .toPandas() "
            "in Spark."
        )
    require_frame(sample, "The sample")
    columns = Columns(sample)
    columns.require(steps.WEIGHT)
    reserve = np.zeros(len(sample), dtype=bool)
    if "release_order" in sample:
        reserve = (floats(sample["release_order"])[0] > 0) & sample[steps.WEIGHT].isna().to_numpy()
    if legacy.governs(sample):
        columns = Columns(sample, legacy.stated_columns(columns, reserve))

    stated: list[StatedStage | StatedAdjustment] = []
    stages: list[StatedStage] = []
    sign: Sign = ">0"
    for step in range(1, int(columns.constant(steps.STEPS)) + 1):
        method = _method(columns, step)
        if method.is_stage:
            strata = stages[-1].units if stages else Groups.of(columns.codes(steps.STRATUM))
            stages.append(_stage(columns, step, method, strata))
            stated.append(stages[-1])
            sign = ">=0" if method.is_declared else sign
        elif method in (Method.NONRESPONSE, Method.COLLAPSED):
            stated.append(_response(columns, step, method, stages))
        else:
            stated.append(_calibration(columns, step, method, len(stages) - 1))
            sign = "any"
    return Stated(columns, columns.numbers(steps.WEIGHT, reserve, sign=sign), reserve, stated)


def _method(columns: Columns, step: int) -> Method:
    name = column("method", step)
    code = columns.constant(name)
    if code not in list(Method) or (step == 1 and not Method(int(code)).is_stage):
        raise StrataError(
            f"{name} is {code:g}, which this release of pdalloc does not know there. Put back what "
            "the column held, or upgrade pdalloc if a later release wrote it."
        )
    return Method(int(code))


def _stage(columns: Columns, step: int, method: Method, strata: Groups) -> StatedStage:
    units = strata.split(columns.codes(column("unit", step)))
    n = columns.numbers(column("n", step))
    size = columns.numbers(column("size", step)) if method.has_population else np.inf * n
    if method.has_probabilities:
        probability = columns.numbers(column("prob", step))
        n_certain = columns.numbers(column("certain", step), sign=">=0")
    else:
        probability, n_certain = n / size, n * (n >= size)
    if (over := probability > 1).any():
        raise StrataError(
            f"The design columns of step {step} give a probability above 1 in "
            f"{columns.where(over)}. Put back what they held."
        )
    return StatedStage(step, method, strata, units, size, n, probability, n_certain)


def _response(
    columns: Columns, step: int, method: Method, stages: list[StatedStage]
) -> StatedResponse:
    start = columns.numbers(column("start", step), sign="any")
    factor, classes = columns.numbers(column("factor", step)), columns.codes(column("class", step))
    lost = [columns.numbers(column("lost", step, stage.step), sign=">=0") for stage in stages]
    amount = columns.numbers(column("amount", step)) if column("amount", step) in columns else 1.0
    return StatedResponse(step, method, start, factor, len(stages) - 1, classes, lost, amount)


def _calibration(columns: Columns, step: int, method: Method, stage: int) -> StatedCalibration:
    start, factor, n_margins, n_amounts = (
        columns.numbers(column(kind, step), sign="any")
        for kind in ("start", "factor", "margins", "amounts")
    )
    margins, amounts = (range(1, int(count[0]) + 1) for count in (n_margins, n_amounts))
    auxiliaries = Auxiliaries(
        [Groups.of(columns.codes(column("class", step, j))) for j in margins],
        [columns.numbers(column("amount", step, j), sign="any") for j in amounts],
    )
    # Units are numbered from 1, and are all 0 if each row had a factor of its own.
    has_households = columns.numbers(column("unit", step), sign=">=0").any()
    household = columns.codes(column("unit", step)) if has_households else None
    return StatedCalibration(step, method, start, factor, stage, auxiliaries, household)
