"""Spread a sample evenly over some columns, keeping each unit's probability as it is.

Each stratum is put in the order of a k-d tree, so that any run of units with a total probability
of 1 is a compact block. One unit is then drawn from each such run.
"""

import numpy as np

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups, in_order

# A sort key is a signed 64-bit number, with a bit to spare. Its value is scaled as a float, which
# must hold the number of levels exactly.
_KEY_BITS, _VALUE_BITS = 62, 50


def standardized(x: Floats, strata: Groups) -> Floats:
    """Give the columns, which are x's rows, the same deviation within each stratum."""
    scaled = np.empty(x.shape)
    for column, values in zip(scaled, x, strict=True):
        # Measuring from a member of each stratum keeps a constant column exactly 0.
        offset = values - values[strata.member][strata.codes]
        offset /= np.abs(offset).max() or 1  # So that no square overflows, or vanishes.
        offset -= (strata.sum(offset) / strata.sizes)[strata.codes]
        deviation = np.sqrt(strata.sum(offset**2) / strata.sizes)
        column[:] = offset / np.where(deviation > 0, deviation, 1)[strata.codes]
    return scaled


def tree_order(x: Floats, stratum: Ints, pi: Floats, units: Ints) -> Ints:
    """Return the uncertain `units` by stratum, and within it along a tree. Ties keep their order.

    A node that holds m of the sample's units is cut across its widest column, where ⌊m/2⌋ of them
    lie on one side. All the nodes of a level are sorted at once, by one key that holds the node,
    the value and the place.
    """
    units = units[(pi[units] > 0) & (pi[units] < 1)]
    if not len(units):
        return units
    units = units[in_order(stratum[units], int(stratum.max()) + 1)]
    x, count = x[:, units], len(units)
    starts = np.flatnonzero(np.diff(stratum[units], prepend=-1))
    pi = pi[units]
    # How many of the sample's units lie before each node, and before the end.
    before = np.rint(np.append(0, np.cumsum(np.add.reduceat(pi, starts))))
    place_bits = count.bit_length()
    while True:
        sizes = np.diff(starts, append=count)
        if not (is_cut := (np.diff(before) > 1) & (sizes > 1)).any():
            return units
        least, most = (end.reduceat(x, starts, axis=1) for end in (np.minimum, np.maximum))
        widest = (most - least).argmax(axis=0), np.arange(len(starts))
        width = (most - least)[widest]
        levels = 2 ** min(_KEY_BITS - place_bits - len(starts).bit_length(), _VALUE_BITS)
        places = np.arange(count)
        values = x.ravel()[np.repeat(widest[0] * count, sizes) + places]
        values -= np.repeat(least[widest], sizes)
        values *= np.repeat((levels - 1) / np.where(width > 0, width, np.inf), sizes)
        keys = (values.astype(np.int64) + np.repeat(widest[1] * levels, sizes)) << place_bits
        order = np.sort(keys | places) & (2**place_bits - 1)
        units, pi, x = units[order], pi[order], x.take(order, axis=1)

        middle = np.floor((before[:-1] + before[1:]) / 2)[is_cut]
        cuts = np.searchsorted(np.cumsum(pi) - pi / 2, middle)
        cuts = np.clip(cuts, starts[is_cut] + 1, (starts + sizes)[is_cut] - 1)
        after = np.flatnonzero(is_cut) + 1
        starts, before = np.insert(starts, after, cuts), np.insert(before, after, middle)


def ordered_pivotal(pi: Floats, stratum: Ints, draws: int, rng: np.random.Generator) -> Ints:
    """Draw uncertain units that stand in order, by stratum. Return a row of places for each draw.

    This is Deville's systematic sampling, which is the ordered pivotal method (Chauvet, 2012). The
    π are laid end to end, and each stretch from k to k + 1 gives one unit. The unit that straddles
    k has a part a before it, and b after. Unless it was drawn already, it is drawn with the chance
    b/(1 − a); otherwise a point is uniform on the rest of the stretch. Either way, each part of the
    stretch has its length as its chance.
    """
    if not len(pi):
        return np.empty((draws, 0), dtype=np.intp)
    ends = _ends(pi, stratum)
    k = np.arange(round(ends[-1]))
    straddler = np.searchsorted(ends, k, side="right")
    a, b = k - np.append(0, ends)[straddler], ends[straddler] - k
    takes_straddler = rng.random((draws, len(k))) * (1 - a) < b
    # The last place that a stretch reaches, even if a point is rounded up to its end.
    last = np.searchsorted(ends, k + 1, side="left")
    points = k + b + rng.random((draws, len(k))) * (1 - b)
    other = np.minimum(np.searchsorted(ends, points, side="right"), last)

    # A stretch draws the next straddler if its point falls there, and it does not take its own.
    # That hangs on the stretch before only where both come up, so the last other case decides.
    hits_next = other == np.append(straddler[1:], -1)
    decider = np.maximum.accumulate(np.where(hits_next & takes_straddler, -1, k), axis=1)
    drew_next = np.take_along_axis(hits_next, decider, axis=1) & (decider >= 0)
    was_drawn = np.pad(drew_next[:, :-1], ((0, 0), (1, 0)))
    return np.asarray(np.where(takes_straddler & ~was_drawn, straddler, other))


def _ends(pi: Floats, stratum: Ints) -> Floats:
    """Return where each unit's stretch ends. Each stratum ends exactly on a whole number."""
    last = np.flatnonzero(np.diff(stratum, append=-1))
    ends = np.cumsum(pi)
    whole = np.rint(ends[last])
    ends = np.interp(ends, np.append(0, ends[last]), np.append(0, whole))
    ends[last] = whole
    return np.asarray(ends)


def spread_samples(
    order: Ints, stratum: Ints, pi: Floats, draws: int, rng: np.random.Generator
) -> Ints:
    """Return samples, a row each: those drawn along a `tree_order`, and then the certain units."""
    drawn = order[ordered_pivotal(pi[order], stratum[order], draws, rng)]
    return np.hstack([drawn, np.tile(np.flatnonzero(pi >= 1), (draws, 1))])
