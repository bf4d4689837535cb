"""Quotas: as users give them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from pdalloc._inputs import checks
from pdalloc._inputs.labels import is_blank, key_names
from pdalloc._inputs.quota_domains import warn_of_blank_domains, without_unused
from pdalloc._inputs.record import Quota
from pdalloc._inputs.table import CheckedTable
from pdalloc._inputs.targets import plain_label
from pdalloc._support.errors import StrataError, few, show

QuotaTable = pd.DataFrame | Mapping[str, Any] | Iterable[Mapping[str, Any]]
SIDES = ("min", "max", "exactly")
FIELDS = ("by", "domain", "of", *SIDES)
#: What a quota can count.
COUNTED = ("n", "respondents", "cost")
# What the report `quotas` adds to the fields. It can be given back as it is.
_REPORTED = ("reached", "met", "price")


def listed_quotas(checked: CheckedTable, quotas: QuotaTable | None) -> list[Quota] | None:
    """Check quotas, and return them as dicts that JSON can hold; None if there are none.

    Each of `SIDES` that is given is a number, or a list of pairs of a domain and its number.
    """
    if quotas is None:
        return None
    rows = [(row, _as_stated(fields)) for row, fields in _rows(quotas)]
    given = dict.fromkeys(name for _, fields in rows for name in fields)
    if strange := [name for name in given if name not in FIELDS]:
        raise StrataError(f"Quotas have no field {few(strange)}. They have {few(FIELDS, 8)}.")
    listed = [_listed(row, fields) for row, fields in rows]
    _check_numbers([row for row, _ in rows], listed)
    listed = [own | {side: _as_floats(own[side]) for side in _sides(own)} for own in listed]
    for (row, _), quota in zip(rows, listed, strict=True):
        _refuse_shares(row, quota)
    warn_of_blank_domains(checked, rows)
    kept = [without_unused(checked, quota, _sides(quota)) for quota in listed]
    return [quota for quota in kept if _sides(quota)] or None


def _rows(quotas: QuotaTable) -> list[tuple[Hashable, Mapping[Any, Any]]]:
    """Return each quota's name in messages, and its fields."""
    if isinstance(quotas, pd.DataFrame):
        if len(quotas):
            checks.require_frame(quotas, "The table of quotas")
        return list(zip(quotas.index, quotas.to_dict("records"), strict=True))
    several = isinstance(quotas, Iterable) and not isinstance(quotas, Mapping | pd.Series | str)
    items: list[Any] = list(quotas) if several else [quotas]
    if not all(isinstance(item, Mapping) for item in items):
        raise StrataError(
            'quotas must be a DataFrame or a list of dicts, such as [{"by": "region", "min": '
            '200}]. Numbers by domain go inside one: {"by": "region", "min": {"north": 200}}.'
        )
    return list(enumerate(items))


def _as_stated(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields without those that a report adds."""
    stated = {name: value for name, value in fields.items() if name not in _REPORTED}
    reported = not is_blank(fields.get("reached")) and not is_blank(fields.get("by"))
    if reported and "domain" in stated and is_blank(stated["domain"]):
        # Each row of a report is one domain, so this is the one whose label is missing.
        label = stated.pop("domain")
        stated |= {side: {label: stated[side]} for side in SIDES if not is_blank(stated.get(side))}
    return stated


def _listed(row: Hashable, fields: Mapping[str, Any]) -> Quota:
    quota = {name: value for name, value in fields.items() if not is_blank(value)}
    if by := key_names(quota.pop("by", None)):
        quota["by"] = by
    checks.one_of("A quota's of", quota.setdefault("of", "n"), COUNTED)
    by_domain = [side for side in _sides(quota) if isinstance(quota[side], Mapping | pd.Series)]
    if (by_domain or "domain" in quota) and not by:
        raise StrataError(f"Quota {show(row)} names a domain, but has no `by` column.")
    if "domain" in quota:
        if by_domain:
            raise StrataError(
                f"Quota {show(row)} has a domain, so its {by_domain[0]} must be one number."
            )
        quota["domain"] = plain_label(quota["domain"])
    for side in by_domain:
        if blank := [label for label, x in quota[side].items() if is_blank(x)]:
            raise StrataError(
                f"The {side} of quota {show(row)} is missing for {few(blank)}. Give a number, or "
                f"leave out a domain that has no {side}, as a Series' dropna() does."
            )
        pairs = [[plain_label(label), x] for label, x in quota.pop(side).items()]
        quota |= {side: pairs} if pairs else {}
    for side in set(_sides(quota)) - set(by_domain):
        if isinstance(quota[side], Iterable) and not isinstance(quota[side], str):
            raise StrataError(
                f"The {side} of quota {show(row)} must be a number, or a dict or Series of "
                f"numbers by domain, not {show(quota[side])}."
            )
    if not _sides(quota):
        raise StrataError(f"Quota {show(row)} must have a number for min, max or exactly.")
    return quota


def _sides(quota: Quota) -> list[str]:
    return [side for side in SIDES if side in quota]


def _check_numbers(rows: list[Hashable], quotas: list[Quota]) -> None:
    """Run the schema on a table with a row for every number."""
    names, entries = [], []
    for row, quota in zip(rows, quotas, strict=True):
        for side in _sides(quota):
            pairs = quota[side] if isinstance(quota[side], list) else [(None, quota[side])]
            for label, value in pairs:
                names.append(row if label is None else (row, label))
                entries.append({side: value})
    if entries:
        index = pd.Index(names, dtype=object, tupleize_cols=False)
        table = pd.DataFrame(entries, index=index, dtype=object)
        checks.checked_columns(table, "quotas", list(table.columns))


def _refuse_shares(row: Hashable, quota: Quota) -> None:
    """Refuse a fraction of one unit or respondent, which can only have been meant as a share."""
    if quota["of"] == "cost":
        return
    for side in _sides(quota):
        values = [x for _, x in quota[side]] if isinstance(quota[side], list) else [quota[side]]
        if shares := [x for x in values if 0 < x < 1]:
            raise StrataError(
                f"The {side} of quota {show(row)} is {shares[0]:.6g}, but quotas are counts, not "
                "shares. Multiply by the total that you plan, as in shares * 1000."
            )


def _as_floats(value: Any) -> Any:
    return [[label, float(x)] for label, x in value] if isinstance(value, list) else float(value)
