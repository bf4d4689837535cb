"""Confidence intervals."""

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import interaction, representatives
from pdalloc._estimation.in_domains import Answers


def quantile(answers: Answers, level: float) -> Floats:
    """Return each domain's multiple of the standard error, from Student's t."""
    return np.asarray(scipy.special.stdtrit(answers.freedom, 0.5 + level / 2))


def of_proportion(
    answers: Answers, p: Floats, se: Floats, y: Floats, x: Floats, t: Floats
) -> tuple[Floats, Floats]:
    """Return Wilson's interval, at the size of a simple random sample that has this error.

    Where the sample shows no error, as when it holds no event, that size comes from the weights of
    the elements: it is Kish's (Σ w·x)²/Σ (w·x)², with the finite population correction. Each end
    is then moved out as far as a stratum without events, or with nothing else, requires.
    """
    squares = answers.weight * _excess(answers) * x**2
    inverse_size = np.where(
        (se > 0) & (p > 0) & (p < 1),
        se**2 / (p * (1 - p)),
        answers.sums(squares) / answers.totals(x) ** 2,
    )
    k = t**2 * inverse_size
    centre, half = (p + k / 2) / (1 + k), np.sqrt(k * p * (1 - p) + k**2 / 4) / (1 + k)
    down, up = (_reach(answers, events, x, squares, se, t) for events in (x - y, y))
    low, high = np.minimum(centre - half, p - down), np.maximum(centre + half, p + up)
    return np.clip(low, 0, p), np.clip(high, p, 1)


def _excess(answers: Answers) -> Floats:
    """Return the part of each answer's weight that stands for others."""
    return np.asarray(answers.issued.weight * (answers.factor - answers.issued.probability))


def _reach(
    answers: Answers, events: Floats, x: Floats, squares: Floats, se: Floats, t: Floats
) -> Floats:
    """Return how far a proportion may rise by events in a stratum where none was seen.

    Such a stratum adds nothing to se. If it is the share M of its domain, and its events are the
    share d, it adds d·(M − d)/n to the variance, for its effective size n. As in Wilson's interval,
    d is at most t standard errors: with k = t²/n, d² = t²·se² + k·d·(M − d). The stratum that
    allows the largest d counts, since to have missed so many in several at once is unlikely.
    """
    cell = interaction(answers.issued.stratum[answers.issued.cluster], answers.domain)
    domain, mass = answers.domain[representatives(cell)], np.bincount(cell, answers.weight * x)
    k = t[domain] ** 2 * np.bincount(cell, squares) / mass**2
    middle = k * mass / answers.totals(x)[domain] / 2
    d = (middle + np.sqrt(middle**2 + (1 + k) * (t * se)[domain] ** 2)) / (1 + k)
    silent = (np.bincount(cell, events) == 0) & (k > 0)
    found = np.zeros(len(se))
    np.fmax.at(found, domain[silent], d[silent])
    return found


def unseen_weight(answers: Answers, member: Flags, block: Ints) -> Floats:
    """Return the largest mean weight among the strata of its block where a domain has no member.

    It is 0 for a domain that fills each stratum it meets: the strata are taken to define that one.
    """
    stratum = answers.issued.stratum[answers.issued.cluster]
    rows = np.bincount(stratum, answers.seen)
    weight = np.bincount(stratum, _excess(answers) * answers.seen) / np.maximum(rows, 1)
    block = block[representatives(stratum)]
    order = np.lexsort([-weight, block])
    rank = np.argsort(order)

    cell = interaction(stratum, answers.domain)
    members, first = np.bincount(cell, member), representatives(cell)
    met = first[members > 0]
    met = met[np.lexsort([rank[stratum[met]], answers.domain[met]])]
    domain = answers.domain[met]
    own = block[stratum[representatives(answers.domain)]]
    start, end = (np.searchsorted(block[order], own, side) for side in ("left", "right"))
    # With the heaviest first, a domain's strata keep their places up to the first that it lacks.
    place = np.arange(len(met)) - np.searchsorted(domain, domain)
    lacking = start + np.bincount(
        domain[rank[stratum[met]] == start[domain] + place], None, len(own)
    )

    partial = (members > 0) & (members < rows[stratum[first]])
    cuts = np.bincount(answers.domain[first], partial) > 0
    return np.where(cuts & (lacking < end), np.append(weight[order], 0)[lacking], 0)
