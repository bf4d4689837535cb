"""Whether a sample still has the rows that were drawn."""

import numpy as np

from pdalloc._core.arrays import Flags, Ints
from pdalloc._core.partitions import representatives
from pdalloc._estimation.drawn import CONCATENATED, Drawn, codes, numbers
from pdalloc._frames.drawing.listing import REFUSED_CLUSTER
from pdalloc._frames.drawing.waves import out_of_turn
from pdalloc._inputs.labels import numbered
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import WEIGHT_ROUNDING, floats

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
    return drawn.clusters, empty_clusters(drawn, lacking)


def empty_clusters(drawn: Drawn, lacking: Ints) -> Ints:
    """Return each stratum's clusters that count as empty. A certain one would add no variance."""
    return np.where(drawn.probability[representatives(drawn.stratum)] < 1, lacking, 0)


def refuse_surplus(drawn: Drawn) -> None:
    """Refuse more rows than were drawn."""
    first, main = representatives(drawn.stratum), ~drawn.spare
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


def refuse_substitutes(drawn: Drawn) -> None:
    """Refuse reserves that stand in place of other rows, or were picked out of their order."""
    spare = drawn.spare
    if not spare.any():
        return
    has_reserves = np.bincount(drawn.stratum, spare)[drawn.stratum] > 0
    main = np.bincount(drawn.stratum, ~spare)[drawn.stratum]
    advice = (
        "Keep the whole main sample and every reserve up to the last that was released, and mark "
        "those without an answer as not having responded."
    )
    if (short := has_reserves & (main < drawn.stratum_n)).any():
        raise StrataError(
            f"There are reserves in {drawn.where(short)}, but rows of the main sample are missing. "
            f"{advice}"
        )
    order = floats(drawn.table["release_order"])[0]
    if (skipped := out_of_turn(drawn.stratum[spare], order[spare])).any():
        where = drawn.where(np.flatnonzero(spare)[skipped])
        raise StrataError(f"release_order has gaps in {where}. {advice}")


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
    first = representatives(drawn.stratum)
    n, uncertain = drawn.stratum_n[first], drawn.probability[first] < 1
    alike = drawn.alike[first] & (uncertain | (not drawn.in_two_stages))
    group, example = numbered([drawn.stratum_size[first], n, alike])
    per_stratum, found = n[example], np.bincount(group, drawn.clusters)
    uncertain_strata = np.bincount(group, uncertain)

    # Besides those, a group may hold strata of the plan in which every cluster is certain: as many
    # as its count of clusters suggests, and as its certain clusters could fill.
    suggested = np.round(found / per_stratum) - uncertain_strata
    fillable = np.bincount(group, drawn.clusters * ~uncertain) // per_stratum
    certain_strata = np.clip(suggested, 0, fillable)

    expected = np.maximum(uncertain_strata + certain_strata, 1) * per_stratum
    share = (expected - found) / np.maximum(uncertain_strata, 1)
    away_from_zero = np.sign(share) * np.ceil(np.abs(share))
    return np.where(alike, n - drawn.clusters, away_from_zero[group]).astype(np.intp)


def warn_of_lacking_clusters(drawn: Drawn, lacking: Ints) -> None:
    """Warn of whole clusters that are absent, as those that were found empty rightly are."""
    if (absent := lacking[drawn.stratum] > 0).any():
        warn(
            f"Clusters that were drawn have no rows in {drawn.where(absent)}. They are taken for "
            f"empty, and add 0 to every total. If they were not, totals are too low. {_FILTERED} "
            f"{REFUSED_CLUSTER}"
        )


def _of_respondents(drawn: Drawn) -> tuple[Ints, Ints]:
    rows, expected = len(drawn.stratum), numbers(drawn.table, "response_n")
    first = representatives(drawn.stratum)
    issued = numbers(drawn.table, "issued_n")[first].astype(np.intp)
    if (expected != rows).any() or (drawn.clusters > issued).any():
        raise StrataError(
            f"reweight returned {expected[0]:,.0f} respondents, but rows were since dropped or "
            f"added: there are now {rows:,}. For a part of the population, keep every row and give "
            "by= a column that marks it. To drop more nonrespondents, reweight all the issued rows "
            f"again. {_MERGED} {CONCATENATED}"
        )
    _check_raised_weights(drawn)
    if drawn.in_two_stages and "empty_n" in drawn.table:
        return issued, numbers(drawn.table, "empty_n", zero=True)[first].astype(np.intp)
    counted = drawn.alike[first] & (drawn.probability[first] < 1)
    return issued, np.where(counted, drawn.stratum_n[first] - issued, 0).astype(np.intp)


def _check_raised_weights(drawn: Drawn) -> None:
    """Refuse weights that miss the size of a simple random stratum which shares no class."""
    table, stratum = drawn.table, drawn.stratum
    if drawn.in_two_stages or "strata_drawn" not in table:
        return
    if len(drawn.clusters) < numbers(table, "strata_drawn")[0]:
        return  # Any class may hold the weight of a stratum that has no respondent.
    classes = codes(table, "response_class")
    pooled = np.bincount(classes, stratum != stratum[representatives(classes)][classes]) > 0
    apart = np.bincount(stratum, pooled[classes])[stratum] == 0
    known = apart & drawn.alike & np.isfinite(drawn.stratum_size)
    total = np.bincount(stratum, drawn.weight * drawn.factor)[stratum]
    if (off := known & (np.abs(total / drawn.stratum_size - 1) > WEIGHT_ROUNDING)).any():
        raise StrataError(
            f"design_weight no longer adds up to stratum_size in {drawn.where(off)}. Put back the "
            "design_weight and response_factor that reweight gave, with all their digits."
        )
