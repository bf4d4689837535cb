"""The columns for domains that cut across strata, from the cells of strata and domains."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._frames.measures import Measure
from pdalloc._frames.pooling import Joint, pooled
from pdalloc._frames.source import Cells, Source
from pdalloc._frames.tabulation.describing import statistics
from pdalloc._inputs.domain_columns import MOST_CELLS, MOST_VALUES, SHARE, domain_column
from pdalloc._inputs.keys import plain_values
from pdalloc._inputs.labels import numbered
from pdalloc._support.errors import StrataError, few, show, warn

# A domain with under this share of the answers that its strata's rates give it has a standard error
# over 10% above the prediction. The shortfall must also be this many times its own noise.
_UNEVEN, _CLEARLY = 0.8, 3


class Crossing(NamedTuple):
    """A column of domains."""

    by: Hashable
    labels: list[Any]
    codes: Ints  # each cell's place in `labels`


def read_crossings(
    cells: Cells, domains: Sequence[Hashable], strata: int, variables: int
) -> list[Crossing]:
    """Return the values of each column of domains, if a table can hold them all."""
    crossings = [_crossing(cells, by) for by in domains]
    names = Counter(domain_column(SHARE, x.by, label) for x in crossings for label in x.labels)
    if twice := [name for name, count in names.items() if count > 1]:
        raise StrataError(
            f"Two domains are written alike, and would share the column {few(twice)}. Give their "
            "labels one type, or different spellings."
        )
    _require_few_cells(strata, len(names), variables)
    return crossings


def refuse_many_domains(
    source: Source,
    keys: Sequence[Hashable],
    domains: Sequence[Hashable],
    variables: int,
    weight: Hashable | None = None,
) -> None:
    """Apply the limits of `read_crossings` by counting alone, before any moment is taken."""
    values = 0
    for by in domains:
        count = source.distinct([by], weight)
        _require_few_values(by, count)
        values += count
    if domains and keys:
        _require_few_cells(source.distinct(keys), values, variables)


def _require_few_values(by: Hashable, count: int) -> None:
    if count > MOST_VALUES:
        raise StrataError(
            f"{show(by)} has {count:,} values, and a column in domains= may have at most "
            f"{MOST_VALUES:,}. Group them into classes."
        )


def _require_few_cells(strata: int, domains: int, variables: int) -> None:
    if (size := strata * domains * max(variables, 1)) > MOST_CELLS:
        raise StrataError(
            f"Strata × domains × variables is {strata:,} × {domains:,} × {max(variables, 1):,} "
            f"= {size:,}, and the most is {MOST_CELLS:,}. Merge some domains, or name fewer."
        )


def _crossing(cells: Cells, by: Hashable) -> Crossing:
    # A value that only rows of weight 0 have is no domain. Its cells add nothing to the first.
    counted = cells.weight > 0
    values = cells.keys[by][counted]
    codes = np.zeros(len(counted), dtype=np.intp)
    if not counted.any():
        raise StrataError(f"Every weight is 0, so the domains of {show(by)} have no units.")
    codes[counted], first = numbered([values])
    _require_few_values(by, len(first))
    return Crossing(by, plain_values(values.iloc[first]), codes)


def crossing_columns(
    crossing: Crossing,
    cells: Cells,
    stratum: Ints,
    measures: Sequence[Measure],
    joints: Sequence[Joint],
    table: pd.DataFrame,
    ddof: int,
) -> dict[str, Floats]:
    """Return the columns of each domain. `stratum` is each cell's row in `table`."""
    shape = len(crossing.labels), len(table)
    groups, count = np.ravel_multi_index((crossing.codes, stratum), shape), shape[0] * shape[1]
    weight = np.bincount(groups, cells.weight, count).astype(float).reshape(shape)
    total = weight.sum(axis=0)
    found = {SHARE: weight / np.where(total > 0, total, 1)}
    for measure, joint in zip(measures, joints, strict=True):
        within = pooled(joint, groups, count)
        within = within._replace(noise=within.noise * _noise_factor(weight, found[SHARE]).ravel())
        whole = within.observed.reshape(shape).sum(axis=0)
        if (cells.weight != cells.rows).any():
            within = within._replace(spread=within.spread * _pilot_factor(within, whole, ddof))
        _warn_of_uneven_gaps(crossing, measure, within.weight.reshape(shape), weight, whole.sum())
        unseen = (weight > 0) & (within.observed.reshape(shape) == 0)
        for name, values in statistics(measure, within, ddof).items():
            found[name] = np.where(unseen, table[name].to_numpy(), values.reshape(shape))
        if unseen.any():
            labels = [crossing.labels[place] for place in np.flatnonzero(unseen.any(axis=1))]
            warn(
                f"{show(measure.name)} is never observed where {show(crossing.by)} is "
                f"{few(labels)} in {unseen.any(axis=0).sum():,} of the strata, which have such "
                "units. They borrow their stratum's statistics. Merge domains to avoid that."
            )
    return {
        domain_column(name, crossing.by, label): values[place]
        for place, label in enumerate(crossing.labels)
        for name, values in found.items()
    }


def _noise_factor(units: Floats, share: Floats) -> Floats:
    """Return what makes the noise of anticipated values count in full in small cells.

    A cell of N units, with the share p of its stratum, adds N − p times the noise to the stratum's
    sum of squares: N − 1 within the cell, and 1 − p through its mean. The model knows only the
    first part, except for a single unit, where it takes the second.
    """
    return np.where(units >= 2, (units - share) / np.maximum(units - 1, 1), 1.0)


def _pilot_factor(within: Joint, stratum_units: Floats, ddof: int) -> Floats:
    """Return what gives a sample's cells the correction n/(n − 1) of their stratum, not their own.

    The model adds the squared distance of each cell's mean from the domain's. In a sample that
    already holds the noise which the cell's own correction would make up for.
    """
    n = np.tile(stratum_units, len(within.observed) // len(stratum_units))
    own = within.observed / np.maximum(within.observed - ddof, 1)
    return np.asarray(n / np.maximum(n - ddof, 1) / np.maximum(own, 1))


def _warn_of_uneven_gaps(
    crossing: Crossing, measure: Measure, seen: Floats, units: Floats, observations: float
) -> None:
    """Warn of domains that answer clearly less often than their strata do."""
    rate = seen.sum(axis=0) / np.where(units.any(axis=0), units.sum(axis=0), 1)
    expected, found = units @ rate, seen.sum(axis=1)
    if not expected.any():
        return
    # In rows, whose count is about Poisson.
    lacking = (expected - found) * observations / expected.sum()
    clear = lacking > _CLEARLY * np.sqrt(expected * observations / expected.sum())
    if (worse := clear & (found < _UNEVEN * expected)).any():
        labels = [crossing.labels[place] for place in np.flatnonzero(worse)]
        warn(
            f"{show(measure.name)} is missing far more often where {show(crossing.by)} is "
            f"{few(labels)}. Plans take every domain to answer at its stratum's rate. If the "
            f"survey will have the same gaps, make {show(crossing.by)} a stratum key instead."
        )
