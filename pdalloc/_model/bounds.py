"""The least and the most that each stratum may take."""

from collections.abc import Callable, Mapping

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._inputs.options import Options
from pdalloc._support.errors import InfeasibleError, StrataError


def _ceil(x: Floats) -> Floats:
    return np.ceil(x * (1 - TOLERANCE))


def _usual_minimum(response: Floats | float) -> Floats:
    """Return enough units for two respondents, the fewest that give a variance."""
    return _ceil(2 / np.asarray(response))


def least_sizes(size: Floats, response: Floats | float, options: Options) -> Floats:
    """Return the lower bounds that `bounds` gives strata which have no bounds of their own."""
    least = _usual_minimum(response) if options.n_min is None else max(options.n_min, 1)
    if options.max_weight is None:
        return np.minimum(least, size)
    return np.maximum(np.minimum(least, size), _ceil(size / options.max_weight))


def bounds(
    size: Floats,
    columns: Mapping[str, Floats],
    options: Options,
    where: Callable[[Flags], str],
    area: Floats | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Return the lower bounds, the upper bounds, and the lower bounds that were asked for.

    `size` counts the units to draw from. Where strata have an `area`, weights are in its unit.
    """
    if area is not None and np.any(columns.get("take_all", 0) == 1):
        raise StrataError(
            "take_all needs N_h: a stratum that is an area or a share (W_h) has no count of units "
            "to take. Drop take_all, or give N_h in place of W_h."
        )
    hi = np.fmin(size, columns["n_max"]) if "n_max" in columns else size
    if "n_done" in columns and (over := columns["n_done"] > size).any():
        raise StrataError(
            f"n_done is above N_h in {where(over)}. It counts the units already sampled, so it "
            "cannot exceed those in the stratum."
        )

    floors: dict[str, Floats | float] = {"the one unit that every stratum needs": 1.0}
    stated: Floats | float = np.nan if options.n_min is None else float(options.n_min)
    if "n_min" in columns:
        stated = np.fmax(stated, columns["n_min"])
    if options.n_min is not None or "n_min" in columns:
        floors["n_min"] = np.minimum(stated, size)
    if "take_all" in columns:
        floors["take_all"] = size * columns["take_all"]
    if "n_done" in columns:
        floors["n_done"] = columns["n_done"]
    if options.max_weight is not None:
        floors["max_weight"] = _ceil((size if area is None else area) / options.max_weight)

    asked = np.ones(len(size))
    for cause, floor in floors.items():
        if (clash := floor > hi).any():
            needed = np.broadcast_to(floor, hi.shape)[clash][0]
            raise InfeasibleError(
                f"n_max conflicts with {cause} in {where(clash)}. The first of them needs an "
                f"n_max of at least {needed:.0f}."
            )
        np.fmax(asked, floor, out=asked)
    usual = _usual_minimum(columns.get("response_rate", 1.0))
    return np.maximum(asked, np.minimum(usual * np.isnan(stated), hi)), hi, asked
