"""Precision targets: from a user's list to limits on variances."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pdalloc import schemas
from pdalloc._engine.problem import TOLERANCE, Flags, Floats, Ints, Terms
from pdalloc._inputs import checks
from pdalloc._inputs.labels import Domains, domains_of, key_names, text_form
from pdalloc._inputs.options import require_known
from pdalloc._model import estimates
from pdalloc._model.one_stage import Survey
from pdalloc._support.errors import InfeasibleError, StrataError, at_least, few, show, warn
from pdalloc._support.numbers import flag

Targets = pd.DataFrame | Mapping[str, Any] | Iterable[Mapping[str, Any]]
MEASURES = ("cv", "se", "moe")
FIELDS = ("variable", "by", "domain", *MEASURES, "level")
#: The measures that are in a variable's own units.
ABSOLUTE = ("se", "moe")
#: The field that `read_targets` adds where a file gives one of those as a percentage.
PERCENT = "written_as_percent"
# The customary confidence level, for a moe that states none.
_LEVEL = 0.95


class RDomain(str):
    """A ``by`` from an errors file of the R packages, with what only a strata table can settle.

    As the value of a cell, it survives filtering and concat, and adds no column to the targets
    of an ordinary file. A plan records it as plain text, so reports do not judge it again.
    """

    label: str | None  # what the file calls the column, if not this
    listed: Sequence[Any]  # the values that the file has rows for, which should be all

    def __new__(cls, name: str, label: str | None = None, listed: Sequence[Any] = ()) -> Self:
        """Make the name of a domain column."""
        self = super().__new__(cls, name)
        self.label, self.listed = label, listed
        return self


def listed_targets(targets: Targets) -> list[dict[str, Any]]:
    """Check targets, and return them as dicts that JSON can hold, without empty fields."""
    if isinstance(targets, Mapping):
        targets = [targets]
    if not isinstance(targets, pd.DataFrame):
        items = list(targets) if isinstance(targets, Iterable) else [targets]
        if not all(isinstance(item, Mapping) for item in items):
            raise StrataError(
                'targets must be a DataFrame or a list of dicts, such as [{"cv": 0.02}, '
                '{"by": "region", "cv": 0.05}].'
            )
        targets = pd.DataFrame(items, dtype=object)
    checks.require_frame(targets, "The table of targets")
    if strange := [name for name in targets.columns if name not in (*FIELDS, PERCENT)]:
        raise StrataError(f"Targets have no field {few(strange)}. They have {few(FIELDS, 7)}.")
    numeric = [name for name in (*MEASURES, "level") if name in targets.columns]
    numbers = checks.checked_columns(targets, schemas.targets, numeric)
    if (numbers.get("cv", np.zeros(1)) > 1).any():
        warn("A cv is above 1, which is 100%. For 5%, write 0.05.")
    columns = {name: numbers.get(name, targets[name]).tolist() for name in targets.columns}
    listed = []
    for row, values in zip(targets.index, zip(*columns.values(), strict=True), strict=True):
        target = {name: x for name, x in zip(columns, values, strict=True) if not _blank(x)}
        if sum(name in target for name in MEASURES) != 1:
            raise StrataError(f"Target {show(row)} must have exactly one of cv, se and moe.")
        if "by" in target:
            target["by"] = key_names(target["by"])
        if "domain" in target:
            if not target.get("by"):
                raise StrataError(f"Target {show(row)} has a domain, but no `by` column.")
            target["domain"] = _plain(target["domain"])
        if "variable" in target:
            target["variable"] = text_form(target["variable"])
        if flag(PERCENT, target.pop(PERCENT, False)) and "cv" not in target:
            target[PERCENT] = True
        listed.append(target)
    return listed


def _blank(value: Any) -> bool:
    return value == "" if isinstance(value, str) else pd.isna(value) is True


def _plain(label: Any) -> Any:
    if isinstance(label, tuple | list):
        return [_plain(part) for part in label]
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return label if isinstance(label, str | int | float) else text_form(label)


@dataclass(frozen=True)
class Limits:
    """The targets on one partition, an entry for each domain and variable that each covers."""

    domains: Domains
    source: Ints  # the target's place in the user's list
    code: Ints
    variable: Ints
    measure: Ints  # in MEASURES
    target: Floats
    level: Floats
    per_se: Floats  # the measure is the standard error times this

    @property
    def variance(self) -> Floats:
        """The largest variance that meets each target."""
        return (self.target / self.per_se) ** 2

    def met_by(self, variances: Floats) -> Flags:
        """Say which targets hold, given a variance for each along the last axis."""
        return variances <= self.variance * (1 + 2 * TOLERANCE)

    def tightest(self, width: int) -> Floats:
        """Return the strictest variance for each domain and variable, NaN where there is none."""
        strictest = np.full((len(self.domains.labels), width), np.nan)
        np.fmin.at(strictest, (self.code, self.variable), self.variance)
        return strictest


def limits_of(survey: Survey, targets: list[dict[str, Any]]) -> list[Limits]:
    """Expand targets over their variables and domains.

    A ``by`` from an R file is replaced in `targets` by the column that it stands for, which is
    what the plan must record.
    """
    survey.require_variables()
    require_known("targets", {t["variable"] for t in targets if "variable" in t}, survey.variables)
    _refuse_unclear_percentages(survey, targets)
    _settle_r_domains(survey, targets)
    groups: dict[tuple[Any, ...], list[int]] = {}
    for source, target in enumerate(targets):
        groups.setdefault(tuple(target.get("by", ())), []).append(source)
    return [_expand(survey, domains_of(survey, by), targets, own) for by, own in groups.items()]


def _refuse_unclear_percentages(survey: Survey, targets: list[dict[str, Any]]) -> None:
    """Refuse an se or moe of 5% unless it is on a proportion, where it means 5 points."""
    for target in targets:
        if PERCENT not in target:
            continue
        variables = [target["variable"]] if "variable" in target else survey.variables
        if others := [v for v in variables if f"prop_{v}" not in survey.columns]:
            measure = "moe" if "moe" in target else "se"
            value = target[measure]
            raise StrataError(
                f"The target {measure} of {100 * value:g}% is unclear for {few(others)}, which is "
                f"no proportion (prop_<v>). For {100 * value:g}% of the mean, write "
                f"cv={value / _per_se(target):.6g} in its place. For an amount in the variable's "
                f"own units, write it with no percent sign or format, such as {measure}={value:g}; "
                f"or use .drop(columns={PERCENT!r}) on the targets."
            )


def _per_se(target: dict[str, Any]) -> float:
    """Return how many standard errors an se or a moe is."""
    return estimates.normal_quantile(target.get("level", _LEVEL)) if "moe" in target else 1.0


def _settle_r_domains(survey: Survey, targets: list[dict[str, Any]]) -> None:
    settled: dict[tuple[str, str | None, int], str] = {}
    for target in targets:
        for place, by in enumerate(target.get("by", ())):
            if isinstance(by, RDomain):
                # The rows that one file has for one column share their list.
                source = str(by), by.label, id(by.listed)
                if source not in settled:
                    settled[source] = _r_column(survey, by)
                target["by"][place] = settled[source]


def _r_column(survey: Survey, by: RDomain) -> str:
    """Return the column that an R file means, and warn of what the file may have got wrong."""
    name, present = str(by), [*survey.table.columns, *survey.table.index.names]
    if by.label is not None and (by.label in present or name not in present):
        if name in present:
            counts = {len(domains_of(survey, x).labels) for x in (name, by.label, [name, by.label])}
            if len(counts) > 1:
                warn(
                    f"The errors labelled {show(by.label)} are applied to that column. R2BEAT "
                    f"goes by order, and would apply them to {name}, which has other domains. "
                    f"Label them {name} for that; or rename the header DOM to by."
                )
        return by.label
    # A row without a value holds for all.
    if by.listed and not any(map(_blank, by.listed)):
        domains, listed = domains_of(survey, name), set(map(text_form, by.listed))
        if left_out := [label for label in domains.labels if text_form(label) not in listed]:
            warn(
                f"The errors file has no row where {name} is {few(left_out)}, so no target holds "
                "there. Add a row for each, with its CVs empty if none is wanted."
            )
    return name


def _expand(
    survey: Survey, domains: Domains, targets: list[dict[str, Any]], sources: list[int]
) -> Limits:
    shape = len(domains.labels), len(survey.variables)
    slots = np.arange(shape[0] * shape[1]).reshape(shape)
    covered, stated = [], []
    for source in sources:
        target = targets[source]
        codes = domains.find(target["domain"]) if "domain" in target else slice(None)
        js = survey.variables.index(target["variable"]) if "variable" in target else slice(None)
        covered.append(np.ravel(slots[codes, js]))
        kind = next(k for k, name in enumerate(MEASURES) if name in target)
        level = target.get("level", _LEVEL)
        stated.append((source, kind, target[MEASURES[kind]], level, _per_se(target)))
    source, kind, value, level, per_se = np.repeat(stated, [len(c) for c in covered], axis=0).T
    code, variable = np.divmod(np.concatenate(covered), shape[1])
    if (relative := kind == MEASURES.index("cv")).any():
        wanted = np.zeros(shape, dtype=bool)
        wanted[code[relative], variable[relative]] = True
        means = estimates.means_for_cv(survey, domains, wanted)
        per_se[relative] = 1 / np.abs(means[code[relative], variable[relative]])
    return Limits(
        domains, source.astype(np.intp), code, variable, kind.astype(np.intp), value, level, per_se
    )


def limit_terms(survey: Survey, limits: list[Limits]) -> tuple[Terms, ...]:
    """State limits for the engine, after making sure that the largest sample meets them."""
    terms, faults, missed = [], [], 0
    for own in limits:
        domains = own.domains
        inflation, floors = estimates.inflation(survey, domains), domains.sums(survey.floors)
        room = own.tightest(len(survey.variables)) / inflation * (1 + TOLERANCE) - floors
        terms.append(Terms("limit", domains.codes, room))
        best = (floors * inflation)[own.code, own.variable]
        short = np.flatnonzero((best > own.variance) & (room[own.code, own.variable] < 0))
        missed += len(short)
        faults += [
            f"{MEASURES[own.measure[k]]}={own.target[k]:g} cannot be met for "
            f"{show(survey.variables[own.variable[k]])} {domains.describe(own.code[k])}: the best "
            f"reachable is {at_least(np.sqrt(best[k]) * own.per_se[k], 4)}."
            for k in short[:4]
        ]
    if missed:
        more = f"Nor can {missed - 4:,} more targets. " if missed > 4 else ""
        advice = "That is with every stratum at its upper bound: loosen the target, or raise n_max."
        raise InfeasibleError("\n".join([*faults[:4], more + advice]))
    return tuple(terms)
