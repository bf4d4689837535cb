"""The domains that quotas name, against the labels that the table's keys have."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from pdalloc._inputs.keys import Keys
from pdalloc._inputs.labels import as_index, is_blank, key, key_names
from pdalloc._inputs.record import Quota
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import show, warn

# The words that `pandas.read_csv` takes for a missing value, in lower case.
_READ_AS_MISSING = {"na", "n/a", "#n/a", "#na", "<na>", "nan", "-nan", "none", "null"}


def warn_of_blank_domains(
    checked: CheckedTable, rows: Sequence[tuple[Hashable, Mapping[str, Any]]]
) -> None:
    """Warn if a blank domain, which means every domain, may stand for one whose label was lost."""
    blank: dict[tuple[Hashable, ...], Hashable] = {}
    named = set()
    for row, fields in rows:
        if "domain" in fields and not is_blank(fields.get("by")):
            by = tuple(key_names(fields["by"]))
            if is_blank(fields["domain"]):
                blank.setdefault(by, row)
            else:
                named.add(by)
    for by, row in blank.items():
        if by not in named or len(by) != 1 or not _are_keys(checked, by):
            continue
        for label in checked.occupied(as_index(key(checked.table, by[0]))).unique():
            if is_blank(label) or str(label).lower() in _READ_AS_MISSING:
                if isinstance(label, str) and label:
                    remedy = 'read the file with keep_default_na=False, na_values=[""]'
                else:
                    typed = '""' if isinstance(label, str) else "None"
                    remedy = f"give its number in a dict, as in {{{typed}: 100}}"
                warn(
                    f"Quota {show(row)} has a blank domain, so it holds for every {by[0]}. If it "
                    f"is meant for {show(label)} alone, {remedy}. If it is meant for all, give it "
                    "as a dict without a domain."
                )
                break


def without_unused(checked: CheckedTable, quota: Quota, sides: list[str]) -> Quota:
    """Leave out what holds of itself: a max, or a least of 0, for a category that has no units."""
    by = quota.get("by", [])
    by_domain = [side for side in sides if isinstance(quota[side], list)]
    if not (by_domain or "domain" in quota) or not _are_keys(checked, by):
        return quota
    keys = [as_index(key(checked.table, name)) for name in by]
    categories = [Keys(getattr(column, "categories", column.unique())) for column in keys]
    occupied = Keys(zip(*map(checked.occupied, keys), strict=True))

    def is_idle(side: str, label: Any, value: float) -> bool:
        parts = label if isinstance(label, list) else [label]
        if (side != "max" and value > 0) or len(parts) != len(by) or occupied.find([parts])[0] >= 0:
            return False
        pairs = zip(parts, categories, strict=True)
        return all(known.find([part])[0] >= 0 for part, known in pairs)

    kept = dict(quota)
    for side in sides:
        if side in by_domain:
            kept[side] = [pair for pair in quota[side] if not is_idle(side, *pair)]
            if not kept[side]:
                del kept[side]
        elif "domain" in quota and is_idle(side, quota["domain"], quota[side]):
            del kept[side]
    return kept


def _are_keys(checked: CheckedTable, by: Sequence[Hashable]) -> bool:
    """Say whether the table has these columns. Other names are refused where rows are made."""
    return all(name in checked.table.columns or name in checked.table.index.names for name in by)
