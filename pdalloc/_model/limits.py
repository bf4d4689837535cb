"""Precision targets as limits on variances."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from pdalloc._engine.arrays import Flags, Floats, Ints
from pdalloc._engine.problem import Terms
from pdalloc._engine.tolerances import TOLERANCE
from pdalloc._inputs.record import Target
from pdalloc._inputs.targets import LEVEL, MEASURES, standard_errors_in
from pdalloc._model.design import Design
from pdalloc._model.estimates import Estimates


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
    per_se: Floats  # the measure is the standard error times this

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
        return _marked(self.estimates.shape, self.code, self.variable)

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
    sources: dict[tuple[Hashable, ...], dict[str, list[int]]] = {}
    for source, target in enumerate(targets):
        by_kind = sources.setdefault(tuple(target.get("by", ())), {})
        by_kind.setdefault(target.get("of", "mean"), []).append(source)
    limits = []
    for by, by_kind in sources.items():
        domains = design.domains(by)
        for of, own in by_kind.items():
            estimates = design.estimates(domains, design.totals if of == "total" else None)
            limits.append(_expand(estimates, of, targets, own))
    return limits


def _expand(estimates: Estimates, of: str, targets: list[Target], sources: list[int]) -> Limits:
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
    estimates.require(_marked(shape, code, variable))
    if (relative := kind == MEASURES.index("cv")).any():
        at = code[relative], variable[relative]
        per_se[relative] = 1 / np.abs(estimates.values_for_cv(_marked(shape, *at))[at])
    source, kind = source.astype(np.intp), kind.astype(np.intp)
    return Limits(estimates, of, source, code, variable, kind, value, level, per_se)


def _marked(shape: tuple[int, int], code: Ints, variable: Ints) -> Flags:
    marked = np.zeros(shape, dtype=bool)
    marked[code, variable] = True
    return marked
