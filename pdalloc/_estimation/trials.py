"""Draw a scheme many times, and estimate from every sample.

A batch of samples is stacked into one design, in which each sample has strata and domains of its
own. So the estimator of `estimate` works on all of them at once, and does not know it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups, members, runs
from pdalloc._inputs.intervals import suiting
from pdalloc._selection.scheme import Scheme
from pdalloc._support.progress import counter
from pdalloc._survey.calibration import Auxiliaries, Calibration
from pdalloc._survey.design import SampleDesign
from pdalloc._survey.domains import Domains
from pdalloc._survey.estimator import Divisor, Estimator, Variable
from pdalloc._survey.influence import Layout
from pdalloc._survey.intervals.evidence import Interval
from pdalloc._survey.neighbours import Spread
from pdalloc._survey.raking import Distance, solve, solve_anyhow
from pdalloc._survey.stages import Stage

# Arrays of about this many rows stay in the processor's cache.
_STACKED_ROWS = 100_000
# A calibration's coefficients are solved for as a matrix of samples by samples.
_STACKED_CALIBRATIONS = 100
# Each stratum is drawn from by itself, so far more samples are drawn at once than are stacked.
_DRAWN_UNITS = 8_000_000


class Response(NamedTuple):
    """The chances that each element of the frame responds, and then answers each variable."""

    unit: Floats
    items: list[Floats]


class Question(NamedTuple):
    """One variable, in a set of domains."""

    name: str
    variable: int
    total: bool
    divisor: Divisor | None
    #: Each domain's total of the denominator, or its count, if the sample would know it.
    known: Floats | None


class Table(NamedTuple):
    """A set of domains, and what is asked in them."""

    domain: Ints  # of each element of the frame, or −1
    n_domains: int
    questions: list[Question]
    interval: Interval


@dataclass(frozen=True)
class Experiment:
    """A frame, and the scheme that draws from it."""

    scheme: Scheme
    variables: list[Variable]
    response: Response | None
    #: The frame's columns that each sample is raked to, along with its strata.
    auxiliaries: Auxiliaries | None = None

    def run(self, tables: list[Table], reps: int, rng: np.random.Generator) -> list[list[Floats]]:
        """Return for each question its estimates, lows and highs, each as samples by domains."""
        results = [[np.empty((3, reps, x.n_domains)) for _ in x.questions] for x in tables]
        estimators: list[Estimator | None] = [None] * len(tables)
        for batch, design, sample, element in self._stacks(reps, rng):
            design, variables = self._answers(design, element, rng)
            if self.auxiliaries is not None:
                design = _calibrated(design, self.auxiliaries, Groups.of(sample), element)
            for place, table in enumerate(tables):
                estimator = self._estimator(design, sample, element, table, estimators[place])
                estimators[place], draws = estimator, batch.stop - batch.start
                for question, result in zip(table.questions, results[place], strict=True):
                    known = None if question.known is None else np.tile(question.known, draws)
                    variable = variables[question.variable]
                    asked = replace(estimator, divisor=question.divisor, counts=known)
                    known = known if question.total and variable.x is not None else None
                    with np.errstate(divide="ignore", invalid="ignore"), suiting(question.name):
                        estimate = asked.estimate(variable, total=question.total, known=known)
                    ends = estimate.value, estimate.low, estimate.high
                    result[:, batch] = np.reshape(ends, (3, draws, table.n_domains))
        return results

    def _stacks(
        self, reps: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, SampleDesign, Ints, Ints]]:
        """Yield some samples: their design, and each row's sample and element of the frame."""
        scheme = self.scheme
        stacked = max(int(_STACKED_ROWS / scheme.expected_rows), 1)
        if self.auxiliaries is not None:
            stacked = min(stacked, _STACKED_CALIBRATIONS)
        per_draw = max(
            scheme.probability.sum(), np.bincount(scheme.stratum).max() * (not scheme.is_equal)
        )
        drawn_at_once = max(int(_DRAWN_UNITS / per_draw) // stacked, 1) * stacked
        # One stage of equal probabilities has the same design in every batch.
        is_fixed = scheme.is_equal and scheme.take is None and scheme.coordinates is None
        design = None
        with counter(-(-reps // stacked)) as step:
            for start in range(0, reps, stacked):
                if start % drawn_at_once == 0:
                    drawn = scheme.first_stage(min(drawn_at_once, reps - start), rng)
                units = drawn[start % drawn_at_once :][:stacked]
                element = (
                    units.ravel()
                    if scheme.take is None
                    else scheme.second_stage(units.ravel(), rng)
                )
                if not (is_fixed and design is not None and len(design.weight) == len(element)):
                    design, sample = self._stacked_design(units)
                yield slice(start, start + len(units)), design, sample, element
                step()

    def _stacked_design(self, units: Ints) -> tuple[SampleDesign, Ints]:
        scheme, sample = self.scheme, np.repeat(np.arange(len(units)), units.shape[1])
        units = units.ravel()
        stratum = Groups.of(sample).split(scheme.stratum[units]).codes
        probability, by_size = scheme.probability[units], not scheme.is_equal
        if scheme.take is None:
            stages = [Stage(None, stratum, probability, scheme.is_equal, by_size)]
        else:
            cluster = runs(scheme.take[units])[0]
            fraction = scheme.take[units] / scheme.cluster_sizes[units]
            first = Stage(
                Groups.of(cluster), stratum[cluster], probability[cluster], by_size=by_size
            )
            stages, sample = [first, Stage(None, cluster, fraction[cluster])], sample[cluster]
        weight = 1 / np.prod([stage.probability for stage in stages], axis=0)
        design = SampleDesign(tuple(stages), weight, np.ones(len(weight), dtype=bool))
        if scheme.coordinates is None:
            return design, sample
        spread = Spread(
            scheme.coordinates[:, units].T, np.arange(len(units)), scheme.ranks is not None
        )
        return replace(design, spread=spread), sample

    def _answers(
        self, design: SampleDesign, element: Ints, rng: np.random.Generator
    ) -> tuple[SampleDesign, list[Variable]]:
        """Return the design after any nonresponse, and the values that were given."""
        variables = [variable.at(element) for variable in self.variables]
        if self.response is None:
            return design, variables
        for variable, rate in zip(variables, self.response.items, strict=True):
            variable.y[rng.random(len(element)) >= rate[element]] = np.nan
        responded = rng.random(len(element)) < self.response.unit[element]
        return design if responded.all() else design.after_nonresponse(responded), variables

    def _estimator(
        self,
        design: SampleDesign,
        sample: Ints,
        element: Ints,
        table: Table,
        last: Estimator | None,
    ) -> Estimator:
        domain, draws = table.domain[element], int(sample[-1]) + 1
        codes = sample * table.n_domains + np.maximum(domain, 0)
        inside = (domain >= 0) & design.responded
        if last is not None and last.respondents.design is design:
            before = last.respondents
            if (
                np.array_equal(before.layout.column.codes, codes)
                and (before.inside == inside).all()
            ):
                return last  # It has worked out its cells and degrees of freedom already.
        domains = Domains(design, Layout(Groups(codes, draws * table.n_domains)), inside, "average")
        return Estimator(domains, table.interval)


def _calibrated(
    design: SampleDesign, frame: Auxiliaries, sample: Groups, element: Ints
) -> SampleDesign:
    """Rake each of the stacked samples to the frame's totals."""
    margins = [sample.split(margin.codes[element]) for margin in frame.margins]
    x = Auxiliaries(margins, [amount[element] for amount in frame.amounts]).matrix(sample=sample)
    totals = []
    for margin, whole in zip(margins, frame.margins, strict=True):
        # `calibrate` would refuse a sample that lacks a class. Here the others make up for it.
        counts = whole.sizes[whole.codes[element[margin.member]]].astype(float)
        counts *= margin.sum(design.weight) > 0
        of_class = Groups(sample.codes[margin.member], sample.count)
        totals.append(counts * len(whole.codes) / of_class.total(counts).clip(1))
    totals += [np.full(sample.count, amount.sum()) for amount in frame.amounts]
    wanted = np.concatenate(totals)
    factor = solve(x, design.weight, wanted, Distance())
    if factor is None:
        factor = np.empty(len(element))
        for rows in members(sample.codes):
            own = np.unique(x[rows].indices)
            factor[rows] = solve_anyhow(
                x[rows][:, own], design.weight[rows], wanted[own], Distance()
            )
    return design.after(Calibration(None, design.weight, factor, x))
