"""`two_stage` uses, refuses or names each column that means something in any table."""

import warnings

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning
from pdalloc._inputs import columns

COSTS = {"c1_h": 300, "c2_h": 20}
SIZES = [40, 55, 70, 90, 120, 150, 200, 260]
ELEMENTS = pd.DataFrame({"N_h": [50_000], "mean_y": 9.0, "s_y": 3.0, "icc": 0.1, **COSTS})
LIKE = pd.DataFrame({"N_h": [500], "M_h": 40, "mean_y": 9.0, "sb_y": 1.0, "sw_y": 3.0, **COSTS})
OBSERVED = pd.DataFrame({"M_hi": SIZES, "mean_y": np.linspace(7, 11, 8), "s_y": 3.0, **COSTS})
CALLS = {
    "elements": (ELEMENTS, {}),
    "like": (LIKE, {"m": 10}),
    "like, the paper's": (LIKE, {}),
    "observed": (OBSERVED, {"selection": "pps"}),
    "observed, the paper's": (OBSERVED, {}),
}
PREFIXES = (
    *columns.DECLARING,
    *columns.OF_RATIOS,
    *columns.DESCRIBING,
    *columns.TWO_STAGE_PREFIXES,
    *columns.CLUSTER_PREFIXES,
)
RELATIVES = ("W_h", "m_h", "m_hi", "c1_y", "c3_h", "c_travel", "cost_variance", "MMax", "min_m")
NAMES = {*columns.PLAIN, *columns.TWO_STAGE_PLAIN, *columns.CLUSTER_PLAIN, *RELATIVES}
NAMES |= {prefix + "y" for prefix in PREFIXES}
# No plan depends on a pilot's size, and M_hi makes another shape of table.
NAMES -= {"n_pilot", "n_pilot_y", "M_hi"}
OTHER_WORDS = {"icc_y": "the icc of 'y'", "prop_y": "s_<v> or prop_<v>, not both"}


@pytest.mark.parametrize("call", CALLS)
def test_no_column_is_passed_over_in_silence(call):
    table, arguments = CALLS[call]
    silent = []
    for name in sorted(NAMES - set(table)):
        # A column that is read refuses a negative value. A budget of 1 ends the call early.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            with pytest.raises(StrataError) as error:
                table.assign(**{name: -2.0}).strata.two_stage(budget=1, **arguments)
        said = " ".join([str(error.value), *(str(warning.message) for warning in caught)])
        if name not in said and OTHER_WORDS.get(name, name) not in said:
            silent.append(name)
    assert silent == []


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("name", ["var_c1_h", "var_c2_h", "var_c2_y", "Var_C1"])
def test_random_costs_are_refused(call, name):
    table, arguments = CALLS[call]
    with pytest.raises(StrataError, match=f"random costs, such as '{name}'"):
        table.assign(**{name: 100.0}).strata.two_stage(budget=5_000, **arguments)


def test_an_overhead_holds_money_back_as_that_refusal_says():
    plan = ELEMENTS.strata.two_stage(budget=20_000, overhead=2_000)
    assert 17_500 < plan["stratum_cost"].sum() <= 18_000


def test_one_stage_names_a_random_cost_of_two():
    table = pd.DataFrame({"N_h": [500], "s_y": 3.0, "var_c1_h": 100.0})
    with pytest.warns(StrataWarning, match="Ignoring 'var_c1_h'"):
        table.strata.min_cost(se=0.3)


def test_a_misspelt_bound_on_the_take_counts_once_renamed():
    table = ELEMENTS.assign(max_m=4)
    with pytest.warns(StrataWarning, match=r"rename\(columns=\{'max_m': 'm_max'\}\)"):
        table.strata.two_stage(budget=20_000)
    plan = table.rename(columns={"max_m": "m_max"}).strata.two_stage(budget=20_000)
    assert plan["m_h"].tolist() == [4]


def test_a_variable_of_another_shape_is_named_unless_it_was_left_out():
    table = LIKE.assign(prop_z=0.4)
    with pytest.warns(StrataWarning, match="Ignoring 'prop_z'"):
        plan = table.strata.two_stage(budget=20_000)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert table.strata.two_stage(budget=20_000, variables="y")["n_h"].equals(plan["n_h"])


def test_columns_that_arguments_name_get_no_warning():
    table = OBSERVED.assign(c_zone=1, N_h=SIZES[::-1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plan = table.strata.two_stage(budget=2_000, selection="pps", by="c_zone", size="N_h")
    assert plan["inclusion_prob"].is_monotonic_decreasing
