"""The sample as it was issued, laid out for `ClusterSample`.

`reweight` drops the nonrespondents, but the variance needs their weights and classes. Their
numbers are known in each cluster and stratum, so each is put back as a copy of a respondent there,
without an answer. Where classes hold whole strata of equal weights, the copies are exact.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import interaction, representatives, runs
from pdalloc._estimation.clustered import ClusterSample
from pdalloc._estimation.counts import require_whole
from pdalloc._estimation.drawn import Drawn, codes

# Added to each respondent's measure, so that one is copied even if no weight there was raised.
_TINY = 1e-6


@dataclass(frozen=True)
class Issued:
    """Elements, one cluster after another. In a certain cluster, each element is a cluster."""

    design: ClusterSample
    row: Ints  # the sample's row that each is, or is a copy of
    weight: Floats  # as drawn; 0 for the one element that stands in for an empty cluster
    factor: Floats  # by which that was raised; 0 for a copy
    classes: Ints  # within which answers stand for the others
    simple: bool  # whether every stratum is a simple random sample of elements

    @cached_property
    def cluster(self) -> Ints:
        """Each element's cluster."""
        return runs(self.design.take)[0]

    @cached_property
    def stratum(self) -> Ints:
        """Each cluster's stratum."""
        return runs(self.design.n)[0]

    @cached_property
    def probability(self) -> Floats:
        """Each element's probability of being drawn; 0 for a point in an area."""
        design = self.design
        return np.asarray((design.probability * design.take / design.size)[self.cluster])


def as_issued(drawn: Drawn) -> Issued:
    """Check that the sample is whole, and lay it out."""
    n, empty = require_whole(drawn)
    classes = codes(drawn.table, "response_class") if drawn.is_reweighted else drawn.stratum
    cluster, probability, size, take = drawn.cluster, drawn.probability, drawn.size, drawn.take
    if drawn.in_two_stages:
        certain, first = probability >= 1, representatives(drawn.stratum)
        cluster = interaction(cluster, np.where(certain, np.arange(len(cluster)), 0))
        n = np.where(certain[first], take[first], n).astype(np.intp)
        probability = np.where(certain, take / size, probability)
        size, take = np.where(certain, 1, size), np.where(certain, 1, take)

    # Nonrespondents in the clusters that have respondents. A respondent stands for f − 1 of them.
    leader, rows = representatives(cluster), np.bincount(cluster)
    standing_for = drawn.factor - 1 + _TINY
    silent = take[leader].astype(np.intp) - rows
    elements = np.concatenate(
        [np.arange(len(cluster)), _copies(cluster, silent, standing_for, [classes])]
    )
    elements = elements[np.argsort(cluster[elements], kind="stable")]
    take = rows + silent

    # Clusters without any respondent, and then those that were found empty.
    stratum, weight = drawn.stratum[leader], drawn.weight[leader] * take
    measure = np.bincount(cluster, standing_for) / rows
    along = [weight, np.bincount(cluster, classes) / rows]
    absent = _copies(stratum, n - np.bincount(stratum), measure, along)
    hollow = _copies(stratum, empty, measure, along)
    source = np.concatenate([np.arange(len(leader)), absent, hollow])
    order = np.argsort(stratum[source], kind="stable")
    source = source[order]  # the cluster with respondents that each is, or is a copy of
    present = order < len(leader)
    filled = order < len(leader) + len(absent)

    # Each cluster takes the elements of its source, among which the respondents come first.
    own, place = runs(take[source])
    start = np.cumsum(take) - take
    row = elements[start[source][own] + place]
    responded = present[own] & (place < rows[source][own])
    design = ClusterSample(
        n + empty, probability[leader][source], size[leader][source], take[source]
    )
    simple = not drawn.in_two_stages and bool(drawn.alike.all())
    weight, factor = drawn.weight[row] * filled[own], drawn.factor[row] * responded
    return Issued(design, row, weight, factor, classes[row], simple)


def _copies(group: Ints, wanted: Ints, measure: Floats, along: list[np.ndarray]) -> Ints:
    """Pick so many items of each group, evenly spaced by `measure` in the order of `along`."""
    if not wanted.any():
        return np.empty(0, dtype=np.intp)
    order = np.lexsort([*along, group])
    ends = np.cumsum((measure / np.bincount(group, measure)[group])[order])
    own, place = runs(wanted)
    return order[np.searchsorted(ends, own + (place + 0.5) / wanted[own])]
