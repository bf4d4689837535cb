"""Whether a sample still has the rows that were drawn."""

import numpy as np

from pdalloc._engine.arrays import Flags, Ints
from pdalloc._engine.partitions import examples
from pdalloc._estimation.drawn import CONCATENATED, Drawn, numbers
from pdalloc._inputs.labels import numbered
from pdalloc._support.errors import StrataError, warn

_MERGED = 'If a merge repeated rows, merge again with validate="one_to_one".'
_FILTERED = (
    "For a part of the population, keep every row and give by= a column that marks it. For "
    "nonresponse, keep every row and call reweight first."
)


def require_whole(drawn: Drawn) -> tuple[Ints, Ints]:
    """Refuse a sample that has lost or gained rows.

    Return each stratum's clusters that were issued, and those that were found empty.
    """
    if drawn.spare.any():
        raise StrataError(
            f"The sample has {drawn.spare.sum():,} reserves, which have no weight yet. Drop those "
            "that were not released. If any were, call reweight on the rows that remain."
        )
    if drawn.is_reweighted:
        return _of_respondents(drawn)
    refuse_surplus(drawn)
    lacking = lacking_clusters(drawn)
    short = short_clusters(drawn)
    if not drawn.in_two_stages:
        short |= lacking[drawn.stratum] > 0
    if short.any():
        raise StrataError(
            f"The sample has fewer rows than were drawn in {drawn.where(short)}, so its weights no "
            f"longer stand for the population. {_FILTERED} For a later wave, draw with previous=."
        )
    warn_of_lacking_clusters(drawn, lacking)
    check_strata(drawn)
    return drawn.clusters, np.where(drawn.probability[examples(drawn.stratum)] < 1, lacking, 0)


def refuse_surplus(drawn: Drawn) -> None:
    """Refuse more rows than were drawn."""
    first, main = examples(drawn.stratum), ~drawn.spare
    reserves = np.bincount(drawn.stratum, drawn.spare)
    surplus = (drawn.clusters - reserves > drawn.stratum_n[first])[drawn.stratum]
    surplus |= np.bincount(drawn.cluster, main)[drawn.cluster] > drawn.take
    surplus |= (lacking_clusters(drawn) < 0)[drawn.stratum] & ~drawn.alike
    if drawn.spare.any():
        repeated = drawn.table.duplicated(["design_stratum", "release_order"]).to_numpy()
        surplus |= drawn.spare & repeated
    if surplus.any():
        raise StrataError(
            f"The sample has more rows than were drawn in {drawn.where(surplus)}. {_MERGED} "
            f"{CONCATENATED}"
        )


def check_strata(drawn: Drawn) -> None:
    """Warn if whole strata were dropped, and refuse the strata of several samples."""
    if "strata_drawn" not in drawn.table:  # as in release 0.1.0
        return
    expected, found = numbers(drawn.table, "strata_drawn"), drawn.table["design_stratum"].nunique()
    if (expected != expected[0]).any() or found > expected[0]:
        raise StrataError(f"These rows have the strata of more than one sample. {CONCATENATED}")
    if found < expected[0]:
        warn(
            f"Only {found:,} of the {expected[0]:,.0f} strata that were drawn have rows, so the "
            f"sample stands for those alone, and totals leave the others out. {_FILTERED}"
        )


def short_clusters(drawn: Drawn) -> Flags:
    """Mark the rows of clusters that have fewer than their take."""
    return np.asarray(np.bincount(drawn.cluster)[drawn.cluster] < drawn.take)


def lacking_clusters(drawn: Drawn) -> Ints:
    """Return how many clusters each stratum is short of, or minus the number that it has over.

    ``stratum_n`` includes the certain ones, which are strata of their own. So strata with the same
    two counts are checked together, and their shortfall is shared among the uncertain ones.
    """
    first = examples(drawn.stratum)
    n, uncertain = drawn.stratum_n[first], drawn.probability[first] < 1
    alike = drawn.alike[first] & (uncertain | (not drawn.in_two_stages))
    group, example = numbered([drawn.stratum_size[first], n, alike])
    found, strata = np.bincount(group, drawn.clusters), np.bincount(group, uncertain)
    # Besides those, a group may hold strata of the plan in which every cluster is certain.
    certain = np.bincount(group, drawn.clusters * ~uncertain)
    whole = np.clip(np.round(found / n[example]) - strata, 0, certain // n[example])
    short = (np.maximum(strata + whole, 1) * n[example] - found) / np.maximum(strata, 1)
    shared = np.sign(short) * np.ceil(np.abs(short))
    return np.where(alike, n - drawn.clusters, shared[group]).astype(np.intp)


def warn_of_lacking_clusters(drawn: Drawn, lacking: Ints) -> None:
    """Warn of whole clusters that are absent, as those that were found empty rightly are."""
    if (absent := lacking[drawn.stratum] > 0).any():
        warn(
            f"Clusters that were drawn have no rows in {drawn.where(absent)}. They are taken for "
            f"empty, and add 0 to every total. If they were not, totals are too low. {_FILTERED}"
        )


def _of_respondents(drawn: Drawn) -> tuple[Ints, Ints]:
    rows, expected = len(drawn.stratum), numbers(drawn.table, "response_n")
    first = examples(drawn.stratum)
    issued = numbers(drawn.table, "issued_n")[first].astype(np.intp)
    if (expected != rows).any() or (drawn.clusters > issued).any():
        raise StrataError(
            f"reweight returned {expected[0]:,.0f} respondents, and these {rows:,} rows are not "
            "they. For a part of the population, keep every row and give by= a column that marks "
            f"it. To drop more nonrespondents, reweight all the issued rows again. {_MERGED} "
            f"{CONCATENATED}"
        )
    counted = drawn.alike[first] & (drawn.probability[first] < 1)
    return issued, np.where(counted, drawn.stratum_n[first] - issued, 0).astype(np.intp)
