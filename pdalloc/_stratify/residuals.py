"""The residual variables whose variances a goal is about, and their sums in each entry of a grid.

An estimand's value in a domain does not depend on the strata. So its residual z = (y − θ·x)·I is
known before any boundary is, from the design in which no cell is cut.
"""

from collections.abc import Hashable

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import members
from pdalloc._frames.tabulation.crossing import read_crossings
from pdalloc._model.estimates import Estimates
from pdalloc._stratify.atoms import Sums
from pdalloc._stratify.goal import Block
from pdalloc._stratify.layout import Layout


class Residuals:
    """The columns that blocks of terms ask for, each kept once."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._places: dict[Hashable, int] = {}
        self._columns: list[tuple[Floats, ...]] = []
        self._asked: list[tuple[Ints, Floats, Ints]] = []
        # Every variable's gaps bar the strata that would lack its deviation.
        for variable in range(len(layout.measures)):
            if (layout.grid.joints[variable].observed < layout.grid.cells.rows).any():
                self._column(None, variable, np.zeros(len(layout.cell)), 1.0)

    def ask(self, estimates: Estimates, level: Floats, *, totals: bool = False) -> None:
        """Add a block of terms, given their levels as domains by variables; NaN where none."""
        domains, cell = estimates.domains, self.layout.cell
        by_part = domains.by_part(level, np.nan)
        centres = domains.by_part(np.nan_to_num(estimates.design.estimates(domains).values))
        values = None if domains.crossing is None else self._values(domains.crossing.by)
        used, columns = np.argwhere(~np.isnan(by_part).all(axis=0)), []
        for value, j in used.tolist():
            plain = not self.layout.measures[j].is_ratio
            if plain and values is None:
                # In whole strata, a constant taken from a variable changes no variance.
                columns.append(self._column(None, j, np.zeros(len(cell)), 1.0))
                continue
            centre = centres[domains.codes[cell], value, j] * (not (plain and totals))
            inside = 1.0 if values is None else (values == value).astype(float)
            columns.append(self._column((domains.by, value, plain and totals), j, centre, inside))
        self._asked.append(
            (domains.codes, by_part[:, used[:, 0], used[:, 1]], np.array(columns, dtype=np.intp))
        )

    def _values(self, by: str) -> Ints:
        """Return each entry's place among the values of a column that cuts across strata."""
        name = next(own for own in self.layout.across if str(own) == by)
        return read_crossings(self.layout.grid.cells, [name], 1, 1)[0].codes

    def _column(self, kind: Hashable, variable: int, centre: Floats, inside: Floats | float) -> int:
        if (kind, variable) not in self._places:
            self._places[kind, variable] = len(self._columns)
            self._columns.append(self._sums(variable, centre, inside))
        return self._places[kind, variable]

    def _sums(self, variable: int, centre: Floats, inside: Floats | float) -> tuple[Floats, ...]:
        """Return each entry's count of values, and its sums of z, of z², and of the noise."""
        joint, measure = self.layout.grid.joints[variable], self.layout.measures[variable]
        loading = np.array([np.ones(len(centre)), -centre])[: len(measure.terms)] * inside
        mean = (loading * joint.mean).sum(axis=0) - (0 if measure.is_ratio else centre * inside)
        spread, noise = (
            np.nan_to_num(np.einsum("ie,ije,je->e", loading, own, loading))
            for own in (joint.spread, joint.noise)
        )
        if measure.is_proportion:
            # A table knows only the proportion, whose variance holds the noise.
            spread, noise = spread + noise, 0 * noise
        # Measuring from the middle of each cell keeps the sums of squares from cancelling.
        for entries in members(self.layout.cell):
            known = mean[entries][~np.isnan(mean[entries])]
            mean[entries] -= np.median(known) if len(known) else 0
        mean, count = np.nan_to_num(mean), joint.observed
        return count, count * mean, count * (np.maximum(spread, 0) + mean**2), count * noise

    def blocks(self) -> list[Block]:
        """Return the blocks that were asked for, each with a level for every column."""
        if not self._columns:  # Every target is skipped, and the atoms still need their sums.
            self._column(None, 0, np.zeros(len(self.layout.cell)), 1.0)
        found = []
        for part, own, columns in self._asked:
            level = np.full((len(own), len(self._columns)), np.nan)
            level[:, columns] = own
            found.append(Block(part, level))
        return found

    def sums(self) -> Sums:
        """Return the sums of every column in each entry."""
        count, per_unit = self.layout.grid.cells.rows, self.layout.per_unit
        cost, response = (count * per_unit.get(name, 1.0) for name in ("c_h", "response_rate"))
        return Sums(count, cost, response, *map(np.array, zip(*self._columns, strict=True)))
