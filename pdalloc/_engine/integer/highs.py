"""The one call into HiGHS: bounded in work, silent, and open to Ctrl-C.

A limit on nodes does not bound HiGHS' work, most of which can go into the root. So the parts that
can run long without looking up are switched off, and the rest is stopped after a set number of
the checkpoints at which HiGHS asks whether to go on. Neither depends on the clock, so a search
repeats exactly. Each run is also charged to a ledger, which bounds all of a search's runs together.
"""

import atexit
import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats
from pdalloc._engine import work

# HiGHS keeps its limits in C integers.
_MOST_NODES = 2**31 - 1
# Seconds between looks for Ctrl-C. On Windows a wait without end cannot be interrupted.
_LISTENING = 0.1
# Seconds that a cancelled search gets to reach a checkpoint. On a huge model it may need more; its
# thread then ends by itself. Only the program's exit waits for it, which would otherwise abort.
_GRACE = 0.7

_SETTINGS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    # Presolve has called feasible models infeasible, and takes seconds on many like columns.
    "presolve": "off",
    # These have no checkpoints, and find nothing in a model whose rounding is known already.
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
}
# Each of these solves a smaller integer programme, within node limits but without checkpoints.
_SUB_SEARCHES = (
    "mip_heuristic_run_rens",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_root_reduced_cost",
)


@dataclass(frozen=True)
class Programme:
    """Minimise ``objective·x`` over ``0 ≤ x ≤ upper`` with ``least ≤ matrix·x ≤ most``."""

    objective: Floats
    upper: Floats
    whole: Flags
    matrix: "scipy.sparse.csr_array[np.float64]"
    least: Floats
    most: Floats


class Answer(NamedTuple):
    """What HiGHS found."""

    x: Floats | None
    bound: float  # infinite if nothing is feasible
    finished: bool
    nodes: int


class Enough(NamedTuple):
    """A solution will do after this many nodes, or within this gap in the objective's units."""

    nodes: int
    gap: float

    def met_by(self, progress: Any) -> bool:
        """Say whether HiGHS holds such a solution."""
        if not np.isfinite(progress.mip_primal_bound):
            return False
        gap = progress.mip_primal_bound - progress.mip_dual_bound
        return bool(progress.mip_node_count >= self.nodes or gap <= self.gap)


def minimise(
    programme: Programme,
    *,
    nodes: int,
    sub_searches: bool,
    rounds: float = np.inf,
    ledger: work.Ledger | None = None,
    enough: Enough | None = None,
) -> Answer:
    """Search at most about `nodes` nodes, and give up if the root takes over `rounds` of cuts.

    Allow `sub_searches` on small models only. The run is charged to the `ledger`, and ends
    when that is spent, or has a solution that is good `enough`.
    """
    import highspy

    ledger = ledger or work.Ledger()
    if ledger.left <= 0:
        return Answer(None, -np.inf, False, 0)
    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
    settings = _SETTINGS | dict.fromkeys(_SUB_SEARCHES, sub_searches)
    for name, value in (settings | {"mip_max_nodes": min(nodes, _MOST_NODES)}).items():
        solver.setOptionValue(name, value)
    if solver.passModel(_as_highs(programme)) == highspy.HighsStatus.kError:
        return Answer(None, -np.inf, False, 0)
    entries = programme.matrix.nnz + work.ENTRIES_OVERHEAD
    checkpoints = work.ROOT_CHECKPOINTS + work.CHECKPOINTS_PER_NODE * nodes
    passed = _run(solver, min(checkpoints, ledger.left / entries), rounds, enough)

    status, info = solver.getModelStatus(), solver.getInfo()
    # Sub-searches pass no checkpoints, and show only in the count of pivots.
    steps = max(passed, info.simplex_iteration_count / work.PIVOTS_PER_CHECKPOINT)
    ledger.left -= entries * (work.START_CHECKPOINTS + steps)
    statuses = highspy.HighsModelStatus
    if status == statuses.kInfeasible:
        return Answer(None, np.inf, True, info.mip_node_count)
    if status not in (statuses.kOptimal, statuses.kSolutionLimit, statuses.kInterrupt):
        return Answer(None, -np.inf, False, 0)
    solution = solver.getSolution()
    x = np.array(solution.col_value) if solution.value_valid else None
    return Answer(x, info.mip_dual_bound, status == statuses.kOptimal, info.mip_node_count)


class GrowingProgramme:
    """A linear programme over ``x ≥ 0`` that gains columns. Each run starts from the last basis."""

    def __init__(self, least: Floats, most: Floats) -> None:
        import highspy

        self._solver: Any = highspy.Highs()  # type: ignore[no-untyped-call, unused-ignore]
        for name, value in _SETTINGS.items():
            self._solver.setOptionValue(name, value)
        none, no_columns = np.empty(0), scipy.sparse.csr_array((len(most), 0))
        self._solver.passModel(_as_highs(Programme(none, none, none > 0, no_columns, least, most)))

    def add(self, objective: Floats, columns: Any) -> None:
        """Add columns, given as a sparse matrix."""
        count, own = len(objective), columns.tocsc()
        starts, rows = own.indptr[:-1].astype(np.int32), own.indices.astype(np.int32)
        bounds = np.zeros(count), np.full(count, np.inf)
        self._solver.addCols(count, objective, *bounds, own.nnz, starts, rows, own.data)

    def solve(self) -> tuple[float, Floats, Floats] | None:
        """Return the least objective, its x and the rows' duals; or None if HiGHS found none."""
        import highspy

        _run(self._solver, np.inf, np.inf, None)
        if self._solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution, value = self._solver.getSolution(), self._solver.getObjectiveValue()
        return value, np.array(solution.col_value), np.array(solution.row_dual)


def _as_highs(programme: Programme) -> Any:
    import highspy

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = programme.matrix.shape
    model.col_cost_ = programme.objective
    model.col_lower_, model.col_upper_ = np.zeros(len(programme.upper)), programme.upper
    model.row_lower_, model.row_upper_ = programme.least, programme.most
    kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
    model.integrality_ = [kinds[whole] for whole in programme.whole.tolist()]
    by_column = programme.matrix.tocsc()
    model.a_matrix_.start_ = by_column.indptr
    model.a_matrix_.index_ = by_column.indices
    model.a_matrix_.value_ = by_column.data
    return model


def _run(solver: Any, checkpoints: float, rounds: float, enough: Enough | None) -> int:
    """Solve, and return the checkpoints passed.

    HiGHS gets a thread of its own, since Python hears Ctrl-C only between its own steps.
    """
    passed = 0
    cancelled, done = threading.Event(), threading.Event()
    failures: list[Exception] = []

    def checkpoint(event: Any) -> None:
        nonlocal passed, rounds
        passed += 1
        rounds -= not event.data_out.mip_node_count
        content = enough is not None and enough.met_by(event.data_out)
        if passed > checkpoints or rounds < 0 or content or cancelled.is_set():
            event.interrupt()

    def search() -> None:
        try:
            solver.run()
            solver.resetGlobalScheduler(False)  # It belongs to this thread, which now ends.
        except Exception as failure:
            failures.append(failure)
        finally:
            done.set()

    solver.cbMipInterrupt.subscribe(checkpoint)
    try:
        threading.Thread(target=search, name="pdalloc-highs", daemon=True).start()
        while not done.wait(_LISTENING):
            pass
    finally:
        cancelled.set()
        if not done.wait(_GRACE):
            atexit.register(done.wait)
    if failures:
        raise failures[0]
    return passed
