"""Choosing between old and new trees cell by cell."""

import numpy as np
import pytest

from pdalloc._stratify.atoms import Strata
from pdalloc._stratify.blending import cell_costs
from pdalloc._stratify.goal import Block, Goal


@pytest.mark.parametrize("start", [1e-3, 1.0, 1e3])
def test_a_cell_costs_what_its_own_target_needs(start):
    """Without the correction, Neyman's allocation needs (Σ √a)² / V units."""
    coefficients, ones = np.array([[400.0], [900.0], [2500.0]]), np.ones(3)
    strata = Strata(np.array([0, 0, 1]), 1e6 * ones, ones, ones, ones, coefficients)
    goal = Goal([Block(np.arange(2), np.array([[25.0], [50.0]]))], [], False, None, False)
    assert cell_costs(goal, strata, np.full(2, start)) == pytest.approx([100, 50])
