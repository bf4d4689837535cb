"""The columns that describe domains which cut across strata.

Their names are ``domain_<statistic>[<column>=<label>]``, such as ``domain_share[basin=Rhine]`` and
``domain_mean_yield[basin=Rhine]``. A statistic is ``share``, or is named like the strata table's
own column for it.

A name must come back from any file as it went in, and give back its label with the label's type.
So text that would read as a number, a boolean or a missing value is put in single quotes, and each
character that a file format or a reader might change is written as ``~`` and its bytes in hex.
"""

import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pandas as pd

SHARE = "share"
#: The most values of one column, and the most strata times values times variables. A plan holds
#: a few arrays of the second size, and its table a few columns for each value and variable.
MOST_VALUES, MOST_CELLS = 1_000, 5_000_000

_NAME = re.compile(r"domain_(.+)\[([^\[\]=]*)=([^\[\]=]*)\]", re.DOTALL)
# Anything but letters, digits and a few marks; and spaces, unless single and inside the text.
_UNSAFE = re.compile(r"[^\w.+\-() ]|^ | $| (?= )")
_WORDS: dict[str, Any] = {"NA": np.nan, "True": True, "False": False}


class DomainColumn(NamedTuple):
    """What the name of a column says."""

    statistic: str
    by: str
    label: Hashable


def domain_column(statistic: str, by: Hashable, label: Any) -> str:
    """Return the name of the column for a statistic in the units where `by` is `label`."""
    return f"domain_{statistic}[{_escaped(str(by))}={_written(label)}]"


def parse_domain_column(name: Hashable) -> DomainColumn | None:
    """Return what a column's name says, if it is that of a domain column."""
    found = _NAME.fullmatch(name) if isinstance(name, str) else None
    return found and DomainColumn(found[1], _unescaped(found[2]), _read(found[3]))


def domain_columns(names: Iterable[Hashable]) -> dict[str, DomainColumn]:
    """Return the domain columns among the names."""
    parsed = ((name, parse_domain_column(name)) for name in names)
    return {str(name): column for name, column in parsed if column is not None}


def _written(label: Any) -> str:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if pd.isna(label) is True:
        return "NA"
    if isinstance(label, float) and label.is_integer():
        label = int(label)  # as it would be in a column without gaps
    if isinstance(label, int | float):
        return repr(label)
    text = _escaped(str(label))
    return text if isinstance(_read(text), str) else f"'{text}'"


def _read(text: str) -> Any:
    if text in _WORDS:
        return _WORDS[text]
    for kind in (int, float):
        with suppress(ValueError):
            if repr(kind(text)) == text:
                return kind(text)
    return _unescaped(text.removeprefix("'").removesuffix("'"))


def _escaped(text: str) -> str:
    return _UNSAFE.sub(lambda found: "".join(f"~{x:02X}" for x in found[0].encode()), text)


def _unescaped(text: str) -> str:
    return unquote(text.replace("~", "%"))
