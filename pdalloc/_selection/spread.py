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
# More units than this overflow the processor's cache, so their nodes are finished half at a time.
_AT_ONCE = 2**16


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
    lie on one side.
    """
    units = units[((pi > 0) & (pi < 1))[units]]
    if not len(units):
        return units
    units = units[in_order(stratum[units], int(stratum.max()) + 1)]
    starts, pi = np.flatnonzero(np.diff(stratum[units], prepend=-1)), pi[units]
    held = np.rint(np.add.reduceat(pi, starts)).astype(np.intp)
    return _grown(units, x.take(units, axis=1), pi, starts, held)


def _grown(units: Ints, x: Floats, pi: Floats, starts: Ints, held: Ints) -> Ints:
    """Cut nodes, a level at a time, until none holds more than one of the sample's units.

    Each node is a run of the `units`, from one of the `starts`, and its π add up to about `held`.
    """
    while True:
        sizes = np.diff(starts, append=len(units))
        if not (is_cut := (held > 1) & (sizes > 1)).any():
            return units
        if len(units) > _AT_ONCE and len(starts) > 1:
            half = len(starts) // 2
            left, right = slice(starts[half]), slice(starts[half], None)
            first = _grown(units[left], x[:, left], pi[left], starts[:half], held[:half])
            later = starts[half:] - starts[half]
            return np.append(
                first, _grown(units[right], x[:, right], pi[right], later, held[half:])
            )
        order = _along_widest(x, starts, sizes)
        units, pi, x = units[order], pi[order], x.take(order, axis=1)

        # A unit goes to the side where the middle of its π lies, and each side gets at least one.
        middles, before = np.cumsum(pi) - pi / 2, np.cumsum(held) - held
        nodes = np.flatnonzero(is_cut)
        cuts = np.searchsorted(middles, before[nodes] + held[nodes] // 2)
        cuts = np.clip(cuts, starts[nodes] + 1, starts[nodes] + sizes[nodes] - 1)
        on_left = np.where(is_cut, held // 2, held)
        starts = np.insert(starts, nodes + 1, cuts)
        held = np.insert(on_left, nodes + 1, (held - on_left)[nodes])


def _along_widest(x: Floats, starts: Ints, sizes: Ints) -> Ints:
    """Return the order that sorts each node by its widest column, and keeps ties as they stand.

    One whole number holds the node, the value rounded to some levels, and the place. Sorting those
    is several times faster than `lexsort`, and their last bits are then the order.
    """
    places, nodes = np.arange(x.shape[1]), np.arange(len(starts))
    least = np.minimum.reduceat(x, starts, axis=1)
    widths = np.maximum.reduceat(x, starts, axis=1) - least
    widest, width = widths.argmax(axis=0), widths.max(axis=0)
    place_bits = len(places).bit_length()
    levels = 2 ** min(_KEY_BITS - place_bits - len(nodes).bit_length(), _VALUE_BITS)

    values = x.ravel()[np.repeat(widest * len(places), sizes) + places]
    values -= np.repeat(least[widest, nodes], sizes)
    values *= np.repeat((levels - 1) / np.where(width > 0, width, np.inf), sizes)
    keys = values.astype(np.int64)
    keys += np.repeat(nodes * levels, sizes)
    keys <<= place_bits
    keys |= places
    keys.sort()
    keys &= 2**place_bits - 1
    return np.asarray(keys)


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
    straddler = np.searchsorted(ends, k, side="right")  # With a = 0, if a unit starts at k.
    a, b = k - np.append(0, ends)[straddler], ends[straddler] - k
    takes_straddler = rng.random((draws, len(k))) * (1 - a) < b
    # The last place that a stretch reaches, even if a point is rounded up to its end.
    last = np.searchsorted(ends, k + 1, side="left")
    points = k + b + rng.random((draws, len(k))) * (1 - b)
    other = np.minimum(np.searchsorted(ends, points, side="right"), last)

    # Which straddlers were drawn already, without a loop? A stretch whose point misses the next
    # straddler never draws it. One whose point hits it does, unless it takes its own straddler.
    # So where both come up, it draws the next just if the stretch before did, and so on back to
    # the last stretch where they did not both come up: the decider.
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
