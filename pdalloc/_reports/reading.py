"""Read a plan back: its sizes, and how it was made if its record still holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Floats
from pdalloc._errors import StrataError, warn
from pdalloc._methods.evaluate import read_sizes
from pdalloc._numbers import floats
from pdalloc._plan import plan_fingerprint
from pdalloc._record import read_record
from pdalloc._table.checks import require_frame
from pdalloc._table.request import Options, Size
from pdalloc._table.survey import Sheet, Survey, read_sheet, survey_of


@dataclass(frozen=True)
class Reading:
    """A one-stage plan."""

    survey: Survey
    size: Size | None
    n: Floats
    how: dict[str, Any]


def current_record(plan: pd.DataFrame) -> dict[str, Any] | None:
    """Return how a plan was made, unless its rows have changed since."""
    require_frame(plan, "The plan")
    how: dict[str, Any] | None = read_record(plan).get("plan")
    try:
        return how if how and plan_fingerprint(plan, how) == how["fingerprint"] else None
    except StrataError:  # A column that it needs is gone.
        return None


def read_plan(plan: pd.DataFrame) -> Reading:
    """Read a plan; one without a current record is read as `evaluate` would."""
    how = current_record(plan)
    options = Options(**how["options"]) if how else Options()
    sheet = read_sheet(plan, options)
    n = read_sizes(sheet, "n_h")
    survey = survey_of(sheet, options, n)
    if how is None:
        shares = survey.shares(n)
        warn_if_stale(survey, shares, survey.overall(shares), "evaluate(fpc=…, weights=…)")
        return Reading(survey, None, n, {"method": "evaluate", "status": "rule", "gap": None})
    return Reading(survey, how["size"] and Size(**how["size"]), n, how)


def warn_if_stale(sheet: Sheet, shares: Floats, overall: Floats, remedy: str) -> None:
    """Warn if the table's own variance columns disagree with what will be reported."""
    expected = {f"variance_{v}": x for v, x in zip(sheet.variables, shares.T, strict=True)}
    for name, values in (expected | {"variance": overall}).items():
        if name in sheet.table.columns:
            own = sheet.take(floats(sheet.table[name])[0])
            if not np.allclose(own, values, rtol=1e-6, atol=0, equal_nan=True):
                warn(
                    "This table has changed since it was allocated, or has lost its record. It is "
                    f"reported as it stands, with default options, which disagrees with its {name} "
                    f"column. Use {remedy} to state the options."
                )
                return
