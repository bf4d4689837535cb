"""Exceptions, the warning category, and the wording that messages share."""

import os
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import islice
from pathlib import Path
from types import FrameType

import numpy as np
import pandas as pd

# Warnings skip these folders, so that they point at the caller's line even through `pipe`.
_LIBRARIES = (f"{Path(__file__).parents[1]}{os.sep}", f"{Path(pd.__file__).parent}{os.sep}")


class StrataError(ValueError):
    """A table or an argument cannot be used. The message names the cause."""


class InfeasibleError(StrataError):
    """No plan satisfies the request. The message gives the nearest value that works.

    Attributes
    ----------
    table : DataFrame or None
        If targets cannot be reached, a row for each: ``variable``, ``by``, ``domain``, ``of``,
        ``measure``, the ``target`` and the ``best`` reachable, which is NaN if it is not defined.
    """

    def __init__(self, *args: object, table: pd.DataFrame | None = None) -> None:
        super().__init__(*args)
        self.table = table


class StrataWarning(UserWarning):
    """The call succeeded, but its result may not be what was meant."""


for _kind in (StrataError, InfeasibleError, StrataWarning):
    _kind.__module__ = "pdalloc"  # as users import them, and see them in tracebacks


_QUIET = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back warnings about plans that are made only to be compared."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(message: str) -> None:
    """Issue a `StrataWarning` at the first line outside pdalloc and pandas."""
    if _QUIET.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, StrataWarning, stacklevel=level)


def show(label: object) -> str:
    """Write a label or value as the user would type it, cut to a readable length."""
    if isinstance(label, tuple):
        return "(" + ", ".join(map(show, label)) + ")"
    if isinstance(label, pd.Interval):
        return str(label)
    text = repr(label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label)
    return text if len(text) <= 60 else text[:57] + "..."


def few(labels: Collection[object], most: int = 5) -> str:
    """List the first few labels and count the rest."""
    listed = ", ".join(show(label) for label in islice(labels, most))
    return listed if len(labels) <= most else f"{listed} and {len(labels) - most:,} more"


def at_least(value: float, digits: int = 9) -> str:
    """Write a threshold rounded up, so that typing it back in works."""
    return _rounded(value, digits, ROUND_CEILING)


def at_most(value: float, digits: int = 9) -> str:
    """Write a threshold rounded down, so that typing it back in works."""
    return _rounded(value, digits, ROUND_FLOOR)


def _rounded(value: float, digits: int, rounding: str) -> str:
    # The first rounding drops floating-point noise: 3 × 1.1 is written 3.3.
    rounded = Context(prec=digits, rounding=rounding).create_decimal(f"{value:.14g}")
    return f"{float(rounded):.15g}"
