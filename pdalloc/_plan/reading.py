"""Read a plan back: its sizes, and how it was made if its record still holds."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Floats
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.labels import By, domains_of
from pdalloc._inputs.options import Options, Size
from pdalloc._inputs.record import read_record
from pdalloc._methods.evaluate import read_sizes
from pdalloc._model.one_stage import Sheet, Survey, is_two_stage, read_sheet, survey_of
from pdalloc._model.two_stage import Clusters, read_clusters
from pdalloc._plan.table import plan_fingerprint
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import floats

_GIVEN: dict[str, Any] = {"method": "evaluate", "status": "rule", "gap": None}


@dataclass(frozen=True)
class Reading:
    """A one-stage plan."""

    sheet: Survey
    size: Size | None
    n: Floats
    how: dict[str, Any]

    def shares(self) -> Floats:
        """Return each stratum's share of each variable's variance."""
        return self.sheet.shares(self.n)


@dataclass(frozen=True)
class TwoStageReading:
    """A two-stage plan: n by stratum, and m by row."""

    clusters: Clusters
    size: Size | None
    n: Floats
    m: Floats
    how: dict[str, Any]

    @property
    def sheet(self) -> Sheet:
        """The checked table."""
        return self.clusters.sheet

    def shares(self, by: By = None) -> Floats:
        """Return each row's share of each variable's variance, for estimates within domains."""
        return self.clusters.shares(
            self.n, self.m, self.clusters.between(domains_of(self.sheet, by))
        )


def current_record(plan: pd.DataFrame) -> dict[str, Any] | None:
    """Return how a plan was made, unless its rows have changed since."""
    require_frame(plan, "The plan")
    how: dict[str, Any] | None = read_record(plan).get("plan")
    try:
        return how if how and plan_fingerprint(plan, how) == how["fingerprint"] else None
    except StrataError:  # A column that it needs is gone.
        return None


def read_plan(plan: pd.DataFrame) -> Reading | TwoStageReading:
    """Read a plan; one without a current record is read as `evaluate` would."""
    how = current_record(plan)
    options = Options(**how["options"]) if how else Options()
    size = Size(**how["size"]) if how and how["size"] else None
    reading: Reading | TwoStageReading
    if is_two_stage(plan):
        reading = _read_two_stage(plan, options, size, how)
    else:
        sheet = read_sheet(plan, options)
        n = read_sizes(sheet, "n_h")
        reading = Reading(survey_of(sheet, options, n), size, n, how or _GIVEN)
    if how is None:
        _warn_if_stale(reading)
    return reading


def recorded_targets(plan: pd.DataFrame, reading: Reading) -> list[dict[str, Any]]:
    """Return a plan's targets, with a warning if it may have had some that are now unknown."""
    if reading.how is _GIVEN:
        earlier = read_record(plan).get("plan")
        if earlier is None and "n_continuous" in plan:
            cause = "has lost its record, as in a merge or in CSV, so any targets that it had"
        elif earlier is not None and "targets" in earlier:
            cause = "has changed since it was allocated, so its targets"
        else:
            return []
        warn(
            f"This plan {cause} are not shown. Report on it as it was made, or check them with "
            "precision(targets=...). precision(by=[]) asks for the whole population alone."
        )
    return list(reading.how.get("targets", []))


def read_fresh(survey: Survey, size: Size, plan: pd.DataFrame) -> Reading:
    """Read a plan that was just made from a checked table, without checking it again."""
    return Reading(
        survey, size, survey.take(plan["n_h"].to_numpy(float)), read_record(plan)["plan"]
    )


def _read_two_stage(
    plan: pd.DataFrame, options: Options, size: Size | None, how: dict[str, Any] | None
) -> TwoStageReading:
    # An edit does not change what the strata or the estimator are.
    earlier = read_record(plan).get("plan", {})
    estimator, by_unit = earlier.get("estimator", "ratio"), "M_hi" in plan
    if by_unit and "by" not in earlier:
        raise StrataError(
            "This table has no record of a two-stage plan, so its strata are unknown. Call "
            "two_stage on it, and report on the result before merging."
        )
    clusters = read_clusters(plan, options, earlier["by"] if by_unit else None, estimator)
    sheet, strata = clusters.sheet, clusters.strata.codes
    n = clusters.per_stratum("n_h", read_sizes(replace(sheet, size=clusters.count[strata]), "n_h"))
    m = read_sizes(replace(sheet, size=clusters.elements), "m_hi" if by_unit else "m_h")
    clusters = replace(clusters, lo=np.minimum(clusters.lo, n), hi=np.maximum(clusters.hi, n))
    return TwoStageReading(clusters, size, n, m, how or _GIVEN | {"estimator": estimator})


def _warn_if_stale(reading: Reading | TwoStageReading) -> None:
    """Warn if the table's own variance columns disagree with what will be reported."""
    sheet, shares = reading.sheet, reading.shares()
    expected = {f"variance_{v}": x for v, x in zip(sheet.variables, shares.T, strict=True)}
    remedy = "evaluate(fpc=…, weights=…)" if isinstance(reading, Reading) else "two_stage again"
    for name, values in (expected | {"variance": sheet.overall(shares)}).items():
        if name in sheet.table.columns:
            own = sheet.take(floats(sheet.table[name])[0])
            if not np.allclose(own, values, rtol=1e-6, atol=0, equal_nan=True):
                warn(
                    "This table has changed since it was allocated, or has lost its record. It is "
                    f"reported as it stands, with default options, which disagrees with its {name} "
                    f"column. Use {remedy} to state the options."
                )
                return
