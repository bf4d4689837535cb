"""The variance estimate for clusters with unequal probabilities."""

from itertools import combinations, product

import numpy as np
from pytest import approx

from pdalloc._core.partitions import Groups
from pdalloc._survey.design import SampleDesign
from pdalloc._survey.influence import Layout
from pdalloc._survey.stages import Stage
from pdalloc._survey.statistics import Total
from pdalloc._survey.variance import taylor

CLUSTERS = [[1.0, 4, 9], [2.0, 3, 3, 11], [0.0, 7], [5.0, 6, 20]]


def estimate(taken, sizes, probability, answers=None):
    """Return the total of y and its estimated variance, in one stratum."""
    y, take = np.concatenate(taken), np.array([len(values) for values in taken])
    cluster = np.repeat(np.arange(len(taken)), take)
    first = Stage(Groups.of(cluster), 0 * cluster, np.array(probability, dtype=float)[cluster])
    second = Stage(None, cluster, (take / sizes)[cluster])
    weight = 1 / (first.probability * second.probability)
    design = SampleDesign((first, second), weight, np.ones(len(y), dtype=bool))
    if answers is not None:
        design = design.after_nonresponse(answers > 0)
    total = Total(Layout(Groups.of(0 * cluster)), y * design.responded)
    value = total.value(design.weight)
    return [value.item(), taylor(design, total.influence(design.weight, value)).item()]


def test_it_is_unbiased_over_every_sample_with_a_certain_cluster_and_two_of_three_others():
    found, chances = [], []
    for others in combinations(CLUSTERS[1:], 2):
        drawn = [CLUSTERS[0], *others]
        samples = list(product(*(combinations(own, 2) for own in drawn)))
        found += [estimate(own, list(map(len, drawn)), [1, 2 / 3, 2 / 3]) for own in samples]
        chances += [1 / 3 / len(samples)] * len(samples)
    totals, variances = np.transpose(found)
    assert totals @ chances == approx(71)
    assert variances @ chances == approx((totals - 71) ** 2 @ chances)


def test_unequal_probabilities_by_hand():
    # t/π is 10, 20, 40; c is 0.8, 0.5, 0.2; so A is 52/3, and 1 − Σa² is 132/225.
    squares = 0.8 * (22 / 3) ** 2 + 0.5 * (8 / 3) ** 2 + 0.2 * (68 / 3) ** 2
    found = estimate([[2.0], [10.0], [32.0]], [1, 1, 1], [0.2, 0.5, 0.8])
    assert found == approx([70, squares * 225 / 132])


def test_a_lone_uncertain_cluster_adds_nothing_between_clusters():
    assert estimate([[2.0], [10.0]], [1, 1], [1, 0.3]) == approx([2 + 10 / 0.3, 0])


def test_a_census_with_nonresponse_has_the_variance_of_a_sample_of_its_answers():
    y, answers = np.arange(200.0) ** 2, np.arange(200) % 2
    expected = [200 * y[1::2].mean(), 200 * 100 * y[1::2].var() / 100]
    assert estimate([y], [200], [1.0], answers) == approx(expected)
    assert estimate([y], [200], [1.0], 0 * answers) == approx([0, 0])
