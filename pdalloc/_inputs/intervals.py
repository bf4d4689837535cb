"""The arguments ``interval``, ``level`` and ``side``."""

from typing import get_args

from pdalloc._inputs.checks import one_of
from pdalloc._support.errors import StrataError, show
from pdalloc._support.numbers import number
from pdalloc._survey.intervals.evidence import Interval, Name, Side, UnsuitedIntervalError

#: The customary confidence level.
LEVEL = 0.95


def read_interval(name: Name, level: float = LEVEL, side: Side = "both") -> Interval:
    """Check the three arguments."""
    one_of("interval", name, get_args(Name))
    one_of("side", side, get_args(Side))
    if name == "stringer" and side == "lower":
        raise StrataError("interval='stringer' is an upper bound, and does not go with side='lower'.")
    side = "upper" if name == "stringer" else side
    least = 0 if side == "both" else 0.5
    wanted = f"between {least} and 1, such as 0.95"
    return Interval(name, number("level", level, wanted, lambda x: least < x < 1), side)


def unsuited(refusal: UnsuitedIntervalError, interval: Interval, variable: object) -> StrataError:
    """Say why an interval does not suit a variable, and which do."""
    return StrataError(
        f"interval={interval.name!r} does not suit {show(variable)}. It needs {refusal.needs}. "
        f"Give 'auto', or one of {', '.join(map(repr, refusal.suited))}."
    )
