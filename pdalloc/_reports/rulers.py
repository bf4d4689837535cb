"""An axis that suits a column's values: linear, or logarithmic if they are skewed."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._reports import canvas
from pdalloc._support.extras import require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Values are skewed if their range is this many times that of their middle half. A million normal
# values reach 7.
_SKEWED = 10
# The share of the axis that is left free at each end.
_MARGIN = 0.03
# A symmetric log scale is linear over about this share of the values, those nearest to 0.
_LINEAR_SHARE = 0.05
# More labels than this, written in full, run into each other.
_MOST_TICKS = 8


class Ruler(NamedTuple):
    """A scale of matplotlib's, and the ends of the axis after its transform."""

    scale: Any
    start: float
    end: float

    def at(self, share: Any) -> Any:
        """Return the values at these shares of the axis."""
        places = self.start + np.atleast_1d(share) * (self.end - self.start)
        return self.scale.get_transform().inverted().transform(places).reshape(np.shape(share))

    def clip(self, value: float) -> float:
        """Return the nearest value on the axis."""
        return float(np.clip(value, self.at(0), self.at(1)))

    def share(self, value: float) -> float:
        """Return how far along the axis a value is."""
        (place,) = self.scale.get_transform().transform(np.array([self.clip(value)]))
        return float((place - self.start) / (self.end - self.start))

    def middle(self, lower: float, upper: float) -> float:
        """Return the value that is drawn midway between two."""
        return float(self.at((self.share(lower) + self.share(upper)) / 2))

    def apply(self, ax: "Axes", which: Literal["x", "y"], name: Hashable) -> None:
        """Give an axis this scale, these ends and a name."""
        axis, ends = ax.xaxis if which == "x" else ax.yaxis, (float(self.at(0)), float(self.at(1)))
        note = "" if self.scale.name == "linear" else " (log scale)"
        ax.set(**{f"{which}scale": self.scale})
        ax.set(**{f"{which}lim": ends, f"{which}label": canvas.text(name) + note})
        canvas.plain_numbers(axis)
        if note:
            axis.set_ticks(_round_ticks(*ends, getattr(self.scale, "linthresh", ends[0])))


def _round_ticks(low: float, high: float, least: float) -> list[float]:
    """Return 0, and as many round numbers of at least the size `least` as can be read."""
    first, last = np.floor(np.log10([least, max(-low, high, least)])).astype(int).tolist()
    choices = [((1, 2, 5), 1), ((1, 3), 1), *(((1,), step) for step in range(1, last - first + 2))]
    for digits, step in choices:
        sizes = [float(f"{d}e{power}") for power in range(last, first - 1, -step) for d in digits]
        ticks = sorted(x for x in (0.0, *sizes, *(-size for size in sizes)) if low <= x <= high)
        if len(ticks) <= _MOST_TICKS:
            break
    return ticks


def ruler_for(values: Floats, cuts: Floats) -> Ruler:
    """Return an axis that shows all the finite values and cuts."""
    require_extra("plot", "matplotlib")
    from matplotlib.scale import LinearScale, LogScale, SymmetricalLogScale

    x = np.append(values, cuts)
    x = x[np.isfinite(x)] if np.isfinite(x).any() else np.zeros(1)
    low, first, third, high = np.quantile(x, [0, 0.25, 0.75, 1])
    scale: Any = LinearScale(None)
    if high - low > _SKEWED * (third - first) and not 0 < high < _SKEWED * low:
        if low > 0:
            scale = LogScale(None)
        else:
            small = np.quantile(np.abs(x[x != 0]), _LINEAR_SHARE)
            linear = 10 ** np.ceil(np.log10(small))
            scale = SymmetricalLogScale(None, linthresh=linear, linscale=0.6)
    start, end = scale.get_transform().transform(np.array([low, high]))
    margin = _MARGIN * (end - start) or 1.0
    return Ruler(scale, start - margin, end + margin)
