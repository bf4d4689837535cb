"""Choosing between old and new trees cell by cell."""

import numpy as np
import pandas as pd
import pytest

import pdalloc
from pdalloc._engine.continuous.relaxation import relax
from pdalloc._stratify import work
from pdalloc._stratify.atoms import Strata
from pdalloc._stratify.blending import cell_costs
from pdalloc._stratify.goal import Block, Goal


@pytest.mark.parametrize("start", [1e-3, 1.0, 1e3])
def test_a_cell_costs_what_its_own_target_needs(start):
    """Without the correction, Neyman's allocation needs (Σ √a)² / V units."""
    coefficients, ones = np.array([[400.0], [900.0], [2500.0]]), np.ones(3)
    strata = Strata(np.array([0, 0, 1]), 1e6 * ones, ones, ones, ones, coefficients, ones)
    goal = Goal([Block(np.arange(2), np.array([[25.0], [50.0]]))], [], False, None, False)
    assert cell_costs(goal, strata, np.full(2, start)) == pytest.approx([100, 50])


@pytest.mark.parametrize("level", [1.0, 60.0, 900.0])
def test_a_sole_multiplier_is_the_engines(level):
    units, rate = np.array([50.0, 40, 6, 9]), np.array([1.0, 2, 3, 1])
    coefficients = np.array([[400.0], [9000.0], [2500.0], [0.0]])
    strata = Strata(
        np.zeros(4, int), units, rate, np.full(4, 1.0), np.full(4, 2.0), coefficients, rate
    )
    goal = Goal([Block(np.zeros(1, int), np.array([[level]]))], [], False, None, True)
    (expected,) = goal.multipliers(relax(goal.problem(strata, 1.0)))
    assert goal.sole_multiplier(strata) == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore::pdalloc.StrataWarning")
@pytest.mark.numerics
def test_a_large_search_finds_the_later_columns(monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(3, 1, (1800, 4)), columns=list("pqrs"))
    frame["cell"] = np.arange(len(frame)) % 9
    options = {"within": "cell", "variables": ["r", "s"], "cv": 0.02, "classes": 4, "effort": 0.3}
    usual = pdalloc.stratify(frame, list("pqrs"), **options)
    monkeypatch.setattr(work, "_LARGE", 0)
    large = pdalloc.stratify(frame, list("pqrs"), **options)
    assert not large.equals(usual)
    assert large["n_h"].sum() <= 1.02 * usual["n_h"].sum()
