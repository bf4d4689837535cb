"""State the design of a sample that was finished elsewhere."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import Groups
from pdalloc._estimation.writing import replicate_columns
from pdalloc._frames.keys import named
from pdalloc._inputs import steps
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.labels import By, key, key_names, numbered
from pdalloc._inputs.steps import Method, column
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import floats, number
from pdalloc._support.progress import shows_progress


@shows_progress
def declare(
    rows: pd.DataFrame,
    weight: str | None = None,
    *,
    strata: By = None,
    clusters: By = None,
    population: str | Sequence[str | None] | None = None,
    replicates: Sequence[str] | None = None,
    scale: float | Sequence[float] | None = None,
    df: float | None = None,
) -> pd.DataFrame:
    """Describe how a sample was drawn elsewhere, as ``svydesign`` and ``svyset`` do.

    Parameters
    ----------
    rows : DataFrame
        The whole sample, with a row per element. Estimate for a part of it with ``where=``.
    weight : str, optional
        The column of weights. Without it they follow from `population`, or else are 1.
    strata : str or list of str, optional
        The column, or columns to cross, that name the first stage's strata.
    clusters : str or list of str, optional
        A column for each stage's units, outermost first. Labels need only differ within their
        stratum or parent. Without it, each row was drawn by itself.
    population : str or list of str, optional
        For each stage, the column with the number of units that it drew from: the stratum's, and
        then the parent's. One more than `clusters` counts the rows of the last cluster. A stage
        without one is taken as drawn with replacement, so later stages add no variance.
    replicates : list of str, optional
        Columns of full replicate weights, in place of `strata`, `clusters` and `population`.
    scale : float or list of float, optional
        With `replicates`, the variance is Σ scale·(θ_r − θ)². Give one number, or one for each.
    df : float, optional
        The replicates' degrees of freedom. The default is their number less 1.

    Returns
    -------
    DataFrame
        The rows, with ``design_weight`` and the other columns that state a design. `estimate`,
        `reweight` and `summary` take it. ``previous=`` does not: use `attach` for a first wave.

    Examples
    --------
    >>> rows = pd.DataFrame({"w": [50, 30, 15, 5], "y": [2, 4, 7, 19]})
    >>> rows.strata.declare("w").strata.estimate("y", of="total")["estimate"].tolist()
    [420.0]
    """
    require_frame(rows, "The sample")
    if replicates is None and (scale is not None or df is not None):
        raise StrataError(
            "scale= and df= go with replicates=. List the columns of replicate weights there, or "
            "leave both out."
        )
    if replicates is not None and any(x is not None for x in (strata, clusters, population)):
        raise StrataError(
            "replicates= holds the whole design, and goes without strata=, clusters= and "
            "population=. Give either the replicate weights or those columns."
        )
    if replicates is not None and weight is None:
        raise StrataError(
            "replicates= needs the column of the full sample's weights too. Name it in weight=."
        )
    stated, implied = _stages(rows, key_names(strata), key_names(clusters), _listed(population))
    if weight is None and implied is None:
        raise StrataError(
            "Weights follow from population= only if it has a column for every stage. Give the "
            "others, or name the column of weights."
        )
    added = {
        steps.WEIGHT: implied if weight is None else _weights(rows, weight),
        "design_stratum": stated[steps.STRATUM],
    }
    added |= stated | (
        {} if replicates is None else _replicates(rows, weight, replicates, scale, df)
    )
    added = {name: np.broadcast_to(x, len(rows)).copy() for name, x in added.items()}
    is_redeclared = steps.STEPS in rows
    own = [name for name in added if name in rows]
    if is_redeclared:
        own = [steps.WEIGHT] if weight is None and steps.WEIGHT in rows else []
        _warn_of_lost_adjustments(rows)
    if changed := [x for x in own if not np.array_equal(floats(rows[x])[0], added[x])]:
        warn(f"The sample's own {few(changed)} is replaced by other values. Rename it to keep it.")
    earlier = [name for name in rows.columns if is_redeclared and steps.is_stated(name)]
    return with_columns(rows.drop(columns=earlier), added)


def _warn_of_lost_adjustments(rows: pd.DataFrame) -> None:
    if any(str(name).startswith(column("factor")) and steps.is_stated(name) for name in rows):
        warn(
            "declare replaces this sample's design, so standard errors will no longer allow for "
            "its reweighting or calibration. To keep that, estimate from it as it is."
        )


def _listed(population: Any) -> list[Hashable]:
    listed = list(population) if isinstance(population, list | tuple) else [population]
    if not all(isinstance(name, str | None) for name in listed):
        raise StrataError(
            f"population= must name a column for each stage, not {show(population)}. For one "
            "number, assign it to a column first."
        )
    return [] if population is None else listed


def _stages(
    rows: pd.DataFrame, strata: list[Hashable], clusters: list[Hashable], population: list[Hashable]
) -> tuple[dict[str, Any], Floats | None]:
    """Return the stages' columns, and the weights that they imply, if they imply any."""
    if len(population) > len(clusters) + 1:
        raise StrataError(
            f"population= names {len(population)} stages, and clusters= only {len(clusters)}. Name "
            "the units of each stage in clusters=, outermost first."
        )
    groups, names = _labelled(rows, strata), list(strata)
    stated: dict[str, Any] = {steps.STRATUM: groups.codes + 1, steps.STRATA: groups.count}
    weight: Floats | None = np.ones(len(rows))
    # The last stage's units are always the rows, so that a lost or repeated one is seen.
    for step, cluster in enumerate([*clusters, None], start=1):
        counted = population[step - 1] if step <= len(population) else None
        if cluster is None and clusters and counted is None and groups.count == len(rows):
            break
        inner = np.arange(len(rows)) if cluster is None else _labelled(rows, [cluster]).codes
        units = groups.split(inner)
        n = np.bincount(groups.codes[units.member])[groups.codes]
        stated |= {steps.STEPS: step, column("unit", step): units.codes + 1, column("n", step): n}
        if counted is not None:
            size = _population(rows, counted, groups, n, names)
            stated |= {column("method", step): Method.DECLARED.value, column("size", step): size}
            weight = None if weight is None else weight * size / n
        elif cluster is None and clusters:  # All of the last cluster's rows are there.
            stated |= {column("method", step): Method.DECLARED.value, column("size", step): n}
        else:
            stated[column("method", step)] = Method.WITH_REPLACEMENT.value
            weight = None if any(name is not None for name in population) else weight
        groups, names = units, [*names, cluster]
    return stated, weight


def _labelled(rows: pd.DataFrame, names: list[Hashable]) -> Groups:
    for name in names:
        if (missing := np.asarray(pd.isna(key(rows, name)))).any():
            raise StrataError(
                f"{show(name)} must say where every row was drawn, but is missing "
                f"{_at(rows, missing)}. Fill it in, or drop those rows if they were not sampled."
            )
    return Groups.of(numbered([key(rows, name) for name in names] or [np.zeros(len(rows))])[0])


def _at(rows: pd.DataFrame, marked: Flags) -> str:
    return f"in {marked.sum():,} of the rows, at index {few(rows.index[marked])}"


def _numbers(rows: pd.DataFrame, name: Hashable, what: str) -> Floats:
    """Return a column of finite numbers from 0 up."""
    if not isinstance(name, str | int):
        raise StrataError(f"{what} must be named by their column, not given as {show(name)}.")
    given = pd.Series(key(rows, name))
    values, is_text = floats(given)
    if is_text.any():
        raise StrataError(
            f"{what} in {show(name)} must be numbers, but are text or the like, such as "
            f"{show(given[is_text].iloc[0])}. Convert them with pd.to_numeric, or read the file "
            'with decimal=",".'
        )
    faults = {"missing": np.isnan(values), "negative": values < 0, "infinite": np.isinf(values)}
    for fault, marked in faults.items():
        if marked.any():
            raise StrataError(f"{what} in {show(name)} are {fault} {_at(rows, marked)}.")
    return values


def _weights(rows: pd.DataFrame, name: Hashable) -> Floats:
    weight = _numbers(rows, name, "The weights")
    if not weight.any():
        raise StrataError(f"The weights in {show(name)} are all 0.")
    return weight


def _population(
    rows: pd.DataFrame, name: Hashable, groups: Groups, n: Any, keys: list[Hashable]
) -> Floats:
    """Return the counts from which a stage drew its n units in each of the `groups`."""
    size = _numbers(rows, name, "The population counts")

    def where(marked: Flags) -> str:
        return (
            f"where {', '.join(map(str, keys))} is {named(rows, keys, marked)}" if keys else "here"
        )

    if ((size > 0) & (size < 1)).any():
        raise StrataError(
            f"{show(name)} holds sampling fractions, and population= takes counts. Divide each "
            "stratum's sampled units by its fraction, and name that column."
        )
    if (varies := groups.varies(size)).any():
        raise StrataError(
            f"The population in {show(name)} must be one number for each stratum or parent "
            f"cluster, but varies {where(varies)}. Check that strata= and clusters= name them all."
        )
    if (small := size < n).any():
        raise StrataError(
            f"The population in {show(name)} is under its sample {where(small)}: the first has "
            f"{size[small][0]:g} for {n[small][0]:,} sampled units. It must count this stage's "
            "units; if the rows came in clusters, name those in clusters=."
        )
    return size


def _replicates(
    rows: pd.DataFrame, weight: Hashable, replicates: Any, scale: Any, df: Any
) -> dict[str, Any]:
    names = key_names(replicates)
    if len(names) < np.size(replicates) or weight in names:
        raise StrataError("replicates= must list each replicate once, and not the full weight.")
    if isinstance(scale, pd.Series | Mapping) and set(names) <= set(scale.keys()):
        scale = list(map(dict(scale.items()).get, names))
    if len(names) < 2:
        raise StrataError("replicates= must list the columns of at least two replicate weights.")
    if scale is None or np.shape(scale) not in ((), (len(names),)):
        raise StrataError(
            f"replicates= needs scale=: one number, or {len(names)}. For R replicates it is "
            "1/R for the bootstrap and BRR, (R − 1)/R for the jackknife, 4/R for successive "
            "differences, and 1/(R·(1 − ρ)²) for Fay's method."
        )
    degrees = len(names) - 1 if df is None else number("df", df, "above 0", lambda x: x > 0)
    stated: dict[str, Any] = {steps.REPLICATES: len(names), steps.DF: degrees}
    if np.ndim(scale) == 0:
        stated[column("scale")] = number("scale", scale, "above 0", lambda x: x > 0)
    else:
        for r, factor in enumerate(scale, start=1):
            stated[column("scale", r)] = number("scale", factor, "0 or more", lambda x: x >= 0)
    return stated | replicate_columns(_weights(rows, name) for name in names)
