"""What ``previous=`` holds, and whether a further wave can be joined to it.

A simple random sample of d of a stratum's N units, and another of n − d from the rest, are together
a simple random sample of n. So all get the weight N/n, but only if the first was such a sample.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.drawing.exclusion import is_weight_of, varies
from pdalloc._frames.drawing.row_numbers import check_same_units, numbered_from_scratch
from pdalloc._frames.drawing.selection import Selection
from pdalloc._frames.source import Cells, Drawing, Source
from pdalloc._inputs.keys import plain_values
from pdalloc._inputs.labels import as_index, key
from pdalloc._inputs.steps import Method, column
from pdalloc._support.errors import StrataError, few

_NEEDED = ("design_weight", "stratum_size", "stratum_n")
_OPTIONAL = ("design_stratum", "wave", "release_order")
_AS_DRAWN = (
    "Give every row that was issued, whether or not it responded, with the weights that sample "
    "gave it. Call reweight once, on all waves together."
)
_START_AFRESH = "draw a new sample without n_done, and estimate from that alone."


@dataclass(frozen=True)
class Earlier:
    """The argument ``previous=``, read."""

    rows: Source
    ids: "pd.Index[Any]"
    design: dict[str, Floats]  # those of its design columns that it has, in the order of `ids`

    @property
    def waves(self) -> int:
        """Return the number of the last wave."""
        return int(self.design["wave"].max()) if "wave" in self.design else 1


def read_previous(previous: Any, id: Hashable, frame: Source) -> Earlier:
    """Read the earlier waves, and refuse those that their columns alone show to be unfit."""
    if not hasattr(type(previous), "columns"):
        raise StrataError(
            f"previous= must be the rows that sample returned, not {type(previous).__name__}."
        )
    rows = open_frame(previous)
    _check_columns(rows, id, frame)
    names = [name for name in (*_NEEDED, *_OPTIONAL) if name in rows.names]
    if isinstance(rows, PandasSource):
        ids = rows.frame.index if id is None else as_index(key(rows.frame, id))
        design, repeated = {name: rows.values(name) for name in names}, ids.duplicated()
    else:
        units = rows.summarise([id], names, None)
        design = {name: moments.mean for name, moments in zip(names, units.moments, strict=True)}
        ids, repeated = as_index(units.keys[id]), units.rows > 1
    if repeated.any():
        raise StrataError(
            f"previous= repeats units: {few(ids[repeated])}. Give each once. A sample that was "
            "drawn with previous= holds the earlier waves already."
        )
    if "wave" in design and not ((design["wave"] >= 1) & (design["wave"] % 1 == 0)).all():
        raise StrataError("The column 'wave' in previous= must number waves from 1. Rename it.")
    return Earlier(rows, ids, design)


def _check_columns(rows: Source, id: Hashable, frame: Source) -> None:
    method = _first_method(rows)
    if method == Method.WAVES:
        raise StrataError(
            f"previous= was drawn with planned=, which allows no third wave: {_START_AFRESH}"
        )
    if method in (Method.DECLARED, Method.WITH_REPLACEMENT):
        raise StrataError(
            "previous= is a sample from declare, which need not be a simple random sample of the "
            "plan's strata. If it is one, give previous=plan.strata.attach(rows), with the first "
            f"wave's plan and the rows as they were before declare. If not, {_START_AFRESH}"
        )
    if "psu_n" in rows.names or "m_hi" in rows.names:
        raise StrataError(
            f"previous= is a sample of clusters, which no wave can be joined to: {_START_AFRESH}"
        )
    if "response_factor" in rows.names:
        raise StrataError(f"previous= was reweighted, and has only respondents. {_AS_DRAWN}")
    if lacking := [x for x in _NEEDED if x not in rows.names or rows.kind(x) != "number"]:
        raise StrataError(
            f"previous= lacks the numbers in {few(lacking)}, which show how it was drawn. Keep the "
            "columns that sample added. If it was drawn at random elsewhere, attach adds them."
        )
    if id is not None and id not in rows.names:
        raise StrataError(f"previous= has no column {id!r}, which id= names.")
    if isinstance(rows, PandasSource) and isinstance(frame, PandasSource):
        if id is None and numbered_from_scratch(rows.frame):
            raise StrataError(
                "The rows in previous= are numbered from scratch, so their index may not be the "
                "frame's. Give id=, a column that identifies units in both."
            )
        if id is None:
            check_same_units(rows.frame, frame.frame, "previous=")
    elif id is None:
        raise StrataError("previous= needs id= with this engine, which has no index.")


def _first_method(rows: Source) -> float:
    name = column("method", 1)
    if name not in rows.names or rows.kind(name) != "number":
        return np.nan
    return float(rows.summarise([name], [], None).keys[name].max())


def check_previous(
    earlier: Earlier, selection: Selection, cells: Cells, source: Source, drawing: Drawing
) -> None:
    """Refuse earlier waves that are not ``n_done`` units at random from each of these strata."""
    if not selection.done.any():
        raise StrataError(
            "previous= needs a plan with n_done. Put the earlier sample's count in each stratum "
            'there, as plan.assign(n_done=plan["n_h"]) does, and allocate again.'
        )
    cell, design = _cells_of(earlier, source, drawing), earlier.design
    count = np.bincount(cell, minlength=len(cells.rows))
    size, n = design["stratum_size"], design["stratum_n"]
    order = design.get("release_order", np.zeros(len(cell)))
    main = ~(order > 0)

    def named(marked: Flags) -> str:
        return cells.named(np.bincount(cell, marked, len(count)) > 0)

    if (odd := main & ~is_weight_of(design["design_weight"], size, n)).any():
        raise StrataError(
            f"In {named(odd)}, design_weight in previous= is not stratum_size/stratum_n. If the "
            "weights were adjusted, give the rows as sample returned them. If they were drawn by "
            f"size, no wave can be joined to them: {_START_AFRESH}"
        )
    other = size != selection.size[cell]
    # Waves that were concatenated by hand may number the same stratum differently.
    if "design_stratum" in design:
        batch = pd.factorize(pd.MultiIndex.from_arrays([cell, n]))[0]
        other |= varies(design["design_stratum"], batch, len(cell))[batch]
    if other.any():
        raise StrataError(
            f"previous= was drawn from other strata or another frame: in {named(other)}, its "
            "stratum_size is not N_h, or its design_stratum varies. Keep the first wave's strata "
            "and frame; if it left units out with exclude=, drop those from the frame and tabulate "
            f"again. Or {_START_AFRESH}"
        )
    # A wave's stratum_n counts it and the waves before it, and no reserves.
    so_far = pd.Series(n[main]).groupby(cell[main]).rank(method="max").to_numpy()
    odd = np.bincount(cell, main, len(count))[cell] == 0
    odd[main] = so_far != n[main]
    if odd.any():
        raise StrataError(
            f"In {named(odd)}, previous= does not have the stratum_n rows that were drawn, so it "
            f"was filtered, or joined to another sample. {_AS_DRAWN}"
        )
    odd[~main] = out_of_turn(cell[~main], order[~main])
    if odd.any():
        raise StrataError(
            f"In {named(odd)}, release_order in previous= has gaps. Give the main sample, and "
            "every reserve unit up to the last that was released."
        )
    if (bad := count != selection.done).any():
        unreleased = "" if main.all() else " Drop reserve units that were not released."
        raise StrataError(
            f"previous= differs from n_done in {cells.named(bad)}: the first has "
            f"{count[bad][0]:,} rows, and n_done is {selection.done[bad][0]:,.0f}.{unreleased} "
            "Give all earlier waves, set n_done to their rows in each stratum, and allocate again."
        )


def out_of_turn(stratum: Ints, release_order: Floats) -> Flags:
    """Mark the reserve units that follow a gap or a repeat in their stratum's order of release."""
    turn = pd.Series(release_order).groupby(stratum).rank(method="first")
    return np.asarray(turn != release_order)


def _cells_of(earlier: Earlier, source: Source, drawing: Drawing) -> Ints:
    """Return each earlier unit's cell in the frame."""
    ids, cell = source.left_out(drawing)
    cells = dict(zip(plain_values(ids), cell, strict=True))
    found = np.array([cells.get(unit, -1) for unit in plain_values(earlier.ids)], dtype=np.intp)
    if (absent := found < 0).any():
        raise StrataError(
            f"The frame lacks {absent.sum():,} of the units in previous=: "
            f"{few(earlier.ids[absent])}. Draw from the first wave's frame, with its units still "
            "in it, and with ids of the same type in both."
        )
    return found
