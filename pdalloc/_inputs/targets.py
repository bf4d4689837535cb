"""Precision targets: as users give them."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pdalloc._inputs import checks
from pdalloc._inputs.intervals import LEVEL, planned_interval
from pdalloc._inputs.labels import By, is_blank, key_names, text_form
from pdalloc._inputs.options import require_known
from pdalloc._inputs.r_domains import with_r_domains_settled
from pdalloc._inputs.record import Target
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import flag
from pdalloc._survey.intervals.evidence import Interval, Name, Side

Targets = pd.DataFrame | Mapping[str, Any] | Iterable[Mapping[str, Any]]
#: One number for all variables, or a number for each of some.
Shorthand = float | Mapping[str, float] | None
MEASURES = ("cv", "se", "moe")
FIELDS = ("variable", "by", "domain", *MEASURES, "level", "of", "interval", "side")
Of = Literal["mean", "total"]
#: The measures that are in a variable's own units.
ABSOLUTE = ("se", "moe")
#: The field that `read_targets` adds where a file gives one of those as a percentage.
PERCENT = "written_as_percent"
# A moe is of this interval, unless its target says otherwise.
_DEFAULTS = {"interval": "normal", "side": "both"}


def listed_targets(targets: Targets) -> list[Target]:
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
        raise StrataError(f"Targets have no field {few(strange)}. They have {few(FIELDS, 10)}.")
    numeric = [name for name in (*MEASURES, "level") if name in targets.columns]
    numbers = checks.checked_columns(targets, "targets", numeric)
    if (numbers.get("cv", np.zeros(1)) > 1).any():
        warn("A cv is above 1, which is 100%. For 5%, write 0.05.")
    columns = {name: numbers.get(name, targets[name]).tolist() for name in targets.columns}
    listed = []
    for row, values in zip(targets.index, zip(*columns.values(), strict=True), strict=True):
        target = {name: x for name, x in zip(columns, values, strict=True) if not is_blank(x)}
        if sum(name in target for name in MEASURES) != 1:
            raise StrataError(f"Target {show(row)} must have exactly one of cv, se and moe.")
        if "by" in target:
            target["by"] = key_names(target["by"])
        if "domain" in target:
            if not target.get("by"):
                raise StrataError(f"Target {show(row)} has a domain, but no `by` column.")
            target["domain"] = plain_label(target["domain"])
        if "variable" in target:
            target["variable"] = text_form(target["variable"])
        if is_total(target.pop("of", "mean")):
            target["of"] = "total"
        if flag(PERCENT, target.pop(PERCENT, False)) and "cv" not in target:
            target[PERCENT] = True
        if (interval_of(target).name, interval_of(target).side) != ("normal", "both"):
            _require_margin([target], f"Target {show(row)} has interval or side, which go")
        listed.append(target)
    return listed


def with_interval(targets: list[Target], interval: Name, side: Side) -> list[Target]:
    """Give the arguments ``interval`` and ``side`` to each moe that does not state its own."""
    planned_interval(interval, side=side)
    given = {
        name: x for name, x in zip(_DEFAULTS, (interval, side), strict=True) if x != _DEFAULTS[name]
    }
    if given:
        _require_margin(targets, "interval= and side= go")
    return [given | target if "moe" in target else target for target in targets]


def _require_margin(targets: list[Target], subject: str) -> None:
    if not any("moe" in target for target in targets):
        raise StrataError(f"{subject} with a moe. A cv or an se is the same under any interval.")


def interval_of(target: Target) -> Interval:
    """Return the interval that a target's moe is of."""
    stated: Target = _DEFAULTS | target
    return planned_interval(stated["interval"], stated.get("level", LEVEL), stated["side"])


def stated_targets(
    targets: Targets | None,
    cv: Shorthand,
    se: Shorthand,
    moe: Shorthand,
    level: float,
    of: str,
    by: By,
    *,
    optional: bool = False,
) -> list[Target]:
    """List `targets`, and then those that the other arguments state. Some are needed by default."""
    stated: list[Target] = []
    for measure, value in {"cv": cv, "se": se, "moe": moe}.items():
        if value is not None:
            each = value.items() if isinstance(value, Mapping | pd.Series) else [(None, value)]
            common = {"by": key_names(by) or None, "level": level, "of": of}
            stated += [{"variable": v, measure: x, **common} for v, x in each]
    if not stated and (by is not None or (targets is None and not optional)):
        raise StrataError("Give cv=, se= or moe= (with by= for domains), or targets= without by=.")
    if is_total(of) and not stated:
        raise StrataError("of= goes with cv=, se= or moe=. In targets=, give each its own `of`.")
    if level != LEVEL and moe is None:
        warn("Ignoring level=, which goes with moe=. In targets=, give each target its own level.")
    listed = [] if targets is None else listed_targets(targets)
    listed += listed_targets(stated) if stated else []
    return listed


def is_total(of: object) -> bool:
    """Say whether an ``of`` asks for the total, and not the mean."""
    checks.one_of("of", of, get_args(Of))
    return of == "total"


def plain_label(label: Any) -> Any:
    """Return a domain's label as JSON can hold it."""
    if isinstance(label, tuple | list):
        return [plain_label(part) for part in label]
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return label if isinstance(label, str | int | float) else text_form(label)


def targets_for(checked: CheckedTable, targets: list[Target]) -> list[Target]:
    """Check listed targets against a table, and return them as a plan records them."""
    checked.require_variables()
    named = {target["variable"] for target in targets if "variable" in target}
    require_known("targets", named, checked.variables)
    _refuse_unclear_percentages(checked, targets)
    return with_r_domains_settled(checked, targets)


def _refuse_unclear_percentages(checked: CheckedTable, targets: list[Target]) -> None:
    """Refuse an se or moe of 5% unless it is on a proportion, where it means 5 points."""
    for target in targets:
        if PERCENT not in target:
            continue
        variables = [target["variable"]] if "variable" in target else checked.variables
        if others := [v for v in variables if f"prop_{v}" not in checked.columns or "of" in target]:
            measure = "moe" if "moe" in target else "se"
            value = target[measure]
            raise StrataError(
                f"The target {measure} of {100 * value:g}% is unclear for {few(others)}, which is "
                f"no proportion (prop_<v>). For {100 * value:g}% of the mean, write "
                f"cv={value / standard_errors_in(target):.6g} in its place. For an amount in the "
                "variable's own units, write it with no percent sign or format, such as "
                f"{measure}={value:g}; or use .drop(columns={PERCENT!r}) on the targets."
            )


def standard_errors_in(target: Target) -> float:
    """Return how many standard errors an se or a moe is."""
    return interval_of(target).z if "moe" in target else 1.0
