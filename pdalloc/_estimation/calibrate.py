"""Move a sample's weights so that they reproduce known totals."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import Groups
from pdalloc._estimation import checks
from pdalloc._estimation.reading import read_replicates
from pdalloc._estimation.stated import Stated, read_stated
from pdalloc._estimation.totals import Margin, Totals, TotalsReader
from pdalloc._estimation.writing import adjustment_columns, replicate_columns
from pdalloc._inputs import steps
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.gains import ROWS_PER_TOTAL, listed_in
from pdalloc._inputs.labels import By, key, key_names, ranks
from pdalloc._inputs.steps import Method, column
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError, at_least, at_most, few, show, warn
from pdalloc._support.numbers import number
from pdalloc._support.progress import shows_progress
from pdalloc._survey.calibration import Auxiliaries
from pdalloc._survey.raking import Calibrator, Distance

# Advised bounds are this much wider than the tightest found, where convergence is slow.
_SLACK = 1e-3
# So few replicates hardly move a variance.
_FEW_LOOSE = 0.1


@shows_progress
def calibrate(
    sample: pd.DataFrame,
    totals: Any,
    variables: str | Sequence[str | tuple[str, ...]] | None = None,
    *,
    method: Literal["raking", "linear"] = "raking",
    bounds: tuple[float | None, float | None] | None = None,
    constant_within: By = None,
) -> pd.DataFrame:
    """Adjust the weights to known totals: post-stratification, raking (rim weighting) or GREG.

    Parameters
    ----------
    sample : DataFrame
        All the rows that `sample`, `declare` or `reweight` returned.
    totals : dict, Series or DataFrame
        ``{column: {value: count}}`` for classes, with a tuple of columns to cross them, and
        ``{column: total}`` for amounts. Counts may be a Series, shares or percentages. An
        amount may have a total in each class: ``{column: frame.groupby("region")[column].sum()}``.
        Or the frame itself, in pandas, Polars, DuckDB or PySpark.
    variables : str or list, optional
        With a frame, its columns. Numbers are amounts, the others are classes, and a tuple is
        crossed. The default is the strata and the columns of ``tabulate(calibrate=)``.
    method : {"raking", "linear"}, default "raking"
        Raking keeps weights positive. ``"linear"`` is the regression estimator.
    bounds : (float, float), optional
        The least and the greatest factor on a weight. Either may be None.
    constant_within : str or list of str, optional
        Columns, such as the household, whose rows all get one factor.

    Returns
    -------
    DataFrame
        The sample, with new ``design_weight`` and replicate weights. Further ``design_`` columns
        state the calibration, so that standard errors come from the residuals.

    Notes
    -----
    The weights add up to the population where `totals` give it. With shares alone they keep their
    sum. Amounts alone get no intercept, unless they come from a frame.

    Examples
    --------
    >>> rows = pd.DataFrame({"sex": list("ffmmm") * 10, "age": list("yoyoo") * 10})
    >>> totals = {"sex": {"f": 500, "m": 500}, "age": {"y": 0.4, "o": 0.6}}
    >>> raked = rows.strata.declare().strata.calibrate(totals)
    >>> raked.groupby("age")["design_weight"].sum().round().to_dict()
    {'o': 600.0, 'y': 400.0}
    """
    stated = read_stated(sample)
    checks.require_whole(stated)
    one_of("method", method, ("raking", "linear"))
    known, n_asked = _read_totals(stated, totals, variables)
    auxiliaries = Auxiliaries([x.classes for x in known.margins], [x.values for x in known.amounts])
    distance = Distance(method == "raking", *_read_bounds(bounds))
    households = _households(sample, constant_within)
    calibrator = Calibrator(auxiliaries, known.values, known.are_shares, distance, households)
    start = stated.weight
    factor = calibrator.factors(start)
    if factor is None:
        _explain(calibrator, known, start)
    _warn_of_negative_weights(calibrator, start, factor)
    if steps.REPLICATES not in sample:
        _warn_of_few_rows(int(np.count_nonzero(start * factor)), n_asked)

    step, rows = len(stated.steps) + 1, len(sample)
    kind = Method.CALIBRATION_TO_SHARES if known.are_shares else Method.CALIBRATION
    added = {steps.WEIGHT: start * factor, **stated.columns.supplied}
    added |= adjustment_columns(step, kind, start.copy(), factor, rows)
    added |= _auxiliary_columns(step, auxiliaries, households)
    if (replicates := read_replicates(stated)) is not None:
        weights = list(calibrator.replicated(replicates.weights, start))
        added |= replicate_columns(weights)
        _warn_of_loose_replicates(distance, replicates.weights, weights)
    return with_columns(
        sample, {k: x if np.ndim(x) else np.full(rows, x) for k, x in added.items()}
    )


def _read_totals(stated: Stated, given: Any, variables: Any) -> tuple[Totals, int]:
    """Return the totals, and how many of them the design does not fix already."""
    sample = stated.columns.table
    reader, is_planned = TotalsReader(sample, stated.weight), False
    if isinstance(given, Mapping | pd.Series):
        if variables is not None:
            raise StrataError("variables= goes with a frame. Totals name their own columns.")
        totals = reader.typed(given)
    elif not hasattr(type(given), "columns"):
        raise StrataError(
            "totals must be {column: {value: count}}, {column: total} or the frame itself, not "
            f"{show(given)}."
        )
    else:
        is_planned = variables is None
        listed = listed_in(sample, steps.TO_CALIBRATE) if is_planned else _listed(variables)
        if not listed:
            raise StrataError("Give variables=, the frame's columns to calibrate on.")
        totals = reader.from_frame(given, listed, is_planned=is_planned)
    n_asked = len(totals.values) - max(len(totals.margins) - 1, 0)
    return totals.with_strata(_strata(stated)) if is_planned else totals, n_asked


def _listed(variables: Any) -> list[Any]:
    """Return the frame's columns, with those to be crossed as tuples."""
    if isinstance(variables, tuple) or not pd.api.types.is_list_like(variables):
        return [variables]
    return [tuple(x) if isinstance(x, list) else x for x in variables]


def _strata(stated: Stated) -> Margin:
    """Return the counts of the first stage's strata, as far as nonresponse has left them apart."""
    first = stated.stages[0]
    is_joined = any(step.method is Method.COLLAPSED for step in stated.responses)
    if not is_joined and first.strata.count == stated.columns.constant(steps.STRATA):
        return Margin("the strata", first.strata, first.size[first.strata.member])
    # Classes of whole simple strata still have the weight of the units that they stand for.
    last = stated.responses[-1] if stated.responses else None
    if last is None or first.method is not Method.SIMPLE or first.strata.varies(last.classes).any():
        raise StrataError(
            "Some of the plan's strata are lost or joined, and their counts are not known. Name "
            "the columns to calibrate on in variables=."
        )
    classes = Groups.of(last.classes)
    return Margin("the strata", classes, classes.sum(last.start * last.factor))


def _read_bounds(bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return -np.inf, np.inf
    if not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != 2:
        raise StrataError(f"bounds must be the least and greatest factor, not {show(bounds)}.")
    low, high = (
        end if given is None or given == end else number("A bound", given, "a number", np.isfinite)
        for given, end in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if not (low < high and high > 0):
        raise StrataError(f"bounds must rise, to a factor above 0, not {show(bounds)}.")
    return low, high


def _households(sample: pd.DataFrame, constant_within: By) -> Groups | None:
    names = key_names(constant_within)
    if gaps := [name for name in names if key(sample, name).hasnans]:
        raise StrataError(f"constant_within={few(gaps)} is missing in some rows. Fill it in.")
    return Groups.of(ranks(sample, names)) if names else None


def _explain(calibrator: Calibrator, known: Totals, start: Floats) -> NoReturn:
    """Say which of the bounds, the method and the totals stands in the way."""
    distance = calibrator.distance
    names = few(dict.fromkeys(own[0] for own in [*known.margins, *known.amounts]))
    unbounded = calibrator.with_distance(Distance(distance.is_raking)).factors(start)
    if unbounded is not None:
        ends = calibrator.nearest_bounds(start, unbounded[start != 0])
        low, high = (
            str(None if np.isinf(end) else end)
            if end == asked
            else write(end + slack * abs(end), 3)
            for end, asked, write, slack in zip(
                ends, distance[1:], (at_most, at_least), (-_SLACK, _SLACK), strict=True
            )
        )
        raise StrataError(
            f"No factors from {distance.low:g} to {distance.high:g} reproduce the totals of "
            f"{names}. The nearest that work are bounds=({low}, {high})."
        )
    if calibrator.with_distance(Distance(is_raking=False)).factors(start) is not None:
        raise StrataError(
            f"Raking does not converge: no positive weights reproduce the totals of {names}. Check "
            "them and their units, or join small classes. method='linear' reproduces them, with "
            "some weights of 0 or less."
        )
    tied = "" if calibrator.households is None else ", or constant_within= ties too many rows"
    raise StrataError(
        f"No weights reproduce the totals of {names} together. In the sample, some of these "
        f"columns follow from the others, and their totals disagree{tied}. Leave one out, or join "
        "classes."
    )


def _warn_of_negative_weights(calibrator: Calibrator, start: Floats, factor: Floats) -> None:
    if not (negative := start * factor < 0).any():
        return
    if (start < 0).any():
        advice = "Some were so before this calibration."
    elif calibrator.with_distance(Distance(is_raking=True)).factors(start) is None:
        advice = "No positive weights reproduce these totals. Check them and their units."
    else:
        advice = "To prevent that, give bounds=(0, None) or method='raking'."
    warn(f"{negative.sum():,} of the calibrated weights are negative. {advice}")


def _warn_of_few_rows(rows: int, n_totals: int) -> None:
    if rows < ROWS_PER_TOTAL * n_totals:
        warn(
            f"There are only {rows:,} rows for {n_totals:,} totals. With under {ROWS_PER_TOTAL} "
            "for each, calibration adds noise that linearised standard errors miss. Use fewer "
            "totals, or call replicates('jackknife') first."
        )


def _warn_of_loose_replicates(
    distance: Distance, before: list[Floats], after: list[Floats]
) -> None:
    if np.isinf(distance.low) and np.isinf(distance.high):
        return
    factors = (new[old != 0] / old[old != 0] for old, new in zip(before, after, strict=True))
    loose = sum(not np.allclose(g, g.clip(distance.low, distance.high)) for g in factors)
    if loose > _FEW_LOOSE * len(after):
        warn(
            f"The bounds cannot hold in {loose} of {len(after)} replicates, which are calibrated "
            "without them. The standard errors are then nearer those of unbounded weights."
        )


def _auxiliary_columns(step: int, x: Auxiliaries, households: Groups | None) -> dict[str, Any]:
    stated: dict[str, Any] = {
        column("margins", step): np.int16(len(x.margins)),
        column("amounts", step): np.int16(len(x.amounts)),
        column("unit", step): np.int8(0) if households is None else households.codes + 1,
    }
    for j, margin in enumerate(x.margins, start=1):
        stated[column("class", step, j)] = margin.codes.astype(np.int32) + 1
    return stated | {column("amount", step, j): v for j, v in enumerate(x.amounts, start=1)}
