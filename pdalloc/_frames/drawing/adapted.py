"""Weights for a second wave whose size was chosen after the first wave's answers were seen.

The pooled mean is then biased: a first wave that missed the large units looks steady, gets a small
second wave, and so keeps most of the weight. So each wave gets a share that was fixed beforehand.
With n₀ the size that both were to reach, and α = n₁·(N − n₀)/(n₀·(N − n₁)), the total is

    α·N·ȳ₁ + (1 − α)·(Σ y₁ + (N − n₁)·ȳ₂).

Both terms are unbiased whatever n₂ is, they are uncorrelated, and at n₂ = n₀ − n₁ all weights are
N/n₀. The variance is α²·N·(N − n₁)·s₁²/n₁ + (1 − α)²·(N − n₁)·(N − n₁ − n₂)·s₂²/n₂. That is the
variance of two simple random strata, so each wave is stated as one, with the π that gives its term.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._frames.drawing import design_columns
from pdalloc._frames.drawing.selection import Selection, match
from pdalloc._frames.source import Cells
from pdalloc._inputs.checks import require_columns, require_frame
from pdalloc._inputs.steps import Method, column
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError, warn


@dataclass(frozen=True)
class Adapted:
    """A second wave's strata, and the size n₀ that each was to reach."""

    selection: Selection
    planned: Floats

    def weighted(self, waves: pd.DataFrame) -> pd.DataFrame:
        """Return both waves' rows with their weights, and the design that gives their variance."""
        selection, is_second = self.selection, waves["wave"].to_numpy() == 2
        cell = pd.Index(selection.row + 1).get_indexer(pd.Index(waves["design_stratum"]))
        size, n0, n1 = selection.size[cell], self.planned[cell], selection.done[cell]
        n2, left = selection.n[cell] - n1, np.maximum(size - n1, 1)
        alpha = np.where(n1 == n0, 1, n1 * (size - n0) / (n0 * left))
        # A wave that a stratum lacks has no rows, so its count need only be safe to divide by.
        n1, n2 = np.maximum(n1, 1), np.maximum(n2, 1)
        first, second = alpha * size / n1 + 1 - alpha, (1 - alpha) * left / n2
        weight = np.where(is_second, second, first)
        # n units of weight w are given the variance (1 − π)·n·w²·s². Solve each term for its π.
        of_first = 1 - alpha**2 * size * (size - n1) / (n1 * first) ** 2
        chance = np.where(is_second, n2 / left, of_first)
        stratum, n = 2 * selection.row[cell] + 1 + is_second, np.where(is_second, n2, n1)
        unit = waves[column("unit", 1)].to_numpy()
        stated = design_columns.first_stage(stratum, unit, size, n, chance, Method.WAVES)
        return with_columns(waves, {"design_weight": weight, "inclusion_prob": 1 / weight} | stated)


def read_planned(planned: Any, selection: Selection, cells: Cells, keys: list[Hashable]) -> Adapted:
    """Check that a second wave can be joined to the first by the shares of this plan."""
    require_frame(planned, "planned=")
    require_columns(planned, ["n_h", "N_h"], ", which planned= needs")
    n0 = match(planned.drop(columns="n_done", errors="ignore"), cells, keys, None).n
    n1, n2, left = selection.done, selection.n - selection.done, selection.size - selection.done
    if (bad := (n1 > n0) | ((n1 == n0) & (n2 > 0))).any():
        raise StrataError(
            f"planned= left no second wave in {cells.named(bad)}: its n_h is no more than the "
            "first wave took. Give it the plan for both waves together. Where that plan meant to "
            "add no units, set n_min and n_max to n_done, and allocate again."
        )
    if (bad := (n1 < n0) & (n2 < np.minimum(2, left))).any():
        raise StrataError(
            f"planned= keeps a share of the weight for a second wave in {cells.named(bad)}, which "
            "needs two units there. Set n_min to n_done + 2, and allocate again."
        )
    if (thin := 2 * n2 < n0 - n1).any():
        warn(
            f"The second wave is under half its planned size in {cells.named(thin)}. It keeps its "
            "share of the weight, so estimates stay unbiased, but are less precise than this plan "
            "says."
        )
    return Adapted(selection, n0)
