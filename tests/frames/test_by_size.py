"""The ways to draw with unequal probabilities, on arrays."""

import tracemalloc

import numpy as np
import pytest

from pdalloc._selection.by_size import in_order, pareto, systematic
from pdalloc._selection.scheme import Scheme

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


def test_an_ordered_draw_takes_the_units_under_a_start_and_whole_steps():
    drawn = in_order(PI, 200, np.random.default_rng(1))
    for units, start in zip(drawn, np.random.default_rng(1).random(200), strict=True):
        # The uncertain units 0, 2, 4, 5 and 6 end at 0.1, 0.4, 0.9, 1.8 and 2.
        first = 0 if start < 0.1 else 2 if start < 0.4 else 4 if start < 0.9 else 5
        assert units.tolist() == [1, 7, first, 5 if start < 0.8 else 6]


@pytest.mark.parametrize("is_equal", [True, False])
def test_ordered_draws_keep_no_copy_of_the_frame_for_each(is_equal):
    size, n, draws = 10_000, 10, 500
    scheme = Scheme(np.zeros(size, int), np.full(size, n / size), is_equal, np.arange(size)[::-1])
    tracemalloc.start()
    try:
        drawn = scheme.first_stage(draws, np.random.default_rng(1))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert drawn.shape == (draws, n)
    assert (np.diff(drawn) == -size // n).all()
    assert peak < size * draws  # under a byte for each unit in each draw
