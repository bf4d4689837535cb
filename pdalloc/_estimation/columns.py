"""A sample's design columns as arrays, and its strata in the user's own words."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import Groups, interaction, renumbered
from pdalloc._frames.keys import named
from pdalloc._inputs import steps
from pdalloc._inputs.labels import holds_lists, numbered, ranks
from pdalloc._support.errors import StrataError, few, show
from pdalloc._support.numbers import floats

CONCATENATED = (
    "If samples were stacked, such as the years of a rotation, estimate from each separately. To "
    "join two waves of one survey, draw the later one with sample(..., previous=first), which "
    "returns both with the right weights."
)

Sign = Literal[">0", ">=0", "any"]
_SIGNS = {
    ">0": (np.finfo(float).tiny, "a positive number"),
    ">=0": (0.0, "0 or more"),
    "any": (np.finfo(float).min, "a number"),
}


@dataclass(frozen=True)
class Columns:
    """A sample's table, and any columns that stand in for those which it lacks."""

    table: pd.DataFrame
    supplied: dict[str, Any] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.supplied or name in self.table.columns

    def numbers(self, name: str, exempt: Flags | bool = False, *, sign: Sign = ">0") -> Floats:
        """Return a column of finite numbers with that sign, but for the `exempt` rows."""
        if name in self.supplied:
            return np.asarray(self.supplied[name], dtype=float)
        self.require(name)
        values, is_text = floats(self.table[name])
        if is_text.any():
            raise StrataError(
                f"{name} must hold numbers, but holds text such as "
                f"{show(self.table[name][is_text].iloc[0])}. Read the file without dtype=str, and "
                'with decimal="," if it has decimal commas; or convert it with pd.to_numeric.'
            )
        least, wanted = _SIGNS[sign]
        if not (values.min() >= least and values.max() < np.inf):
            # An area's stratum_size is infinite.
            valid = (values >= least) & ((values < np.inf) | (name == "stratum_size"))
            self._refuse_gaps(name, ~(valid | exempt), wanted)
        return values

    def constant(self, name: str) -> float:
        """Return the value of a column that is the same throughout one sample."""
        values = self.numbers(name)
        if (values != values[0]).any():
            raise StrataError(f"{name} varies, so these rows are not one sample. {CONCATENATED}")
        return float(values[0])

    def codes(self, name: str) -> Ints:
        """Number a column's values from 0, in their order."""
        if name not in self.supplied:
            self.require(name)
        values = self.supplied[name] if name in self.supplied else self.table[name].to_numpy()
        if values.dtype.kind == "i" and values.min() >= 0:
            return renumbered(values.astype(np.intp, copy=False))
        self._refuse_gaps(name, pd.isna(values), "given")
        return numbered([values])[0]

    def require(self, name: str) -> None:
        """Refuse a sample that has lost a column."""
        if name in self:
            return
        if suffixed := [name + suffix for suffix in ("_x", "_y") if name + suffix in self]:
            raise StrataError(
                f"The sample has no column {show(name)}, but has {few(suffixed)}: both sides of a "
                "merge had it. Merge the sample with just the ids and the measured values."
            )
        raise StrataError(
            f"The sample has no column {show(name)}. Keep all the columns that sample, declare and "
            "reweight added, under their names. If the rows were drawn elsewhere, describe their "
            "design with rows.strata.declare(weight, strata=, clusters=, population=). Only for "
            "simple random samples of a plan's strata use plan.strata.attach(rows): its weights "
            "are wrong for a draw by size, or in clusters."
        )

    def _refuse_gaps(self, name: str, bad: Flags, wanted: str) -> None:
        if bad.any():
            raise StrataError(
                f"{name} must be {wanted} in every row, and is not at index "
                f"{few(self.table.index[bad])}. If a merge added rows that were not drawn, drop "
                f"them. {CONCATENATED}"
            )

    def where(self, rows: Flags | Ints) -> str:
        """Name the strata of some rows, for a message."""
        strata = Groups.of(self.codes(steps.STRATUM if steps.STRATUM in self else "design_stratum"))
        return "the only stratum" if strata.count == 1 else self.named(strata, rows)

    def named(self, groups: Groups, rows: Flags | Ints) -> str:
        """Name the strata or clusters of some rows by the user's own columns."""
        keys = self._keys_of(groups) or ["design_stratum"]
        marked = np.zeros(len(self.table), dtype=bool)
        marked[rows] = True
        name = keys[0] if len(keys) == 1 else f"({', '.join(map(str, keys))})"
        # The user's columns may not tell all the groups apart, as where small cells were joined.
        is_exact = Groups.of(ranks(self.table, keys)).count >= groups.count
        return f"{'' if is_exact else 'a part of '}{name} {named(self.table, keys, marked)}"

    def _keys_of(self, strata: Groups) -> list[Hashable]:
        """Find the user's columns that tell the strata apart. No number depends on this."""
        ours = steps.design_columns(self.table.columns)
        keys: list[Hashable] = []
        told = np.zeros(strata.count, dtype=np.intp)
        columns = [(name, x) for name, x in self.table.items() if name not in ours]
        # Amounts may be constant within strata too, as costs are, and come last.
        for name, column in sorted(columns, key=lambda pair: _has_fractions(pair[1])):
            if holds_lists(column) or strata.varies(codes := pd.factorize(column)[0] + 1).any():
                continue
            finer = interaction(told, codes[strata.member])
            if finer.max() > told.max():
                keys, told = [*keys, name], finer
        return keys


def _has_fractions(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind == "f" and bool((column % 1 > 0).any())
