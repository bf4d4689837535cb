"""The arguments ``interval``, ``level`` and ``side``."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import get_args

from pdalloc._inputs.checks import one_of
from pdalloc._support.errors import StrataError, show
from pdalloc._support.numbers import number
from pdalloc._survey.intervals.evidence import Interval, Name, Side, UnsuitedIntervalError

#: The customary confidence level.
LEVEL = 0.95
#: The intervals that only a sample can give, and why.
NOT_PLANNED = {
    "skewed": "a table has no skewness. Plan with 't', and check with simulate",
    "stringer": "a table does not give the errors' sizes. Plan the share of items in error with "
    "interval='exact' and side='upper', which is the bound if every error is the item's whole "
    "value",
}


def read_interval(name: Name, level: float = LEVEL, side: Side = "both") -> Interval:
    """Check the three arguments."""
    one_of("interval", name, get_args(Name))
    one_of("side", side, get_args(Side))
    if name == "stringer" and side == "lower":
        raise StrataError(
            "interval='stringer' is an upper bound, and does not go with side='lower'. Leave out "
            "side=, or choose another interval."
        )
    side = "upper" if name == "stringer" else side
    least = 0 if side == "both" else 0.5
    wanted = f"between {least} and 1, such as 0.95"
    return Interval(name, number("level", level, wanted, lambda x: least < x < 1), side)


def planned_interval(name: Name, level: float = LEVEL, side: Side = "both") -> Interval:
    """Check the three arguments of a plan."""
    interval = read_interval(name, level, side)
    if reason := NOT_PLANNED.get(name):
        raise StrataError(f"interval={name!r} cannot be planned for, as {reason}.")
    return interval


@contextmanager
def suiting(variable: object) -> Iterator[None]:
    """Say why an interval does not suit a variable, and which do."""
    try:
        yield
    except UnsuitedIntervalError as refusal:
        raise StrataError(
            f"interval={refusal.method!r} does not suit {show(variable)}. It needs "
            f"{refusal.needs}. Give 'auto', or one of {', '.join(map(repr, refusal.suited))}."
        ) from None
