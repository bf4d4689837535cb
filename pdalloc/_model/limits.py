"""Precision targets as limits on variances."""

from dataclasses import dataclass

import numpy as np

from pdalloc._engine.arrays import Flags, Floats, Ints
from pdalloc._engine.problem import Terms
from pdalloc._engine.tolerances import TOLERANCE
from pdalloc._inputs.record import Target
from pdalloc._inputs.targets import LEVEL, MEASURES, standard_errors_in
from pdalloc._model.design import Design, Estimates


@dataclass(frozen=True)
class Limits:
    """The targets on one set of domains, an entry for each domain and variable that each covers."""

    estimates: Estimates
    source: Ints  # the target's place in the user's list
    code: Ints
    variable: Ints
    measure: Ints  # in MEASURES
    target: Floats
    level: Floats
    per_se: Floats  # the measure is the standard error times this

    def pick(self, values: Floats) -> Floats:
        """Return each entry's value, from values laid out as domains by variables."""
        return values[self.code, self.variable]

    @property
    def relative(self) -> Flags:
        """Which entries are CVs."""
        return np.asarray(self.measure == MEASURES.index("cv"))

    @property
    def variance(self) -> Floats:
        """The largest variance that meets each target."""
        return (self.target / self.per_se) ** 2

    def met_by(self, variances: Floats) -> Flags:
        """Say which targets hold, given a variance for each."""
        # The engine is granted one tolerance, and the way back from its terms another.
        return variances <= self.variance * (1 + 2 * TOLERANCE)

    @property
    def tightest(self) -> Floats:
        """The strictest variance for each domain and variable, NaN where there is none."""
        strictest = np.full(self.estimates.shape, np.nan)
        np.fmin.at(strictest, (self.code, self.variable), self.variance)
        return strictest

    def terms(self) -> Terms:
        """State the limits for the engine."""
        return self.estimates.terms(self.tightest / self.estimates.inflation * (1 + TOLERANCE))


def limits_of(design: Design, targets: list[Target]) -> list[Limits]:
    """Expand targets that fit the design's table over their variables and domains."""
    sources: dict[tuple[object, ...], list[int]] = {}
    for source, target in enumerate(targets):
        sources.setdefault(tuple(target.get("by", ())), []).append(source)
    return [
        _expand(design.estimates(design.domains(by)), targets, own) for by, own in sources.items()
    ]


def _expand(estimates: Estimates, targets: list[Target], sources: list[int]) -> Limits:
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
    if (relative := kind == MEASURES.index("cv")).any():
        at = code[relative], variable[relative]
        wanted = np.zeros(shape, dtype=bool)
        wanted[at] = True
        per_se[relative] = 1 / np.abs(estimates.values_for_cv(wanted)[at])
    source, kind = source.astype(np.intp), kind.astype(np.intp)
    return Limits(estimates, source, code, variable, kind, value, level, per_se)
