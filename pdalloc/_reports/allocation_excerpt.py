"""A report's table of strata: their keys, sizes, weights and costs."""

from itertools import compress, takewhile
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import representatives
from pdalloc._inputs.columns import RESULTS
from pdalloc._inputs.labels import as_index, numbered
from pdalloc._inputs.readers.saved_plan import shown
from pdalloc._model.stages import InTwoStages
from pdalloc._plan.plan import Plan
from pdalloc._reports import contents
from pdalloc._reports.contents import (
    AS_IT_IS,
    Column,
    label_of,
    least,
    number_format,
)
from pdalloc._reports.typesetting import Table
from pdalloc._support import captions

# Of more columns of labels than this, only those that tell strata apart are shown.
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
# Columns of `mixed`, which may only repeat the one that it was given.
_OF_MIXED = ("mixed_group", "mixed_rule")
_NO_TOTAL = ("m_h", "mean_take", "design_weight")


def allocation_excerpt(plan: Plan, most: int | None) -> Table:
    """Tabulate the strata with the largest samples, the sum of the others, and the total."""
    keys, sizes = _keys(plan), _sizes(plan)
    every = np.arange(len(plan.design.count))
    # One more stratum takes no more room than the row that would stand for it.
    kept = least(-sizes["n_h"], None if most == len(every) - 1 else most)
    others = np.setdiff1d(every, kept)
    sums = {f"{len(others):,} more": others} if len(others) else {}
    sums |= {"Total": every} if len(every) > 1 else {}

    columns = []
    for place, key in enumerate(keys):
        values = [label_of(x) for x in key[kept].tolist()]
        values += [name if place == 0 else None for name in sums]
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
        f"The strata with the largest samples are shown; rows=None shows all {len(every):,}. Their "
        f"samples run {_span(sizes['n_h'])}, and weights {_span(sizes['design_weight'])}."
    )
    return Table("Allocation", columns, len(keys), note if len(others) else "")


def _span(values: Floats) -> str:
    low, high = (format(x, number_format([float(x)])) for x in (values.min(), values.max()))
    return f"from {low} to {high}"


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
    # Keys that are numbers are known from the record, and once that is lost by standing first.
    leading = takewhile(lambda name: name not in design.checked.columns, table.columns)
    codes = [name for name in leading if table[name].dtype.kind in "iub" and name not in RESULTS]
    named = [name for name in table if name in codes or contents.is_key(table, table[name])]
    keys = [as_index(table[name]) for name in named]
    # Beside a column that names the rows, an index of row numbers says nothing, even if sorted.
    if not keys or table.index.names != [None] or table.index.dtype.kind != "i":
        keys = [table.index.get_level_values(level) for level in range(table.index.nlevels)] + keys
    keys = keys if len(keys) <= _MOST_KEYS else _telling(keys)
    further = [name for name in table if contents.is_boundary(name) or name == "mixed_rule"]
    keys += [as_index(table[name]) for name in further]
    repeats = [x.name in _OF_MIXED and any(map(x.equals, keys[:k])) for k, x in enumerate(keys)]
    return [design.checked.occupied(x) for x, again in zip(keys, repeats, strict=True) if not again]


def _telling(keys: "list[pd.Index[Any]]") -> "list[pd.Index[Any]]":
    """Return the keys that tell apart some rows which the earlier ones do not."""
    texts = [key.map(repr) for key in keys]
    counts = [1, *(len(numbered(texts[: k + 1])[1]) for k in range(len(keys)))]
    return list(compress(keys, np.diff(counts))) or keys[:1]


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
