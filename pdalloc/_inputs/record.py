"""The record that travels in ``DataFrame.attrs``, as one JSON string.

Format 1 is an object with ``format`` and any of these entries:

- ``keys``, ``psu``: the stratum and primary-unit columns, written by `tabulate`;
- ``plan``: how a plan was made, with the fingerprint of the rows that it describes.

Format 2 adds the field ``of`` of a target, and ``ratios``, the terms that `tabulate` was given.
Format 3 adds a plan's ``quotas``, whose keys join the fingerprint; ``unreachable``; and the
criterion ``max_target``, whose targets are no limits. Format 4 adds a target's ``interval`` and
``side``, and the status ``searched``. A record is written in the first format that no release would
misread. So ``variables``, the names that `tabulate` gave beside ``ratios``, needs no new one.

The names in the JSON are a stored format, and are spelt out here so that the classes can change.
"""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Status
from pdalloc._inputs.options import Criterion, Options, Size
from pdalloc._support.errors import warn

ATTRIBUTE = "pdalloc"
#: The latest format.
FORMAT = 4

#: A target as JSON holds it: its fields, without those that are empty.
Target = dict[str, Any]
#: A quota, likewise.
Quota = dict[str, Any]


@dataclass(frozen=True)
class Method:
    """A method, with those of its own arguments that reports need."""

    name: str
    criterion: str | None = None
    by: list[Hashable] | None = None  # a criterion's domains, or the strata of primary units
    targets: list[Target] | None = None
    groups: list[str] | None = None  # in the order given
    rule_columns: list[str] | None = None
    memberships: dict[str, list[float]] | None = None  # each variable's lower and upper variance
    estimator: str | None = None
    along: list[str] | None = None  # the columns that were cut, and what was proved of the cuts
    boundary_status: str | None = None
    boundary_gap: float | None = None
    quotas: list[Quota] | None = None
    unreachable: str | None = None  # "skip", if the plan need not meet every target
    selection: str | None = None  # of clusters with one take in each stratum
    measure: str | None = None  # the column of their sizes, if it is not M_hi
    take: int | str | None = None  # if it is fixed: a number, or its column


@dataclass(frozen=True)
class PlanRecord:
    """How a plan was made, and what was proved of it."""

    method: Method
    size: Size | None
    options: Options
    status: Status
    gap: float
    fingerprint: str
    unknown: tuple[str, ...] = ()  # entries that this release cannot read


@dataclass(frozen=True)
class Record:
    """What a table remembers."""

    keys: list[Hashable] | None = None
    psu: Hashable = None
    plan: PlanRecord | None = None
    ratios: dict[str, list[list[Any]]] | None = None  # each term is a list of factors
    variables: list[str] | None = None  # as tabulated, to tell if a term was renamed since
    others: Mapping[str, Any] = field(default_factory=dict)  # a later release's, passed on


# Stored names, and the fields that they fill.
_METHOD = {
    "method": "name",
    "criterion": "criterion",
    "by": "by",
    "targets": "targets",
    "groups": "groups",
    "rule_columns": "rule_columns",
    "memberships": "memberships",
    "estimator": "estimator",
    "along": "along",
    "boundary_status": "boundary_status",
    "boundary_gap": "boundary_gap",
    "quotas": "quotas",
    "unreachable": "unreachable",
    "selection": "selection",
    "measure_of_size": "measure",
    "m": "take",
}
_SIZE = {"n": "n", "budget": "budget", "overhead": "overhead", "probability": "probability"}
_OPTIONS = {
    "variables": "variables",
    "weights": "weights",
    "n_min": "n_min",
    "max_weight": "max_weight",
    "fpc": "fpc",
    "integer": "integer",
    "effort": "effort",
}
_PLAN = (*_METHOD, "status", "gap", "size", "options", "fingerprint")
_TARGET = (
    "variable",
    "by",
    "domain",
    "cv",
    "se",
    "moe",
    "level",
    "of",
    "written_as_percent",
    "interval",
    "side",
)
_QUOTA = ("by", "domain", "of", "min", "max", "exactly")


def read_record(table: pd.DataFrame) -> Record:
    """Return the table's record, or an empty one."""
    try:
        stored = json.loads(table.attrs.get(ATTRIBUTE, "{}"))
    except (TypeError, ValueError):
        return Record()
    if not isinstance(stored, dict):
        return Record()
    if (number := stored.pop("format", FORMAT)) not in range(1, FORMAT + 1):
        warn(
            f"This table's record has format {number}, and this release of pdalloc reads up to "
            f"format {FORMAT}. It is ignored; upgrade pdalloc to use it."
        )
        return Record()
    entries = ("keys", "psu", "plan", "ratios", "variables")
    keys, psu, plan, ratios, variables = (stored.pop(name, None) for name in entries)
    return Record(keys, psu, _read_plan(plan) if plan else None, ratios, variables, stored)


def _read_plan(stored: dict[str, Any]) -> PlanRecord | None:
    """Read the entry ``plan``. One that is damaged counts as lost."""

    def fields(entries: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
        return {names[name]: value for name, value in entries.items() if name in names}

    try:
        size, options, targets = stored["size"], stored["options"], stored.get("targets", ())
        quotas = stored.get("quotas", ())
        parts = [(stored, _PLAN), (size or {}, _SIZE), (options, _OPTIONS)]
        parts += [(target, _TARGET) for target in targets]
        parts += [(quota, _QUOTA) for quota in quotas]
        unknown = [name for entries, known in parts for name in entries if name not in known]
        method = Method(**fields(stored, _METHOD))
        if method.criterion not in (None, *get_args(Criterion)):
            unknown.append(method.criterion)
        # What this release cannot read in full is left out, and not misread.
        readable = [target for target in targets if set(target) <= set(_TARGET)]
        known_quotas = [quota for quota in quotas if set(quota) <= set(_QUOTA)]
        sized = size and (size.get("n") is not None or size.get("budget") is not None)
        return PlanRecord(
            replace(method, targets=readable or None, quotas=known_quotas or None),
            Size(**fields(size, _SIZE)) if sized else None,
            Options(**fields(options, _OPTIONS)),
            stored["status"],
            np.nan if stored["gap"] is None else stored["gap"],
            stored["fingerprint"],
            tuple(dict.fromkeys(unknown)),
        )
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def write_record(table: pd.DataFrame, record: Record) -> None:
    """Set the record of a table that pdalloc made."""
    plan = record.plan and _written_plan(record.plan)
    number = 1 if record.plan is None else _format_for(record.plan)
    stored: dict[str, Any] = {"format": number, "keys": record.keys, "psu": record.psu}
    stored["plan"] = plan
    stored["ratios"] = record.ratios
    stored["variables"] = record.variables
    text = json.dumps(_without_empty(stored | dict(record.others)), separators=(",", ":"))
    table.attrs = {**table.attrs, ATTRIBUTE: text}


def _format_for(plan: PlanRecord) -> int:
    method = plan.method
    has_interval = any("interval" in target or "side" in target for target in method.targets or ())
    if has_interval or plan.status == "searched":
        return 4
    if method.quotas or method.unreachable or method.selection or method.criterion == "max_target":
        return 3
    return 2 if any("of" in target for target in method.targets or ()) else 1


def _written_plan(plan: PlanRecord) -> dict[str, Any]:
    def entries(source: object, names: dict[str, str]) -> dict[str, Any]:
        return {stored: getattr(source, name) for stored, name in names.items()}

    return _without_empty(entries(plan.method, _METHOD)) | {
        "status": plan.status,
        "gap": None if np.isnan(plan.gap) else plan.gap,
        "size": plan.size and entries(plan.size, _SIZE),
        "options": entries(plan.options, _OPTIONS),
        "fingerprint": plan.fingerprint,
    }


def _without_empty(entries: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if value is not None}
