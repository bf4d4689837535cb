"""A spread draw keeps each unit's probability."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pdalloc._selection.spread import ordered_pivotal, spread_samples, tree_order
from tests.spread.draws import COLUMNS, FRAME, PLAN


class EveryOutcome:
    """A generator whose draws are every combination of a grid of choices and one of points."""

    def __init__(self, stretches, choices, points):
        grids = [(np.arange(count) + 0.5) / count for count in (choices, points)]
        axes = np.meshgrid(*[grids[0]] * stretches, *[grids[1]] * stretches)
        every = np.column_stack([axis.ravel() for axis in axes])
        self.count, self._parts = len(every), iter(np.hsplit(every, 2))

    def random(self, shape):
        return next(self._parts)


def by_duels(pi):
    """Each sample's exact chance under the ordered pivotal method, from its definition."""
    chances, states = Counter(), [(tuple(pi), Fraction(1))]
    while states:
        p, chance = states.pop()
        undecided = [i for i, x in enumerate(p) if 0 < x < 1]
        if not undecided:
            chances[tuple(i for i, x in enumerate(p) if x)] += chance
            continue
        i, j = undecided[:2]
        high = min(p[i] + p[j], 1)
        low = p[i] + p[j] - high
        wins = (p[i] - low) / (high - low)
        for a, b, own in ((high, low, wins), (low, high, 1 - wins)):
            states.append(((*p[:i], a, *p[i + 1 : j], b, *p[j + 1 :]), chance * own))
    return chances


@pytest.mark.numerics
@pytest.mark.parametrize(
    ("numerators", "denominator", "grid", "stratum"),
    [
        ([2, 2, 2, 2, 2], 5, (20, 12), [0] * 5),
        ([3, 3, 3, 3], 4, (12, 6), [0] * 4),
        ([1, 2, 3, 3, 3], 4, (12, 6), [0] * 5),
        ([2, 2, 2, 1, 2], 3, (6, 2), [0, 0, 0, 1, 1]),
    ],
)
def test_every_sample_has_the_chance_that_the_pivotal_method_gives_it(
    numerators, denominator, grid, stratum
):
    """All the thresholds lie between the grid's points, so these frequencies are exact."""
    pi, n = np.divide(numerators, denominator), sum(numerators) // denominator
    outcomes = EveryOutcome(n, *grid)
    drawn = np.sort(ordered_pivotal(pi, np.array(stratum), outcomes.count, outcomes))
    assert_allclose(np.bincount(drawn.ravel()) / outcomes.count, pi, rtol=1e-12)
    exact = by_duels([Fraction(x, denominator) for x in numerators])
    found = np.bincount(drawn @ 10 ** np.arange(n)) / outcomes.count
    codes = np.array(list(exact)) @ 10 ** np.arange(n)
    assert_allclose(found[codes], [float(x) for x in exact.values()], atol=1e-12)


def test_the_tree_cuts_a_grid_into_squares():
    x = np.indices((8, 8)).reshape(2, -1).astype(float)
    shuffled = np.random.default_rng(0).permutation(64)
    blocks = tree_order(x, np.zeros(64, int), np.full(64, 0.25), shuffled).reshape(16, 4)
    assert sorted(blocks.ravel()) == list(range(64))
    assert (np.ptp(x[:, blocks], axis=2) == 1).all()


def test_a_large_tree_is_the_same_in_halves(monkeypatch):
    rng = np.random.default_rng(0)
    given = rng.random((2, 1000)), np.arange(1000) % 5, np.full(1000, 0.125), rng.permutation(1000)
    at_once = tree_order(*given)
    monkeypatch.setattr("pdalloc._selection.spread._AT_ONCE", 50)
    assert (tree_order(*given) == at_once).all()


TINY = pd.DataFrame(
    {
        "region": list("aaaaaaabbbbbcc"),
        "x": [1, 1, 1, 2, 2, 5, 5, 3, 3, 3, 3, 3, 1, 2],
        "size": [1, 2, 3, 4, 5, 5, 60, 1, 1, 2, 2, 4, 1, 9],
    }
)
TINY_PLAN = TINY.strata.tabulate("region", "x").assign(n_h=[3, 2, 2])


@pytest.mark.numerics
@pytest.mark.parametrize(
    ("size", "pi"),
    [
        (None, [3 / 7] * 7 + [0.4] * 5 + [1, 1]),
        ("size", [0.1, 0.2, 0.3, 0.4, 0.5, 0.5, 1, 0.2, 0.2, 0.4, 0.4, 0.8, 1, 1]),
    ],
)
def test_frequencies_are_the_probabilities_with_ties_and_whole_strata(size, pi):
    draws, rng, pi = 100, np.random.default_rng(1), np.array(pi)
    samples = [TINY_PLAN.strata.sample(TINY, spread="x", size=size, rng=rng) for _ in range(draws)]
    assert all(x.index.is_unique and "".join(x["region"]) == "aaabbcc" for x in samples)
    rows = pd.concat(samples)
    assert_allclose(rows["inclusion_prob"], pi[rows.index])
    assert_allclose(rows["design_weight"], 1 / pi[rows.index])
    error = np.bincount(rows.index) / draws - pi
    assert (np.abs(error) <= 3.5 * np.sqrt(pi * (1 - pi) / draws)).all()


@pytest.mark.numerics
def test_frequencies_hold_along_the_tree_to_half_a_point():
    pi, copies = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.5, 1, 0, 0.05, 0.95]), 20_000
    x = np.tile([[1.0, 1, 1, 2, 2, 5, 5, 3, 3, 9], [0, 0, 7, 7, 1, 1, 1, 2, 2, 0]], copies)
    stratum, every = np.repeat(np.arange(copies), len(pi)), np.tile(pi, copies)
    rng = np.random.default_rng(1)
    order = tree_order(x, stratum, every, rng.permutation(len(every)))
    drawn = spread_samples(order, stratum, every, 10, rng)
    assert_allclose(np.bincount(drawn.ravel() % len(pi)) / (10 * copies), pi, atol=0.005)


@pytest.mark.numerics
def test_rounding_error_never_moves_a_unit_to_another_stratum():
    rng = np.random.default_rng(1)
    size = rng.integers(2, 30, 2000)
    n, stratum = rng.integers(1, size), np.repeat(np.arange(len(size)), size)
    for drawn in ordered_pivotal((n / size)[stratum], stratum, 10, rng):
        assert len(set(drawn)) == n.sum()
        assert (np.bincount(stratum[drawn]) == n).all()


TIED = FRAME.assign(x=FRAME["x"].round(1), z=FRAME["z"].round(-1))
WAYS = {
    "equal": lambda frame, **given: PLAN.strata.sample(frame, spread=COLUMNS, **given),
    "size": lambda frame, **given: PLAN.strata.sample(frame, spread=COLUMNS, size="size", **given),
    "one line": lambda frame, **given: frame.strata.sample(n=77, by="region", **given),
    "one line, spread": lambda frame, **given: frame.strata.sample(
        n=77, by="region", spread=COLUMNS, **given
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("frame", [FRAME, TIED], ids=["distinct", "tied"])
def test_with_ids_the_order_of_the_rows_is_immaterial(way, frame):
    given, shuffled, other = (
        WAYS[way](rows, id="id", rng=seed).sort_values("id", ignore_index=True)
        for rows, seed in ((frame, 1), (frame.sample(frac=1, random_state=0), 1), (frame, 2))
    )
    pd.testing.assert_frame_equal(given, shuffled)
    assert not given["id"].equals(other["id"])
