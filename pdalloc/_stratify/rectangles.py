"""The best tree of rectangles on a coarse grid of two columns.

A rectangle either stays one class, or is cut in two along either column:

    least(R) = min(cost(R) + fee, least(R₁) + least(R₂) over every cut of R).

The `fee` for a class is the multiplier of the limit on their number. Counting classes instead
would take some fifty times as long. Rectangles are worked through by width and height, all
positions at once.
"""

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._stratify.pricing import Pricing
from pdalloc._stratify.tree import Cut, Tree


def best_rectangles(pricing: Pricing, axes: tuple[int, int], lines: list[Ints], fee: float) -> Tree:
    """Return the best tree that cuts the two axes only before the levels in `lines`."""
    levels = [pricing.group.levels[axis] for axis in axes]
    whole = _single_classes(pricing, [place for _, place in levels], lines) + fee
    least = _least(whole)

    def traced(width: int, height: int, x: int, y: int) -> Tree:
        across = [
            least[a, height, x, y] + least[width - a, height, x + a, y] for a in range(1, width)
        ]
        upward = [
            least[width, b, x, y] + least[width, height - b, x, y + b] for b in range(1, height)
        ]
        best = int(np.argmin([whole[width, height, x, y], *across, *upward]))
        if not best:
            return None
        if best < width:
            at = int(levels[0][0][lines[0][x + best - 1]])
            return Cut(
                axes[0], at, traced(best, height, x, y), traced(width - best, height, x + best, y)
            )
        best -= width - 1
        at = int(levels[1][0][lines[1][y + best - 1]])
        return Cut(
            axes[1], at, traced(width, best, x, y), traced(width, height - best, x, y + best)
        )

    return traced(len(lines[0]) + 1, len(lines[1]) + 1, 0, 0)


def _single_classes(pricing: Pricing, places: list[Ints], lines: list[Ints]) -> Floats:
    """Return the cost of each rectangle as one class, by width, height and lower corner."""
    columns, rows = (len(own) + 1 for own in lines)
    x, y = (
        np.searchsorted(own, place, side="right") for own, place in zip(lines, places, strict=True)
    )
    totals = pricing.totals(x * rows + y, columns * rows)
    running = np.zeros((*totals.shape[:2], columns + 1, rows + 1))
    running[..., 1:, 1:] = totals.reshape(*totals.shape[:2], columns, rows).cumsum(-2).cumsum(-1)

    bottom, top = np.triu_indices(rows + 1, 1)
    strips = running[..., top] - running[..., bottom]
    whole = np.full((columns + 1, rows + 1, columns, rows), np.inf)
    for width in range(1, columns + 1):
        costs = pricing.costs(strips[..., width:, :] - strips[..., :-width, :])
        whole[width, top - bottom, : len(costs), bottom] = costs.T
    return whole


def _least(whole: Floats) -> Floats:
    """Run the recursion. `whole` and the result are laid out by width, height and lower corner."""
    columns, rows = whole.shape[2:]
    least = whole.copy()
    # The same values by their right edge, so that the other parts of all cuts are one slice.
    by_right = np.full((columns + 1, rows + 1, columns + 1, rows), np.inf)
    by_top = np.full((rows + 1, columns, rows + 1), np.inf)
    for width in range(1, columns + 1):
        across, own = columns - width + 1, least[width]
        if width > 1:
            parts = least[1:width, :, :across] + by_right[width - 1 : 0 : -1, :, width:]
            np.minimum(own[:, :across], parts.min(axis=0), out=own[:, :across])
        for height in range(1, rows + 1):
            best = own[height, :across, : rows - height + 1]
            if height > 1:
                parts = (
                    own[1:height, :across, : rows - height + 1]
                    + by_top[height - 1 : 0 : -1, :across, height:]
                )
                np.minimum(best, parts.min(axis=0), out=best)
            by_top[height, :across, height:] = best
        by_right[width, :, width:] = own[:, :across]
    return least
