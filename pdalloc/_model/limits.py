"""Precision targets as limits on variances."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._engine.problem import Terms
from pdalloc._inputs.intervals import LEVEL
from pdalloc._inputs.record import Target
from pdalloc._inputs.targets import MEASURES, interval_of, standard_errors_in
from pdalloc._model.design import Design
from pdalloc._model.estimates import Estimates
from pdalloc._model.margins import Expected, expected
from pdalloc._survey.intervals.evidence import Interval, Name, Side


@dataclass(frozen=True)
class Limits:
    """The targets on one set of domains, an entry for each domain and variable that each covers."""

    estimates: Estimates
    of: str
    source: Ints  # the target's place in the user's list
    code: Ints
    variable: Ints
    measure: Ints  # in MEASURES
    target: Floats
    level: Floats
    per_se: Floats  # the measure is the standard error times this; NaN if it is not defined
    #: With another interval than the normal one, all are margins, and `per_se` is a first guess.
    interval: Name = "normal"
    side: Side = "both"

    @property
    def is_normal(self) -> bool:
        """Whether each target is just a limit on a variance."""
        return self.interval == "normal"

    def pick(self, values: Floats) -> Floats:
        """Return each entry's value, from values laid out as domains by variables."""
        return values[self.code, self.variable]

    def pick_from_block(self, values: Floats | Flags) -> Floats:
        """Return each entry's value, from values laid out as the engine's block of terms is."""
        by_pair = values.reshape(-1, self.estimates.shape[1])
        return self.pick(by_pair[self.estimates.domains.places].astype(float))

    @property
    def covered(self) -> Flags:
        """Which domains and variables have a target."""
        marked = np.zeros(self.estimates.shape, dtype=bool)
        marked[self.code, self.variable] = True
        return marked

    @property
    def relative(self) -> Flags:
        """Which entries are CVs."""
        return np.asarray(self.measure == MEASURES.index("cv"))

    @property
    def are_margins(self) -> Flags:
        """Which entries are margins of error."""
        return np.asarray(self.measure == MEASURES.index("moe"))

    @property
    def variance(self) -> Floats:
        """The largest variance that meets each target."""
        return (self.target / self.per_se) ** 2

    def met_by(self, variances: Floats) -> Flags:
        """Say which targets hold, given a variance for each."""
        # The engine is granted one tolerance, and the way back from its terms another.
        return variances <= self.variance * (1 + 2 * TOLERANCE)

    def met(self, sizes: Floats) -> Flags:
        """Say which targets hold at the given sizes."""
        if self.is_normal:
            return self.met_by(self.pick(self.estimates.variances(sizes)))
        return np.asarray(self.reached(sizes) <= self.target * (1 + TOLERANCE))

    def reached(self, sizes: Floats) -> Floats:
        """Return each entry's measure at the given sizes."""
        if self.is_normal:
            return np.sqrt(self.pick(self.estimates.variances(sizes))) * self.per_se
        return self.margins(expected(self.estimates, self.of, sizes))

    def by_interval(self) -> Iterator[tuple[Interval, int, Flags]]:
        """Yield each interval and variable, and mark the entries that have both."""
        for level, j in np.unique(np.column_stack([self.level, self.variable]), axis=0):
            entries = (self.level == level) & (self.variable == j)
            yield Interval(self.interval, float(level), self.side), int(j), entries

    def margins(self, outlook: list[Expected], enlarged: float = 1.0) -> Floats:
        """Return each entry's margin under its interval."""
        margins = np.empty(len(self.target))
        for interval, j, entries in self.by_interval():
            margins[entries] = outlook[j].margins(interval, enlarged)[self.code[entries]]
        return margins

    def reported(self, outlook: list[Expected]) -> Floats:
        """Return the margin that `estimate` can be expected to give for each entry."""
        margins = np.empty(len(self.target))
        for interval, j, entries in self.by_interval():
            margins[entries] = outlook[j].reported(interval)[self.code[entries]]
        return margins

    def held_to(self, variance: Floats) -> "Limits":
        """Return plain limits on the entries' variances, or on the least that can be reached."""
        least = self.pick(self.estimates.variances(self.estimates.design.largest))
        se, ones = np.sqrt(np.fmax(variance, least)), np.ones(len(least))
        measure = np.full(len(least), MEASURES.index("se"))
        return replace(self, measure=measure, target=se, per_se=ones, interval="normal")

    @cached_property
    def best(self) -> Floats:
        """Each entry's measure with every stratum at its upper bound."""
        return self.reached(self.estimates.design.largest)

    @cached_property
    def reachable(self) -> Flags:
        """Which targets those sizes meet, by the very sums that `terms` gives the engine."""
        if not self.is_normal:
            return self.met(self.estimates.design.largest)
        floors = self.pick(self.estimates.summed_shares(self.estimates.design.largest))
        return _level(self.variance, self.pick(self.estimates.inflation)) >= floors

    def require_defined(self) -> None:
        """Refuse an entry whose estimate or CV is not defined, or for which columns are lacking."""
        self.estimates.require(self.covered)
        if self.relative.any():
            self.estimates.values_for_cv(self.only(self.relative).covered)

    def on(self, design: Design) -> "Limits":
        """Return the same limits, on a design that has other variances."""
        estimates = self.estimates
        return replace(self, estimates=design.estimates(estimates.domains, estimates.estimands))

    def only(self, kept: Flags) -> "Limits":
        """Return some of the entries."""
        names = ("source", "code", "variable", "measure", "target", "level", "per_se")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    @property
    def tightest(self) -> Floats:
        """The strictest variance for each domain and variable, NaN where there is none."""
        strictest = np.full(self.estimates.shape, np.nan)
        np.fmin.at(strictest, (self.code, self.variable), self.variance)
        return strictest

    @property
    def levels(self) -> Floats:
        """The largest summed shares for each domain and variable, NaN where there is no target."""
        return _level(self.tightest, self.estimates.inflation)

    def terms(self) -> Terms:
        """State the limits for the engine, in one stage."""
        return self.estimates.terms(self.levels)


def _level(variance: Floats, inflation: Floats) -> Floats:
    """Return the largest summed shares that count as giving a variance."""
    return variance / inflation * (1 + TOLERANCE)


def limits_of(design: Design, targets: list[Target], *, undefined: bool = False) -> list[Limits]:
    """Expand targets that fit the design's table over their variables and domains.

    The CV of an estimate of 0, or a ratio over 0, is refused. With `undefined` it is never met.
    """
    sources: dict[tuple[Hashable, ...], dict[tuple[str, Interval], list[int]]] = {}
    for source, target in enumerate(targets):
        interval = interval_of(target)
        if (interval.name, interval.side) == ("normal", "both"):
            interval = interval._replace(level=LEVEL)  # These share their terms, at any level.
        by_kind = sources.setdefault(tuple(target.get("by", ())), {})
        by_kind.setdefault((target.get("of", "mean"), interval), []).append(source)
    limits = []
    for by, by_kind in sources.items():
        domains = design.domains(by)
        for (of, interval), own in by_kind.items():
            estimates = design.estimates(domains, design.totals if of == "total" else None)
            expanded = _expand(estimates, of, targets, own, undefined)
            limits.append(replace(expanded, interval=interval.name, side=interval.side))
    return limits


def _expand(
    estimates: Estimates, of: str, targets: list[Target], sources: list[int], undefined: bool
) -> Limits:
    shape, variables = estimates.shape, estimates.design.variables
    slots = np.arange(shape[0] * shape[1]).reshape(shape)
    covered, stated = [], []
    for source in sources:
        target = targets[source]
        codes = estimates.domains.find(target["domain"]) if "domain" in target else slice(None)
        columns = variables.index(target["variable"]) if "variable" in target else slice(None)
        covered.append(np.ravel(slots[codes, columns]))
        kind = next(k for k, name in enumerate(MEASURES) if name in target)
        level = target.get("level", LEVEL)
        stated.append((source, kind, target[MEASURES[kind]], level, standard_errors_in(target)))
    source, kind, value, level, per_se = np.repeat(stated, [len(c) for c in covered], axis=0).T
    code, variable = np.divmod(np.concatenate(covered), shape[1])
    source, kind = source.astype(np.intp), kind.astype(np.intp)
    limits = Limits(estimates, of, source, code, variable, kind, value, level, per_se)
    void = _undefined(limits) if undefined else np.zeros(len(code), dtype=bool)
    limits.only(~void).require_defined()
    if (relative := limits.relative & ~void).any():
        per_se[relative] = 1 / np.abs(limits.pick(estimates.values)[relative])
    return replace(limits, per_se=np.where(void, np.nan, per_se))


def _undefined(limits: Limits) -> Flags:
    """Say which entries are of a ratio over 0, or are the CV of an estimate of 0."""
    estimates = limits.estimates
    # A ratio that is known in no domain lacks columns, and that is always refused.
    void = np.isnan(limits.pick(estimates.divisors))
    void &= ~np.asarray(estimates.unknown.all(axis=0))[limits.variable]
    if limits.relative.any():
        void |= limits.relative & (limits.pick(estimates.values) == 0)
    return np.asarray(void)
