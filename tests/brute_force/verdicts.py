"""How a check fails."""

import numpy as np

import pdalloc

# How closely a report must agree with the oracle, relatively, and near 0.
AGREEMENT = 1e-9
NEGLIGIBLE = 1e-18


class WrongAnswerError(Exception):
    """Its arguments are the kind of fault and the particulars."""


def require(holds, kind, particulars=""):
    if not holds:
        raise WrongAnswerError(kind, str(particulars))


def require_close(name, found, expected, floor=NEGLIGIBLE):
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    require(found.shape == expected.shape, "report disagrees", f"{name} has shape {found.shape}")
    close = np.abs(found - expected) <= AGREEMENT * np.abs(expected) + floor
    if not close.all():
        raise WrongAnswerError("report disagrees", f"{name} is {found}, not {expected}")


def report_of(function, *arguments):
    try:
        return function(*arguments)
    except pdalloc.StrataError as error:
        raise WrongAnswerError("report raises", f"{function.__name__}: {error}") from error
