"""The bounds from domains alone and from beams, against enumeration, and on real tables."""

import itertools
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pdalloc._engine import work
from pdalloc._engine.integer import window_search, with_terms
from tests.benchmarks.proofs import real_table, small_table

pytestmark = pytest.mark.numerics

SEEDS = range(12)


class Tiny:
    """Six strata on two crossed keys, with every plan's cost and squared CVs."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        size, mean = rng.integers(5, 10, 6), rng.lognormal(1, 0.3, (6, 2))
        s = mean * rng.lognormal(-0.5, 0.4, (6, 2))
        rate = np.round(rng.uniform(1, 5, 6), rng.choice([0, 1, 9]))
        keys = {"all": np.zeros(6), "row": np.arange(6) // 2, "column": np.arange(6) % 2}
        columns = {f"{x}_{v}": y[:, v] for x, y in (("mean", mean), ("s", s)) for v in range(2)}
        self.table = pd.DataFrame({"N_h": size, "c_h": rate, **keys, **columns})

        plans = np.array(list(itertools.product(*(range(2, n + 1) for n in size))))
        self.cost, self.worst = plans @ rate, {}
        for key, code in keys.items():
            weights = [(code == domain) * size for domain in np.unique(code)]
            rows = np.hstack([(w[:, None] * s / (w @ mean)) ** 2 for w in weights])
            self.worst[key] = ((1 / plans - 1 / size) @ rows).max(axis=1)
        limits = {k: np.quantile(v, rng.uniform(0.1, 0.4)) * 1.001 for k, v in self.worst.items()}
        self.targets = {key: {"by": key, "cv": np.sqrt(most)} for key, most in limits.items()}
        self.meets = {key: self.worst[key] <= most for key, most in limits.items()}

    def least_cost(self):
        """The plan, its objective, and the true optimum."""
        plan = self.table.strata.min_cost(list(self.targets.values()))
        best = self.cost[np.all(list(self.meets.values()), axis=0)].min()
        return plan, plan["stratum_cost"].sum(), best

    def worst_row(self, key=None):
        meets = self.meets[key] if key else np.ones(len(self.cost), dtype=bool)
        budget = np.quantile(self.cost[meets], 0.2) + 1e-3
        targets = self.targets[key] if key else None
        plan = self.table.strata.compromise("max_cv", by="row", budget=budget, targets=targets)
        shape = self.table["N_h"].to_numpy() - 1
        place = np.ravel_multi_index(tuple(plan["n_h"].to_numpy(dtype=int) - 2), shape)
        worst = self.worst["row"]
        return plan, worst[place], worst[meets & (self.cost <= budget)].min()

    def worst_row_with_targets(self):
        return self.worst_row("column")


CALLS = ["least_cost", "worst_row", "worst_row_with_targets"]


def record_bounds(monkeypatch, name):
    """Note the bound that a search is given, and the one that it returns."""
    search, bounds = getattr(with_terms, name), []

    def recorded(problem, matrix, point, start, *more):
        result = search(problem, matrix, point, start, *more)
        bounds.append(
            (start.bound, (result[0] if name == "bound_cost_by_domain" else result).bound)
        )
        return result

    monkeypatch.setattr(with_terms, name, recorded)
    return bounds


def check_bounds(call, bounds):
    """Every bound is true, and many are new. Return how many plans were proved."""
    raised = proved = 0
    for seed in SEEDS:
        plan, value, best = getattr(Tiny(seed), call)()
        before, after = bounds[-1]
        gap = plan.strata.summary()["gap"]
        assert after <= best * (1 + 1e-10), seed
        assert value <= best * (1 + gap + 1e-9), seed
        raised, proved = raised + (after > before * (1 + 1e-6)), proved + (gap == 0)
    assert raised >= len(SEEDS) / 3
    return proved


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("cramped", [False, True])
def test_domains_alone_never_bound_above_the_optimum(monkeypatch, call, cramped):
    monkeypatch.setattr(work, "FEW_STRATA", 0)
    # HiGHS gets every window, so that the domains' cuts are used.
    monkeypatch.setattr(window_search, "enumerate_window", lambda *_: None)
    if cramped:
        monkeypatch.setattr(work, "FIRST_BEAM", 1)
        monkeypatch.setattr(work, "DOMAIN_REACH", 1)
        monkeypatch.setattr(work, "DECOMPOSED_WINDOW_STEPS", (2,))
        monkeypatch.setattr(work.Work, "domain_states", lambda *_: 0)
    bounds = record_bounds(
        monkeypatch, "bound_cost_by_domain" if call == "least_cost" else "bound_level_by_domain"
    )
    assert check_bounds(call, bounds) == len(SEEDS) or cramped


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(("width", "reach"), [(None, None), (2, 100), (100, 1)])
def test_beams_never_bound_above_the_optimum(monkeypatch, call, width, reach):
    if width:
        monkeypatch.setattr(work.Work, "beams", [width])
        monkeypatch.setattr(work, "few_reach", lambda _: reach)
    bounds = record_bounds(monkeypatch, "search_few_strata")
    assert check_bounds(call, bounds) == len(SEEDS) or width


def test_more_effort_proves_what_the_beams_leave_open():
    table, targets = small_table(1)
    quick, thorough = (table.strata.min_cost(targets, effort=e).strata.summary() for e in (1, 10))
    assert (quick["status"], thorough["status"]) == ("bounded", "optimal")
    assert thorough["cost"] <= quick["cost"] <= thorough["cost"] * (1 + quick["gap"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "cost"), [("Chem97", 115_810), ("Males", 12_535), ("NMES1988", 33_465)]
)
def test_hard_real_tables_keep_their_costs(name, cost):
    table, targets = real_table(name)
    summary = table.strata.min_cost(targets).strata.summary()
    assert summary["cost"] == cost
    assert summary["gap"] < 0.001 if name == "Males" else summary["status"] == "optimal"


@pytest.mark.filterwarnings("ignore")
def test_the_worst_industry_is_proved():
    table, _ = real_table("Males")
    plan = table.strata.compromise("max_cv", by="industry", budget=13_000)
    assert plan.strata.summary()["status"] == "optimal"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.skipif("PDALLOC_DATA" not in os.environ, reason="needs the public tables")
def test_california_with_a_cost_for_each_type_of_school():
    frame = pd.read_csv(Path(os.environ["PDALLOC_DATA"]) / "california_schools.csv")
    table = frame.strata.tabulate(["cname", "stype"], ["api00", "meals"])
    table["c_h"] = table.reset_index()["stype"].map({"E": 40, "M": 55, "H": 70}).to_numpy()
    plan = table.strata.min_cost(cv={"api00": 0.005, "meals": 0.02})
    assert plan["stratum_cost"].sum() == approx(51_230)
