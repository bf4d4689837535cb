"""How a sample was drawn, read from its design columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import interaction, representatives
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.labels import numbered
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import STORED_PRECISION, WEIGHT_ROUNDING, floats

# The numbers of decimals to which a file may have rounded a column.
_DECIMALS = range(2, 13)

CONCATENATED = (
    "If samples were stacked, such as the years of a rotation, estimate from each separately. To "
    "join two waves of one survey, draw the later one with sample(..., previous=first), which "
    "returns both with the right weights."
)


@dataclass(frozen=True)
class Drawn:
    """A sample's rows, as arrays. In one stage each is a cluster of one element."""

    table: pd.DataFrame
    stratum: Ints  # a certain cluster is a stratum
    cluster: Ints  # a certain cluster is one cluster
    stratum_size: Floats  # of the plan's stratum; infinite for an area
    stratum_n: Floats
    probability: Floats  # of the cluster
    size: Floats  # of the cluster
    take: Floats
    weight: Floats  # before any raising; NaN for a reserve
    factor: Floats  # by which `reweight` raised it
    spare: Flags  # a reserve that has no weight yet

    @property
    def in_two_stages(self) -> bool:
        """Whether elements were drawn within clusters."""
        return "psu_size" in self.table

    @property
    def is_reweighted(self) -> bool:
        """Whether the rows are the respondents that `reweight` returned."""
        return "response_factor" in self.table

    @cached_property
    def alike(self) -> Flags:
        """Mark the rows of strata whose clusters all had the probability n/N."""
        equal = self.stratum_n / self.stratum_size
        same = np.abs(self.probability - equal) <= STORED_PRECISION * equal
        # A file may have rounded the probability. Then the cluster's weight must show n/N.
        by_weight = np.abs(self.weight * self.take / self.size * equal - 1) <= WEIGHT_ROUNDING
        if (near := ~same & by_weight & (self.probability < 1)).any():
            rounded = np.array([equal[near].round(decimals) for decimals in _DECIMALS])
            matches = np.isclose(rounded, self.probability[near], STORED_PRECISION, 0)
            same[near] = matches.any(axis=0)
        odd = ~self.spare & ~same
        return np.asarray((np.bincount(self.stratum, odd) == 0)[self.stratum])

    @cached_property
    def clusters(self) -> Ints:
        """The number of clusters that have rows, in each stratum."""
        return np.bincount(self.stratum[representatives(self.cluster)])

    def where(self, rows: Flags | Ints) -> str:
        """Name the strata of some rows, for a message."""
        return f"design_stratum {few(self.table['design_stratum'].iloc[rows].unique())}"


def read_drawn(sample: pd.DataFrame) -> Drawn:
    """Read the design columns, and refuse any that no draw could have given."""
    _require_design(sample)
    everyone, spare = np.ones(len(sample)), np.zeros(len(sample), dtype=bool)
    if "release_order" in sample:
        spare = (floats(sample["release_order"])[0] > 0) & sample["design_weight"].isna().to_numpy()
    stratum = codes(sample, "design_stratum")
    count, n = numbers(sample, "stratum_size"), numbers(sample, "stratum_n")
    factor = numbers(sample, "response_factor") if "response_factor" in sample else everyone
    weight = numbers(sample, "design_weight", spare) / factor
    if "psu_size" in sample:
        size, take = numbers(sample, "psu_size"), numbers(sample, "psu_n")
        cluster = interaction(stratum, codes(sample, "design_psu"))
        if "psu_prob" in sample:
            probability = numbers(sample, "psu_prob")
            cluster = interaction(stratum, np.where(probability >= 1, 0, cluster + 1))
        else:  # Release 0.1.0 drew with equal probabilities, and design_psu was added by hand.
            probability = n / count
            stratum = interaction(stratum, np.where(probability >= 1, cluster + 1, 0))
    else:
        size, take, cluster = everyone, everyone, np.arange(len(sample))
        probability = numbers(sample, "inclusion_prob", spare | np.isinf(count))
        probability = np.where(np.isinf(count), 0, probability)
    drawn = Drawn(
        sample, stratum, cluster, count, n, probability, size, take, weight, factor, spare
    )
    _check_agreement(drawn)
    _warn_of_rounded_areas(drawn)
    return drawn


def numbers(
    sample: pd.DataFrame, name: str, exempt: Flags | bool = False, *, zero: bool = False
) -> Floats:
    """Return a design column of positive numbers, or also `zero`, but for the `exempt` rows."""
    _require(sample, name)
    values = floats(sample[name])[0]
    valid, wanted = (values >= 0, "0 or more") if zero else (values > 0, "a positive number")
    _refuse_gaps(sample, name, ~(valid | exempt), wanted)
    return values


def codes(sample: pd.DataFrame, name: str) -> Ints:
    """Number the values of a design column from 0."""
    _require(sample, name)
    _refuse_gaps(sample, name, sample[name].isna().to_numpy(), "given")
    return numbered([sample[name]])[0]


def _require(sample: pd.DataFrame, name: str) -> None:
    if name in sample:
        return
    if suffixed := [name + suffix for suffix in ("_x", "_y") if name + suffix in sample]:
        raise StrataError(
            f"The sample has no column {show(name)}, but has {few(suffixed)}: both sides of a "
            "merge had it. Merge the sample with just the ids and the measured values."
        )
    raise StrataError(
        f"The sample has no column {show(name)}. Keep all the columns that sample and reweight "
        "added, under their names. Only if the rows were drawn elsewhere, with equal chances in "
        "each stratum, use plan.strata.attach(rows): its weights are wrong for a draw by size."
    )


def _refuse_gaps(sample: pd.DataFrame, name: str, bad: Flags, wanted: str) -> None:
    if bad.any():
        raise StrataError(
            f"{name} must be {wanted} in every row, and is not at index {few(sample.index[bad])}. "
            f"If a merge added rows that were not drawn, drop them. {CONCATENATED}"
        )


def _require_design(sample: pd.DataFrame) -> None:
    if not isinstance(sample, pd.DataFrame):
        raise StrataError(
            f"The sample must be a pandas DataFrame, not {type(sample).__name__}. Convert it: "
            ".to_pandas() in Polars (after .collect(), if lazy), .df() in DuckDB, or .toPandas() "
            "in Spark."
        )
    require_frame(sample, "The sample")
    for name in ("design_weight", "stratum_size", "stratum_n"):
        _require(sample, name)
    for name, partner in (("psu_size", "psu_n"), ("response_factor", "response_n")):
        if name in sample and partner not in sample:
            raise StrataError(
                f"The sample has {name} but no column {show(partner)}. If {name} is a column of "
                "your own, rename it: here it would say how the rows were drawn or weighted. "
                "Otherwise keep all the columns that sample and reweight added."
            )
    if "design_stratum" in sample:
        return
    fix = 'sample["design_stratum"] = sample.groupby(keys, dropna=False).ngroup()'
    if "psu_size" in sample:
        fix += ' and sample["design_psu"] = sample.groupby([*keys, psu], dropna=False).ngroup()'
    by_hand = f"; or, with keys the list of columns that name the strata, set {fix}"
    raise StrataError(
        "The sample has no design_stratum, which release 0.1.0 did not write. Draw it again from "
        f"the same plan, frame and seed{'' if 'psu_prob' in sample else by_hand}."
    )


def _check_agreement(drawn: Drawn) -> None:
    """Refuse rows of different draws, and weights that are no longer those of the draw."""
    of_stratum, of_cluster = (representatives(own)[own] for own in (drawn.stratum, drawn.cluster))
    differs = np.zeros(len(drawn.stratum), dtype=bool)
    for values in (drawn.stratum_size, drawn.stratum_n):
        differs |= values != values[of_stratum]
    for values in (drawn.size, drawn.take):
        differs |= values != values[of_cluster]
    if differs.any():
        raise StrataError(
            f"The rows of {drawn.where(differs)} disagree on how many units it has, or how many "
            f"were drawn, so they are not one sample. {CONCATENATED}"
        )
    # The points of an area have no probability, but all stand for the same share of it.
    area = np.isinf(drawn.stratum_size)
    scale = np.where(area, 1 / drawn.weight[of_stratum], drawn.probability)
    agreement = drawn.weight * scale * drawn.take / drawn.size
    if (changed := ~drawn.spare & ~(np.abs(agreement - 1) <= WEIGHT_ROUNDING)).any():
        raise StrataError(
            f"design_weight no longer follows from the probabilities in {drawn.where(changed)}. "
            "Put the drawn weights back, with all their digits, and use reweight for nonresponse. "
            "Weights that were raked, calibrated or trimmed need other standard errors: use svy."
        )


def _warn_of_rounded_areas(drawn: Drawn) -> None:
    """Warn of an area's weights that have few digits, since no other column can confirm them."""
    if not (area := np.isinf(drawn.stratum_size)).any():
        return
    weight = floats(drawn.table["design_weight"])[0][area]
    # Shares that still add up were round to begin with.
    if abs(weight.sum() - 1) <= STORED_PRECISION:
        return
    exact = (d for d in range(_DECIMALS.stop) if np.allclose(weight.round(d), weight, 1e-12, 0))
    decimals = next(exact, None)
    if decimals is None or decimals not in _DECIMALS:
        return
    if (error := 0.5 * 10.0**-decimals / weight.min()) > WEIGHT_ROUNDING:
        warn(
            f"design_weight has only {decimals} decimals, and is as small as {weight.min():g}. If "
            f"it was rounded, it may be off by {error:.1%}, and the estimates with it. Put the "
            "drawn weights back, with all their digits."
        )
