"""From a survey frame to a strata table."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.measures import Measure, Ratios, column_names, read_measures, table_record
from pdalloc._frames.pooling import Joint, pooled
from pdalloc._frames.source import Cells, Source, comma_advice, not_numbers, require_names
from pdalloc._frames.spreading import read_spreading
from pdalloc._frames.tabulation.crossing import (
    Crossing,
    crossing_columns,
    read_crossings,
    refuse_many_domains,
)
from pdalloc._frames.tabulation.describing import stratum_columns
from pdalloc._frames.tabulation.gains import tabulated_gains
from pdalloc._frames.tabulation.identifiers import ROWS_JUDGED, looks_like_id
from pdalloc._frames.tabulation.magnitudes import SMALLEST
from pdalloc._frames.tabulation.moments import joint_moments
from pdalloc._frames.tabulation.per_unit import ARGUMENTS, read_per_unit, warn_of_unused_columns
from pdalloc._frames.tabulation.regression import Linearised
from pdalloc._inputs.checks import strata_named
from pdalloc._inputs.columns import (
    DECLARING,
    DESCRIBING,
    OF_PILOTS,
    OF_RATIOS,
    PLAIN,
    RESULTS,
    TWO_STAGE_PLAIN,
    TWO_STAGE_PREFIXES,
    variables_in,
)
from pdalloc._inputs.domain_columns import parse_domain_column
from pdalloc._inputs.labels import By, key_names, numbered
from pdalloc._inputs.record import write_record
from pdalloc._inputs.steps import is_sample
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.progress import shows_progress

# A total this small beside the size of its terms is what rounding leaves of 0.
_ROUNDING = 1e-14
# The prefixes of a variable's costs, response rate and design effect.
_OF_FIELDWORK = ("c_", "var_c_", "response_rate_", "deff_")


@shows_progress
def tabulate(
    frame: Any,
    by: By,
    variables: str | Sequence[str] | None = None,
    *,
    ratios: Ratios | None = None,
    domains: By = None,
    anticipated: str | Sequence[str] | None = None,
    weight: str | None = None,
    psu: str | None = None,
    ddof: int = 1,
    cost: float | str | None = None,
    response_rate: float | str | None = None,
    calibrate: By = None,
    spread: By = None,
    standardize: bool = True,
) -> pd.DataFrame:
    """Summarise a survey frame into a strata table.

    Parameters
    ----------
    frame : DataFrame
        A row per unit, in pandas, Polars (lazy too), DuckDB or PySpark, which does the work.
    by : str or list of str
        The columns whose combinations are the strata. A missing value is a stratum of its own.
    variables : str or list of str, optional
        Columns of numbers or booleans. The default is all of them, with a warning for any
        that looks like an id; ``[]`` only counts units. With `ratios` or `anticipated`, the
        default is none.
    ratios : dict, optional
        By name, a ratio of totals as ``(numerator, denominator)``. Each is a column, or a list
        of columns to multiply. Only rows that have both count.
    domains : str or list of str, optional
        Columns whose values are domains that cut across the strata, for the methods' ``by=``.
        A missing value is a domain of its own.
    anticipated : str or list of str, optional
        Variables that the frame only predicts, in ``expected_<v>`` and ``residual_sd_<v>``.
        Without the second, the first is a probability. A ratio may have one as a factor.
    weight : str, optional
        If the frame is an earlier sample, its design weights. ``N_h`` is their rounded sum.
        A row with a weight of 0 is no observation.
    psu : str, optional
        The column of primary units. The table then has a row for each, for `two_stage`.
        It does not go with `anticipated`, `weight`, `cost`, `response_rate`, `calibrate` or
        `spread`.
    ddof : {1, 0}, default 1
        Standard deviations divide by the count less this. The methods expect 1.
    cost, response_rate : float or str, optional
        A number, or a column, of which a stratum gets its units' mean, as ``c_h`` and
        ``response_rate``.
    calibrate : str or list of str, optional
        Columns whose totals the sample will be calibrated to: amounts, or classes. Plans then
        count only what those leave unexplained, for the whole population.
    spread : str or list of str, optional
        Columns of numbers that the sample will be spread evenly over, as `sample` then does. Plans
        count only the variance between neighbours. Needs a pandas frame.
    standardize : bool, default True
        Whether those columns are scaled alike. False keeps a map's proportions.

    Returns
    -------
    DataFrame
        The keys, ``N_h`` (``M_hi`` with `psu`), and ``mean_<v>`` and ``s_<v>``, or ``prop_<v>``
        for a boolean. Missing values are left out of these but not of ``N_h``; a variable that
        has any, or a weighted one, also gets ``n_pilot_<v>``, the number observed, and
        unless it is a boolean ``kurtosis_<v>``, which is 3 for normal values.
        A ratio has ``num_mean_<v>``, ``num_s_<v>``, ``den_mean_<v>``, ``den_s_<v>`` and
        ``corr_<v>``. A domain has its share of each stratum and its own statistics there, in
        columns such as ``domain_share[basin=Rhine]``. Ratios and anticipated variables get no
        kurtosis. `calibrate` adds ``calibrated_on``, ``calibrated_slopes`` and
        ``calibrated_s_<v>``. `spread` adds ``spread_on``, ``spread_standardized`` and
        ``spread_s<n>_<v>``, the deviation within n blocks.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": list("aaabb"), "rent": [1, 2, 3, 5, 5]})
    >>> frame.strata.tabulate("town", "rent")
      town  N_h  mean_rent  s_rent
    0    a    3        2.0     1.0
    1    b    2        5.0     0.0
    """
    source, strata = open_frame(frame), key_names(by)
    keys = strata if psu is None else [*strata, psu]
    if ddof not in (0, 1):
        raise StrataError(f"ddof must be 1 or 0, not {show(ddof)}.")
    if psu is not None and (weight is not None or psu in strata):
        raise StrataError(
            "psu= needs a whole frame, without weight=, and a column that is not in by. Leave out "
            "weight=, and name the strata in by= and the clusters in psu=."
        )
    across = column_names(domains, "domains")
    one_stage_only: dict[str, object] = {"anticipated": key_names(anticipated)}
    one_stage_only["calibrate"] = auxiliaries = column_names(calibrate, "calibrate")
    spreading = read_spreading(spread, standardize)
    one_stage_only["spread"] = spreading and spreading.names
    if psu is not None and (given := [name for name, x in one_stage_only.items() if x]):
        raise StrataError(
            f"{given[0]}= does not go with psu=: two-stage plans rest on each cluster's "
            f"observed values alone. Leave out {given[0]}=."
        )
    given_per_unit = {"c_h": cost, "response_rate": response_rate}
    _check_per_unit(given_per_unit, keys, psu)
    if weight is None and "design_weight" in source.names and is_sample(source.names):
        warn(
            "This frame is a sample, but without weight= its rows are counted as the population. "
            "Give weight='design_weight', or drop that column."
        )
    require_names([*keys, *across, weight], source.names)
    if both := [name for name in across if name in keys]:
        raise StrataError(
            f"{few(both)} is in both by and domains=. Leave it out of domains=: the methods "
            "take a key for by= as it is."
        )
    if weight is not None and source.kind(weight) != "number":
        raise not_numbers(source, "weight", weight)
    per_unit = read_per_unit(source, given_per_unit)
    used = [*keys, *across, weight, *(x for x in given_per_unit.values() if isinstance(x, str))]
    used += [*auxiliaries, *(spreading.names if spreading else ())]
    measures = read_measures(source, variables, ratios, anticipated, skip=used)
    refuse_reserved(source, keys, measures)
    refuse_many_domains(source, keys, across, len(measures), weight)

    asked = [*measures, *per_unit.varying.values()]
    cells, joints = joint_moments(source, [*keys, *across], asked, weight, to_pool=bool(across))
    joints, averaged = joints[: len(measures)], joints[len(measures) :]
    stratum, first = _strata_of(cells.keys, keys)
    crossings = read_crossings(cells, across, len(first), len(measures))
    size = np.rint(np.bincount(stratum, cells.weight))
    if across:
        wholes = [pooled(joint, stratum, len(first)) for joint in joints]
        wholes = _with_tails(source, keys, measures, wholes, size, weight)
    else:
        wholes = [joint.take(first) for joint in joints]

    labels = cells.keys[keys].iloc[first].reset_index(drop=True)
    counted = labels.assign(**{"N_h" if psu is None else "M_hi": size.astype(np.int64)})
    table = _with_measures(counted, size, measures, wholes, weight is not None, ddof)
    table = _with_domains(table, crossings, cells, stratum, measures, joints, ddof)
    filled: dict[str, Any] = dict(per_unit.constant)
    for name, joint in zip(per_unit.varying, averaged, strict=True):
        filled[name] = pooled(joint, stratum, len(first)).mean[0]
    table = table.assign(**{name: filled[name] for name in given_per_unit if name in filled})
    if auxiliaries or spreading:
        linearised = list(map(Linearised, measures, wholes))
        gains = tabulated_gains(
            source, keys, linearised, auxiliaries, spreading, weight, size, ddof
        )
        table = pd.concat([table, pd.DataFrame(gains, index=table.index)], axis=1)
    write_record(table, table_record(strata, measures, psu))
    _warn_of_gaps(table, strata, psu, np.bincount(stratum, cells.rows).astype(float))
    if variables is None and ratios is None and anticipated is None:
        _warn_of_ids(source, [measure.name for measure in measures])
        _warn_of_commas(source, [name for name in source.names if name not in used])
    else:
        used += [name for measure in measures for name in measure.columns]
    unused = [name for name in source.names if name not in used]
    _warn_of_design_columns(unused, measures, given_per_unit if psu is None else {})
    _warn_of_tiny_strata(table, measures, wholes)
    return table


def _check_per_unit(given: Mapping[str, object], keys: list[Hashable], psu: Hashable) -> None:
    for name in (name for name, value in given.items() if value is not None):
        if psu is not None:
            raise StrataError(
                f"{ARGUMENTS[name]}= does not go with psu=. Assign c1_h, c2_h and response_rate "
                "to the table of clusters."
            )
        if name in keys:
            raise StrataError(
                f"{ARGUMENTS[name]}= would write over the key {show(name)}. Leave one of them out."
            )


def _warn_of_design_columns(
    unused: list[Hashable], measures: list[Measure], per_unit: Mapping[str, object]
) -> None:
    """Point out the frame's columns that would steer a plan if the table had them."""
    warn_of_unused_columns(unused, per_unit)
    steering = {*PLAIN, "c1_h", "c2_h"} - {"N_h", "n_pilot", *per_unit}
    steering |= {f"{prefix}{x.name}" for prefix in _OF_FIELDWORK for x in measures}
    if ignored := [name for name in unused if name in steering]:
        by_key = " Name 'take_all' among the keys." if "take_all" in ignored else ""
        warn(
            f"The frame's column {few(ignored)} does not reach the table, so plans will ignore it. "
            f"Assign it to the table, with a value for each stratum, or drop it.{by_key}"
        )


def _warn_of_commas(source: Source, names: list[Hashable]) -> None:
    if advice := comma_advice(source, [name for name in names if source.kind(name) == "other"]):
        warn(f"Text is not taken for a variable.{advice}")


def _warn_of_tiny_strata(table: pd.DataFrame, measures: list[Measure], wholes: list[Joint]) -> None:
    """Point out strata whose variance underflows, though the other strata's does not."""
    for measure, whole in zip(measures, wholes, strict=True):
        size = np.maximum(np.abs(whole.mean), np.sqrt(np.diagonal(whole.spread).T))
        tiny = ((size > 0) & (size < SMALLEST)).any(axis=0) & (whole.observed > 1)
        if tiny.any() and not measure.is_proportion:
            warn(
                f"{show(measure.name)} is under {SMALLEST:g} in {strata_named(table, tiny)}, so "
                "its deviation there may be given as 0. That matters only to a target for that "
                "part alone."
            )


def describe_strata(
    cells: Cells,
    stratum: Ints,
    labels: pd.DataFrame,
    measures: Sequence[Measure],
    joints: Sequence[Joint],
    across: Sequence[Hashable],
    ddof: int = 1,
) -> pd.DataFrame:
    """Pool the cells of a whole frame into a strata table, given each cell's row in `labels`.

    `across` names the cells' keys that are domains. Pooling gives no kurtosis.
    """
    count = len(labels)
    crossings = read_crossings(cells, across, count, len(measures))
    size = np.rint(np.bincount(stratum, cells.weight, count))
    wholes = [pooled(joint, stratum, count) for joint in joints]
    counted = labels.reset_index(drop=True).assign(N_h=size.astype(np.int64))
    table = _with_measures(counted, size, measures, wholes, False, ddof)
    return _with_domains(table, crossings, cells, stratum, measures, joints, ddof)


def _with_measures(
    table: pd.DataFrame,
    size: Floats,
    measures: Sequence[Measure],
    wholes: Sequence[Joint],
    weighted: bool,
    ddof: int,
) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for measure, whole in zip(measures, wholes, strict=True):
        _require_denominator(measure, whole)
        columns |= stratum_columns(measure, whole, size, weighted, ddof)
    return pd.concat([table, pd.DataFrame(columns, index=table.index)], axis=1)


def _with_domains(
    table: pd.DataFrame,
    crossings: Sequence[Crossing],
    cells: Cells,
    stratum: Ints,
    measures: Sequence[Measure],
    joints: Sequence[Joint],
    ddof: int,
) -> pd.DataFrame:
    parts = [
        pd.DataFrame(crossing_columns(crossing, cells, stratum, measures, joints, table, ddof))
        for crossing in crossings
    ]
    return pd.concat([table, *parts], axis=1)


def _strata_of(labels: pd.DataFrame, keys: list[Hashable]) -> tuple[Ints, Ints]:
    """Number the cells' strata in the order of their keys; also return a cell of each."""
    return numbered([labels[name] for name in keys] or [np.zeros(len(labels))])


def _with_tails(
    source: Source,
    keys: list[Hashable],
    measures: list[Measure],
    wholes: list[Joint],
    size: Floats,
    weight: Hashable,
) -> list[Joint]:
    """Add fourth moments where a kurtosis is due. Pooling lacks them, so they take a pass."""
    due = [
        measure
        for measure, whole in zip(measures, wholes, strict=True)
        if not (measure.is_ratio or measure.is_proportion or measure.anticipated)
        and (weight is not None or (whole.observed < size).any())
    ]
    if not due:
        return wholes
    cells, joints = joint_moments(source, keys, due, weight)
    _, order = _strata_of(cells.keys, keys)
    again = {measure: joint.take(order) for measure, joint in zip(due, joints, strict=True)}
    return [again.get(measure, whole) for measure, whole in zip(measures, wholes, strict=True)]


def _require_denominator(measure: Measure, whole: Joint) -> None:
    if not measure.is_ratio:
        return
    if not whole.observed.any():
        raise StrataError(f"No row has both terms of the ratio {show(measure.name)}.")
    mean, deviation = whole.mean[1], np.sqrt(whole.spread[1, 1])
    magnitude = np.nansum(whole.weight * np.hypot(mean, deviation))
    if abs(np.nansum(whole.weight * mean)) <= _ROUNDING * magnitude:
        raise StrataError(
            f"The denominator of {show(measure.name)} adds up to 0, so the ratio has no value."
        )


def refuse_reserved(source: Source, keys: list[Hashable], measures: list[Measure]) -> None:
    """Refuse keys that the methods would read as costs, bounds or the like, or write over."""
    prefixes = (*DESCRIBING, *TWO_STAGE_PREFIXES, *OF_PILOTS, "variance_")
    reserved: set[Hashable] = {*PLAIN, *TWO_STAGE_PLAIN, *RESULTS}
    reserved |= {f"{prefix}{x.name}" for prefix in prefixes for x in measures}
    reserved |= {f"corr_{x.name}" for x in measures if x.is_ratio}
    declaring = {*DECLARING, *OF_RATIOS} - {"corr_"}
    reserved |= {x for x in keys if variables_in([x], declaring) or parse_domain_column(x)}
    # A cost, a bound or a rate that is a key means the same of a stratum as of its units.
    meant = [x for x in keys if x in PLAIN and x != "N_h" and source.kind(x) != "other"]
    reserved -= set(meant)
    if numbers := [name for name in meant if source.kind(name) == "number"]:
        warn(
            f"The key {few(numbers)} will also be read as the strata table's column of that name. "
            "If it is only a label, rename it."
        )
    if clash := [name for name in keys if name in reserved]:
        raise StrataError(
            f"In a strata table, {few(clash)} would mean something else, since pdalloc reads a "
            "column of that name. Rename it in the frame."
        )


def _warn_of_ids(source: Source, variables: list[Hashable]) -> None:
    numbers = [name for name in variables if source.kind(name) == "number"]
    heads = source.head(numbers, ROWS_JUDGED) if numbers else []
    if ids := [name for name, x in zip(numbers, heads, strict=True) if looks_like_id(name, x)]:
        warn(
            f"{few(ids)} looks like an id, but is taken for a variable, whose precision will steer "
            "the plan. List the columns that the survey measures in variables=."
        )


def _warn_of_gaps(table: pd.DataFrame, strata: list[Hashable], psu: Hashable, rows: Floats) -> None:
    if psu is not None and (lost := table[psu].isna().to_numpy()).any():
        raise StrataError(
            f"{rows[lost].sum():,.0f} rows have no primary unit in {show(psu)}. Fill in their "
            "cluster, or drop them."
        )
    if (keyless := table[strata].isna().any(axis=1).to_numpy()).any():
        warn(
            f"{rows[keyless].sum():,.0f} of the frame's rows lack a key. They are kept, as "
            f"{strata_named(table, keyless)}. Fill in their by= columns, or drop them if they are "
            "out of scope."
        )
    empty = table["N_h" if psu is None else "M_hi"].to_numpy() == 0
    if empty.any():
        warn(
            f"The weights add up to 0 in {strata_named(table, empty)}, so N_h is 0 and a plan "
            "will leave it out. If it has units, fill in its row."
        )
    described = table.columns.drop(strata)
    gaps = table[[x for x in described if variables_in([x], [*DECLARING, *OF_RATIOS])]].isna()
    gaps.loc[empty] = False
    if names := gaps.columns[gaps.any()].tolist():
        thin = gaps.any(axis=1).to_numpy()
        can_borrow = psu is None and not variables_in(names, OF_RATIOS)
        warn(
            f"{few(names)} is missing in {strata_named(table, thin)}, where under two values were "
            "observed. Fill in the gaps"
            + (", or borrow with .strata.shrink()." if can_borrow else ".")
        )
