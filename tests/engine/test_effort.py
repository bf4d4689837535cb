"""`effort` bounds the work of all the runs of HiGHS in a search together."""

import pandas as pd
import pytest

from pdalloc import InfeasibleError
from pdalloc._engine import work
from pdalloc._engine.integer import highs
from tests.engine.test_proofs import CASES

pytestmark = pytest.mark.numerics


@pytest.fixture
def runs(monkeypatch):
    """For each run of HiGHS, the checkpoints that it passed times the size of its model."""
    amounts, run = [], highs._run

    def counted(solver, *limits):
        passed = run(solver, *limits)
        amounts.append(passed * (solver.getNumNz() + work.ENTRIES_OVERHEAD))
        return passed

    monkeypatch.setattr(highs, "_run", counted)
    return amounts


def narrow_quotas(**options):
    case = CASES["narrow quotas"]
    return pd.DataFrame(case["table"]).strata.min_cost(**case["arguments"], **options)


def allow(monkeypatch, finding, improving):
    def ledgers(self):
        return work.Ledgers(work.Ledger(finding), work.Ledger(improving * self.effort))

    monkeypatch.setattr(work.Work, "ledgers", ledgers)


def test_narrow_quotas_get_a_close_plan_for_little_work(runs):
    summary = narrow_quotas().strata.summary()
    assert summary["gap"] < 1e-5
    assert sum(runs) < 5_000_000


def test_runs_share_what_effort_buys_and_repeat_exactly(runs, monkeypatch):
    allow(monkeypatch, finding=1e7, improving=0)
    narrow_quotas()
    finding = runs.copy()
    allow(monkeypatch, finding=1e7, improving=100_000)
    outcomes = []
    for effort in (1, 2, 2):
        runs.clear()
        plan = narrow_quotas(effort=effort)
        # HiGHS passes a few more checkpoints, of 662 entries each, after it is told to stop.
        assert sum(runs[len(finding) :]) == pytest.approx(100_000 * effort, abs=10 * 662)
        outcomes.append((runs.copy(), plan["n_h"].tolist(), plan.attrs))
    assert outcomes[1] == outcomes[2]


def test_a_refusal_for_want_of_work_is_bounded_and_claims_no_proof(runs, monkeypatch):
    allow(monkeypatch, finding=1, improving=1)
    with pytest.raises(InfeasibleError, match="No plan was found, though one may exist"):
        narrow_quotas()
    assert len(runs) <= 3  # one to find a plan, and one from each ledger of the explanation


def test_effort_scales_the_work_of_improving_a_plan():
    assert vars(work.Work(2.0).ledgers().improving) == vars(work.Ledger(8_000_000))
