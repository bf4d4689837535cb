"""A report's tables of precision and of quotas."""

from itertools import compress

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Ints
from pdalloc._inputs.intervals import LEVEL
from pdalloc._model.limits import limits_of
from pdalloc._plan.plan import Plan
from pdalloc._reports import contents
from pdalloc._reports.contents import PRECISION, QUOTAS, Column, label_of, least, number_format
from pdalloc._reports.precision import NORMAL, in_stated_order
from pdalloc._reports.typesetting import Table, written
from pdalloc._support import captions
from pdalloc._survey.intervals.evidence import Interval

# A reported margin is shown beside the planned one where they differ by more than this share.
_NOTICEABLE = 0.05


def precision_excerpt(plan: Plan, table: pd.DataFrame, most: int | None) -> Table:
    """Tabulate the precision. Of many rows, show those that have least to spare."""
    if "met" in table:
        used = np.array(contents.reached(table)) / table["target"].to_numpy()
        kept = least(-np.nan_to_num(used, nan=np.inf), most)
    else:
        kept = least(-table["cv"].to_numpy(), most)
    part = table.iloc[kept]
    columns = contents.check_columns(part)
    every_interval = _intervals(plan) or [NORMAL] * len(table)
    intervals = [every_interval[row] for row in kept]
    if "target" in columns:
        columns["target"] = _targets(columns["target"], part, intervals)
    if any(own.side != "both" for own in intervals):
        columns["bound"] = _bounds(part, intervals)
    for name in columns.keys() & captions.SHORT.keys():
        columns[name] = columns[name]._replace(caption=captions.SHORT[name])
    measures = set(part.get("measure", ()))
    is_off = (part["reported_moe"] - part["moe"]).abs() > _NOTICEABLE * part["moe"]
    wanted = {
        "variable": True,
        "domain": part["by"].notna().any(),
        "of": (part["of"] != "mean").any(),
        "n": "n_respondents" not in columns,
        "n_respondents": True,
        "estimate": True,
        "se": "se" in measures or (not measures and part["cv"].isna().any()),
        "cv": "cv" in measures or not measures,
        "moe": True,
        "bound": True,
        "reported_moe": is_off.any() and ("moe" in measures or not measures),
        "target": True,
        "met": True,
    }
    names = [name for name, is_wanted in wanted.items() if is_wanted]
    notes = [_confidence(intervals)]
    if wanted["reported_moe"]:
        notes.append("The margin to be reported is the one that estimate is expected to give.")
    if not plan.design.options.fpc:
        notes.append("There is no finite population correction.")
    return _checked(PRECISION, table, kept, columns, names, " ".join(notes))


def _intervals(plan: Plan) -> list[Interval]:
    """Return the interval of the margin in each row of the table of a plan's targets."""
    limits = limits_of(plan.design, plan.method.targets or [], undefined=True)
    if not limits:
        return []
    parts = []
    for own in limits:
        stated = [Interval(own.interval, float(level), own.side) for level in own.level]
        pairs = zip(stated, own.are_margins, strict=True)
        parts.append(pd.DataFrame({"of_row": [x if is_moe else NORMAL for x, is_moe in pairs]}))
    return list(in_stated_order(parts, limits)["of_row"])


def _targets(column: Column, part: pd.DataFrame, intervals: list[Interval]) -> Column:
    """Write each target with its measure, and with its interval if the rows' differ."""
    texts = map(written, column.values, column.formats)
    stated = [f"{measure} {text}" for measure, text in zip(part["measure"], texts, strict=True)]
    if len(set(intervals)) > 1:
        stated = [
            text if own == NORMAL else f"{text} ({', '.join(_peculiarities(own))})"
            for text, own in zip(stated, intervals, strict=True)
        ]
    return column._replace(values=stated)


def _peculiarities(interval: Interval) -> list[str]:
    said = f"{100 * interval.level:g}%", interval.side, interval.name
    own = interval.level != LEVEL, interval.side != "both", interval.name != NORMAL.name
    return list(compress(said, own))


def _bounds(part: pd.DataFrame, intervals: list[Interval]) -> Column:
    """Return the bounds that one-sided margins reach to."""
    sign = [{"upper": 1, "lower": -1}.get(own.side, np.nan) for own in intervals]
    values = contents.cells(part["estimate"] + np.array(sign) * part["moe"])
    return Column("Bound", values, [number_format([value]) for value in values])


def _confidence(intervals: list[Interval]) -> str:
    """Say what the margins mean."""
    if len(set(intervals)) > 1:
        return f"Margins are at {LEVEL:.0%} confidence, unless their target says otherwise."
    name, level, side = intervals[0]
    said = f"Margins are at {100 * level:g}% confidence"
    said += "" if side == "both" else f", to the {side} bound alone"
    return said + ("." if name == NORMAL.name else f", for interval={name!r}.")


def quota_excerpt(table: pd.DataFrame, most: int | None) -> Table:
    """Tabulate the quotas. Of many rows, show those that have least to spare."""
    spare = np.fmin(table["reached"] - table["min"], table["max"] - table["reached"])
    kept = least(np.asarray(spare), most)
    columns = contents.check_columns(table.iloc[kept])
    return _checked(QUOTAS, table, kept, columns, ["domain", "of", "min", "max", "reached", "met"])


def _checked(
    title: str,
    table: pd.DataFrame,
    kept: Ints,
    columns: dict[str, Column],
    names: list[str],
    note: str = "",
) -> Table:
    """Return the named columns of a table's kept rows, and mark the rows that are not met."""
    if "by" in columns:  # One column does for two: "region: north".
        by, domain = columns["by"].values, columns["domain"]
        groups = [
            label if key is None else f"{key}: {label_of(label)}"
            for key, label in zip(by, domain.values, strict=True)
        ]
        if len(set(by)) == 1:  # Then the key can head the column.
            domain = domain._replace(caption=str(by[0]))
            groups = [label_of(label) for label in domain.values]
        columns = columns | {"domain": domain._replace(values=groups)}
    names = [name for name in names if name in columns]
    if len(kept) < len(table):
        which = "with least to spare" if "met" in table else "with the highest CVs"
        note = f"Of {len(table):,} rows, those {which} are shown. {note}".strip()
    keys = sum(name in names for name in ("variable", "domain", "of"))
    missed = np.flatnonzero(~table["met"].iloc[kept]).tolist() if "met" in table else []
    return Table(title, [columns[name] for name in names], keys, note, missed)
