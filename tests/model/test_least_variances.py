"""V* of a domain alone, against the optimum of the whole table."""

from dataclasses import replace

import numpy as np
import pytest

from pdalloc._engine.problem import LeastVariance
from pdalloc._engine.solve import solve
from pdalloc._inputs.options import Options, Size
from pdalloc._methods.common import read_design
from pdalloc._model.least_variances import least_shares
from tests.tables import synthetic


@pytest.mark.parametrize("domains", [1, 4, 15])
@pytest.mark.parametrize("spread", [0.0, 0.2, 3.0])
@pytest.mark.parametrize("spare", [0, 40, 3000])
def test_random_costs_give_what_the_whole_table_does(domains, spread, spare):
    table = synthetic(30, 2, domains).assign(N_h=lambda t: t["N_h"] + 1000)
    table["var_c_h"] = (spread * table["c_h"]) ** 2 * (table.index % 4 > 0)
    design = read_design(table, Options(None, None, None, None, True, True, 1.0))
    least_cost = design.cost(Size(None, 1.0, 0.0, 0.95)).of(design.lo)
    size = Size(None, least_cost + spare, 0.0, 0.95)
    estimates = design.estimates(design.domains("domain"))
    least = least_shares(estimates, size)
    for code, j in np.ndindex(least.shape):
        a = estimates.coefficients[:, 0, j] * (estimates.domains.codes == code)
        n = solve(replace(design.problem(size, LeastVariance(a)), integer=False)).n
        expected = a @ (1 / n - 1 / design.hi) + estimates.floors[code, j]
        assert least[code, j] == pytest.approx(expected, rel=1e-10)
