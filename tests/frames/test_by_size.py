"""The ways to draw with unequal probabilities, on arrays."""

import numpy as np
import pytest

from pdalloc._selection.by_size import in_order, pareto, systematic

PI = np.array([0.1, 1, 0.3, 0, 0.5, 0.9, 0.2, 1])
DRAWS = 40_000


def frequencies(drawn, units):
    assert (np.diff(np.sort(drawn), axis=1) > 0).all()
    return np.bincount(drawn.ravel(), minlength=units) / len(drawn)


@pytest.mark.parametrize("way", [systematic, in_order])
def test_systematic_selection_keeps_the_probabilities(way):
    drawn = way(PI, DRAWS, np.random.default_rng(1))
    assert drawn.shape == (DRAWS, 4)
    assert (abs(frequencies(drawn, len(PI)) - PI) <= 4 * np.sqrt(PI * (1 - PI) / DRAWS)).all()


@pytest.mark.parametrize(("way", "pairs"), [(systematic, 6), (in_order, 2)])
def test_only_the_shuffle_lets_neighbours_be_drawn_together(way, pairs):
    drawn = way(np.full(4, 0.5), 200, np.random.default_rng(1))
    assert len(np.unique(np.sort(drawn), axis=0)) == pairs


def test_a_census_needs_no_draw():
    assert systematic(np.array([1.0, 0, 1]), 2, np.random.default_rng(1)).tolist() == [[0, 2]] * 2


@pytest.mark.parametrize("u", [0.0, 1.0])
def test_pareto_keeps_certain_units_and_never_an_empty_one(u):
    assert sorted(pareto(np.array([0, 0.5, 0.5, 1]), np.full(4, u))) == [1, 3]
