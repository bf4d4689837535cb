"""How `sample` would draw a plan from a frame, as arrays that can be drawn from many times."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import representatives
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.drawing.first_stage import listed_stage
from pdalloc._frames.drawing.selection import Selection, match
from pdalloc._frames.drawing.units import Units, unit_probabilities
from pdalloc._frames.keys import named, plan_rows
from pdalloc._frames.source import Cells, Drawing, require_names
from pdalloc._frames.spreading import ONE_STAGE_ONLY, Spreading, along_order
from pdalloc._inputs.labels import key, ranks
from pdalloc._selection.scheme import Scheme
from pdalloc._support.errors import StrataError, show, warn


@dataclass(frozen=True)
class SchemeReader:
    """A plan and a frame, with the arguments of `sample` that say how it is drawn."""

    plan: pd.DataFrame
    source: PandasSource
    keys: list[Hashable]
    psu: Hashable
    size: Hashable
    drawing: Drawing
    spreading: Spreading | None

    def read(self) -> tuple[Selection, Scheme]:
        """Return what to select in each cell, and how."""
        if not isinstance(self.size, str | int | None):
            raise StrataError(f"size= must name a column of the frame, not {show(self.size)}.")
        require_names([*self._names, self.size], self.source.names)
        cells = self.source.summarise(self._names, [], None)
        if self.psu is not None and self.size is not None:
            selection = self._by_measure(cells)
        else:
            selection = match(self.plan, cells, self.keys, self.psu)
        if selection.m is None:
            return selection, replace(
                self._in_one_stage(selection), coordinates=self._coordinates()
            )
        if self.spreading is not None:
            raise StrataError(ONE_STAGE_ONLY)
        return selection, self._in_two_stages(selection, selection.m, cells)

    @property
    def _names(self) -> list[Hashable]:
        return self.keys if self.psu is None else [*self.keys, self.psu]

    def _sizes(self) -> Floats:
        return Units(self.source, self.keys, self.psu, self.size, self.drawing).sizes()

    def _unit_ranks(self) -> Ints | None:
        require_names(self.drawing.order_by, self.source.names)
        return ranks(self.source.frame, self.drawing.order_by) if self.drawing.order_by else None

    def _coordinates(self) -> Floats | None:
        if self.spreading is None:
            return along_order(self.source.frame, self.drawing.order_by)
        if self.drawing.order_by:
            raise StrataError("spread= does not go with order_by=. Give one.")
        return self.spreading.coordinates(self.source, self.source.codes)

    def _in_one_stage(self, selection: Selection) -> Scheme:
        cell, order = self.source.codes, self._unit_ranks()
        if self.size is None:
            return Scheme(cell, (selection.n / selection.size)[cell], True, order)
        sizes = self._sizes()
        probability = unit_probabilities(sizes, cell, selection)[1]
        _warn_of_unreached(int((sizes == 0).sum()))
        return Scheme(cell, probability, False, order)

    def _in_two_stages(self, selection: Selection, m: Floats, cells: Cells) -> Scheme:
        cell, stratum, take = self.source.codes, selection.stratum, m.astype(np.intp)
        if selection.probability is None:
            # In the paper's model, order_by= orders the elements of each cluster.
            probability = selection.n / selection.size
            return Scheme(stratum, probability, True, None, cell, take, self._unit_ranks())
        _warn_of_unreached(int(cells.rows[selection.probability == 0].sum()))
        order = self._cluster_ranks(selection, cells)
        return Scheme(stratum, selection.probability, False, order, cell, take)

    def _by_measure(self, cells: Cells) -> Selection:
        """Apply a plan with a row per stratum to clusters whose sizes are in a column."""
        plan = self.plan
        if "M_hi" in plan:
            raise StrataError(
                "size= has no use here, since these clusters have their probabilities already. To "
                "draw by another measure of size, give it to two_stage."
            )
        if "selection" not in plan or not plan["selection"].isin(["pps"]).any():
            raise StrataError('size= has no use here: the plan was not made with selection="pps".')
        rows = plan_rows(plan, cells.keys, self.keys)
        stage = listed_stage(plan, rows, self._of_clusters("size", self.size, self._sizes(), cells))
        stratum, take = pd.factorize(rows, sort=True)[0], np.minimum(stage.m, cells.rows)
        done = np.zeros(len(rows))
        return Selection(rows, stratum, stage.size, stage.n, done, take, stage.probability)

    def _cluster_ranks(self, selection: Selection, cells: Cells) -> Ints | None:
        """Rank the clusters along ``order_by=``. A plan's own columns go before the frame's."""
        if not self.drawing.order_by:
            return None
        listed = [*self.plan.columns, *self.plan.index.names] if "M_hi" in self.plan else []
        columns = {}
        for name in self.drawing.order_by:
            if name in listed:
                columns[name] = key(self.plan, name).array[selection.row]
            else:
                require_names([name], self.source.names)
                own = ranks(self.source.frame, [name]).astype(float)
                columns[name] = self._of_clusters("order_by", name, own, cells)
        return ranks(pd.DataFrame(columns), self.drawing.order_by)

    def _of_clusters(self, argument: str, name: Hashable, values: Floats, cells: Cells) -> Floats:
        """Return each cluster's value of something that its elements must agree on."""
        cell = self.source.codes
        own = values[representatives(cell)]
        if (varies := np.bincount(cell, values != own[cell]) > 0).any():
            raise StrataError(
                f"{argument}= picks the clusters, so {show(name)} must be the same throughout "
                f"each, but varies in {named(cells.keys, self._names, varies)}."
            )
        return own


def _warn_of_unreached(units: int) -> None:
    if units:
        warn(
            f"A size of 0 keeps {units:,} of the frame's units out of every sample. They count in "
            "the true value, so bias shows what that does."
        )
