"""The rows and columns of a plan's tables that fit on a page."""

from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import representatives
from pdalloc._inputs.intervals import LEVEL
from pdalloc._inputs.labels import as_index
from pdalloc._inputs.readers.saved_plan import shown
from pdalloc._model.stages import InTwoStages
from pdalloc._plan.plan import Plan
from pdalloc._reports import contents
from pdalloc._reports.contents import AS_IT_IS, PRECISION, QUOTAS, Column, number_format
from pdalloc._reports.typesetting import Table, written
from pdalloc._support import captions

# A table with many columns of text would otherwise have no room for its sizes.
_MOST_KEYS = 4
# The figures of a stratum, in order, and those of them that have no total.
_SIZES = (
    "N_h",
    "W_h",
    "n_h",
    "n_certain",
    "m_h",
    "mean_take",
    "elements",
    "n_done",
    "n_add",
    "n_respondents",
    "design_weight",
    "stratum_cost",
)
_NO_TOTAL = ("m_h", "mean_take", "design_weight")
# A reported margin is shown beside the planned one where they differ by more than this share.
_NOTICEABLE = 0.05


def allocation_excerpt(plan: Plan, most: int | None) -> Table:
    """Tabulate the strata with the largest samples, the sum of the others, and the total."""
    keys, sizes = _keys(plan), _sizes(plan)
    every = np.arange(len(plan.design.count))
    kept = _least(-sizes["n_h"], most)
    others = np.setdiff1d(every, kept)
    sums = {f"{len(others):,} more": others} if len(others) else {}
    sums |= {"Total": every} if len(every) > 1 else {}

    columns = []
    for place, key in enumerate(keys):
        values = contents.cells(key[kept]) + [name if place == 0 else None for name in sums]
        columns.append(Column(str(shown(key.name) or "Stratum"), values, [AS_IT_IS] * len(values)))
    names = captions.ALLOCATION
    if isinstance(plan.design, InTwoStages):
        names = names | captions.IN_TWO_STAGES
    for name, figures in sizes.items():
        values = [shown(figure) for figure in figures[kept]]
        totals = [None if name in _NO_TOTAL else shown(figures[own].sum()) for own in sums.values()]
        formats = [number_format(values)] * (len(values) + len(totals))
        columns.append(Column(names[name], values + totals, formats))

    note = (
        f"These are the {len(kept):,} largest samples; rows=None shows all. Over all the strata, "
        f"samples run {_span(sizes['n_h'])}, and weights {_span(sizes['design_weight'])}."
    )
    return Table("Allocation", columns, len(keys), note if len(others) else "")


def precision_excerpt(plan: Plan, table: pd.DataFrame, most: int | None) -> Table:
    """Tabulate the precision. Of many rows, show those that have least to spare."""
    if "met" in table:
        used = np.array(contents.reached(table)) / table["target"].to_numpy()
        kept = _least(-np.nan_to_num(used, nan=np.inf), most)
    else:
        kept = _least(-table["cv"].to_numpy(), most)
    part = table.iloc[kept]
    columns = contents.check_columns(part)
    if "target" in columns:
        target = columns["target"]
        texts = map(written, target.values, target.formats)
        stated = [f"{measure} {text}" for measure, text in zip(part["measure"], texts, strict=True)]
        columns["target"] = target._replace(values=stated)
    for name in columns.keys() & captions.SHORT.keys():
        columns[name] = columns[name]._replace(caption=captions.SHORT[name])
    measures = set(part.get("measure", ()))
    wanted = {
        "variable": True,
        "domain": part["by"].notna().any(),
        "of": (part["of"] != "mean").any(),
        "n": True,
        "estimate": True,
        "se": "se" in measures or (not measures and part["cv"].isna().any()),
        "cv": "cv" in measures or not measures,
        "moe": True,
        "reported_moe": (
            (part["reported_moe"] - part["moe"]).abs() > _NOTICEABLE * part["moe"]
        ).any(),
        "target": True,
        "met": True,
    }
    names = [name for name, is_wanted in wanted.items() if is_wanted]
    return _checked(PRECISION, table, kept, columns, names, _confidence(plan))


def _confidence(plan: Plan) -> str:
    """Say what the margins mean. A row does not show its target's level or side, so this does."""
    said = [f"Margins are at {LEVEL:.0%} confidence, unless their target says otherwise."]
    margins = [target for target in plan.method.targets or () if "moe" in target]
    if levels := sorted({target.get("level", LEVEL) for target in margins} - {LEVEL}):
        said.append(f"Some targets are at {' or '.join(f'{100 * x:g}%' for x in levels)}.")
    if any(x.get("side", "both") != "both" or x.get("interval") == "stringer" for x in margins):
        said.append("Some targets are one-sided.")
    return " ".join(said)


def quota_excerpt(table: pd.DataFrame, most: int | None) -> Table:
    """Tabulate the quotas. Of many rows, show those that have least to spare."""
    spare = np.fmin(table["reached"] - table["min"], table["max"] - table["reached"])
    kept = _least(np.asarray(spare), most)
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
            label if key is None else f"{key}: {'missing' if label is None else label}"
            for key, label in zip(by, domain.values, strict=True)
        ]
        columns = columns | {"domain": domain._replace(values=groups)}
    names = [name for name in names if name in columns]
    if len(kept) < len(table):
        which = "with least to spare" if "met" in table else "least precise"
        note = f"These are the {len(kept):,} {which}, of {len(table):,}. {note}".strip()
    keys = sum(name in names for name in ("variable", "domain", "of"))
    missed = np.flatnonzero(~table["met"].iloc[kept]).tolist() if "met" in table else []
    return Table(title, [columns[name] for name in names], keys, note, missed)


def _least(values: Floats, most: int | None) -> Ints:
    """Return the places of the `most` least values, in the table's order."""
    return np.sort(np.argsort(values, kind="stable")[:most])


def _span(values: Floats) -> str:
    least, greatest = (format(x, number_format([float(x)])) for x in (values.min(), values.max()))
    return f"from {least} to {greatest}"


def _keys(plan: Plan) -> "list[pd.Index[Any]]":
    """Return the columns that name the strata, with an entry for each stratum."""
    design, table = plan.design, plan.design.checked.table
    if len(design.count) < len(design.checked.population):  # The rows are clusters.
        labels, names = design.stratum_labels()
        parts = list(zip(*labels, strict=True)) if len(names) > 1 else [list(labels)]
        return [
            pd.Index(part, name=name, tupleize_cols=False)
            for part, name in zip(parts, names or [None], strict=True)
        ]
    keys = [as_index(column) for _, column in table.items() if contents.is_key(table, column)]
    # Beside a column that names the rows, an index of row numbers says nothing, even if sorted.
    if not keys or table.index.names != [None] or table.index.dtype.kind != "i":
        keys = [table.index.get_level_values(level) for level in range(table.index.nlevels)] + keys
    keys = keys[:_MOST_KEYS] + [as_index(table[x]) for x in table if contents.is_boundary(x)]
    return [design.checked.occupied(key) for key in keys]


def _sizes(plan: Plan) -> dict[str, Floats]:
    """Work out each stratum's figures, as an edited plan's own columns may be out of date."""
    design, checked = plan.design, plan.design.checked
    n, elements = design.first_stage(plan.sizes), design.elements(plan.sizes)
    sizes = {"N_h" if checked.counted else "W_h": checked.population}
    if "response_rate" in checked.columns:
        sizes["n_respondents"] = elements * np.nan_to_num(checked.columns["response_rate"], nan=1)
    if design.priced:
        sizes["stratum_cost"] = design.costs(plan.sizes)

    if isinstance(design, InTwoStages):
        sizes = {
            name: design.strata.sums(x) for name, x in (sizes | {"elements": elements}).items()
        }
        if "m_h" in checked.table:
            sizes["m_h"] = checked.unchecked("m_h")[representatives(design.strata.codes)]
        else:  # Each cluster has a take of its own.
            sizes["mean_take"] = sizes["elements"] / n
        sizes["design_weight"] = sizes["N_h"] / sizes["elements"]
        if (certain := design.certain(plan.sizes)).any():
            sizes["n_certain"] = certain
    else:
        sizes["design_weight"] = design.design_weights(plan.sizes)
        if "n_done" in checked.columns:
            done = np.nan_to_num(checked.columns["n_done"])
            sizes |= {"n_done": done, "n_add": n - done}
    sizes["n_h"] = n
    return {name: sizes[name] for name in _SIZES if name in sizes}
