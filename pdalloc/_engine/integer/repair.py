"""Whole sizes that keep limits on both sides, by local search. It finds plans, and proves nothing.

With quotas no direction of rounding is safe. So start from the nearest whole sizes, and move
single units. A move is taken if the violation that it removes, at each row's *penalty*, outweighs
what it adds to the Lagrangian. When no such move is left, the rows that are still broken get a
higher penalty (Morris's breakout method). The moves that cost least thus come first, and a unit
can be passed along a chain of quotas.
"""

from typing import NamedTuple

import numpy as np
import scipy

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import runs
from pdalloc._core.tolerances import COARSE, SAFETY, TINY, TOLERANCE
from pdalloc._engine import quota_work
from pdalloc._engine.continuous.quota_rows import Rows
from pdalloc._engine.integer.lagrangian import Separable

# A row's first penalty is this share of its multiplier, and each breakout multiplies it by this.
_FIRST_PENALTY = 0.25
_BREAKOUT = 1.7


_SIDES = np.array([[1.0], [-1.0]])


class _Shortlist(NamedTuple):
    """The strata that may move, and their entries in the rows, one stratum after another."""

    strata: Ints
    starts: Ints
    owner: Ints  # each entry's place among the strata
    row: Ints
    coefficient: Floats


class _Moves(NamedTuple):
    """A unit more in each stratum of a shortlist, in the first row, and a unit less."""

    changes: Floats  # to the row of each entry
    excess: Floats  # the change in each stratum's 1/n
    rise: Floats  # in the Lagrangian; infinite past a bound


class Repair:
    """Moves of single units, priced by a Lagrangian."""

    def __init__(self, rows: Rows, strata: Separable, multipliers: Floats, near: Floats) -> None:
        self.rows, self.strata, self.multipliers = rows, strata, multipliers
        self.linear = scipy.sparse.csc_array(rows.linear(near))
        # Half of the tolerance is left for the rounding error of running sums.
        self.most = np.where(np.arange(rows.count) < rows.terms, 0.0, TOLERANCE / 2)
        self.most[~rows.hard] = np.inf
        self.least = np.where(rows.exact, -TOLERANCE / 2, -np.inf)
        self.shortlist = self._shortlisted(np.rint(near), np.arange(len(near)))

    def mended(self, n: Floats, level: float = np.inf) -> Floats | None:
        """Return sizes near `n` that break no row, and hold the worst terms to a level."""
        rows, n, listed = self.rows, n.copy(), self.shortlist
        most = np.where(rows.worst, level, self.most)
        moves, breakouts = self._moves(listed, n), 0
        penalty = self._first_penalties(listed, moves, n)
        for _ in range(quota_work.REPAIR_ROUNDS):
            values = rows.at(n)
            broken = self._violation(values, most, slice(None)) > 0
            if not broken.any():
                return n
            relief = self._relief(listed, moves, values, most, penalty)
            side, place = np.nonzero((relief > 0) & (relief > moves.rise))
            order = np.argsort(moves.rise[side, place] / relief[side, place], kind="stable")
            tried = order[: quota_work.MOVES_PER_ROUND + int(broken.sum())]
            self._take(listed, moves, side[tried], place[tried], n, values, most, penalty)
            self._refresh(listed, moves, n, place[tried])
            if len(tried) == len(order):
                breakouts += 1
                if breakouts > quota_work.BREAKOUTS:
                    return None
                broken = self._violation(values, most, slice(None)) > 0
                penalty[broken] *= _BREAKOUT
                due = breakouts % quota_work.BREAKOUTS_PER_SHORTLIST == 0
                if due and len(listed.strata) < len(n):
                    listed = self._shortlisted(n, self._touching(broken), listed.strata)
                    moves = self._moves(listed, n)
        return None

    def improved(self, n: Floats, weight: Floats, rate: Floats) -> Floats:
        """Take the moves that lower ``weight/n + rate·n`` and break no row, cheapest first."""
        n, listed = n.copy(), self.shortlist
        forbidden = np.full(self.rows.count, 1 / TINY**0.5)
        moves = self._moves(listed, n)
        for _ in range(quota_work.REPAIR_ROUNDS):
            values = self.rows.at(n)
            gain = -(weight[listed.strata] * moves.excess + rate[listed.strata] * _SIDES)
            fits = self._relief(listed, moves, values, self.most, forbidden) >= 0
            side, place = np.nonzero(fits & (gain > 0) & np.isfinite(moves.rise))
            if not len(side):
                break
            order = np.argsort(moves.rise[side, place] / gain[side, place], kind="stable")
            tried = order[: quota_work.MOVES_PER_ROUND + self.rows.count]
            free = moves._replace(rise=-gain)
            self._take(listed, free, side[tried], place[tried], n, values, self.most, forbidden)
            self._refresh(listed, moves, n, place[tried])
        return n

    def _violation(self, values: Floats, most: Floats, rows: Ints | slice) -> Floats:
        return np.maximum(np.maximum(values - most[rows], self.least[rows] - values), 0)

    def _relief(
        self, listed: _Shortlist, moves: _Moves, values: Floats, most: Floats, penalty: Floats
    ) -> Floats:
        """Return the penalties that each move alone would remove."""
        before = self._violation(values, most, slice(None))
        # Most entries are in rows that have more slack than the move would take.
        slack = np.minimum(most - values, values - self.least)
        entries = np.flatnonzero(np.abs(moves.changes[0] - moves.changes[1]) > slack[listed.row])
        row, owner = listed.row[entries], listed.owner[entries]
        after = self._violation(values[row] + moves.changes.take(entries, axis=1), most, row)
        removed = (before[row] - after) * penalty[row]
        return np.array([np.bincount(owner, own, len(listed.strata)) for own in removed])

    def _take(
        self,
        listed: _Shortlist,
        moves: _Moves,
        sides: Ints,
        places: Ints,
        n: Floats,
        values: Floats,
        most: Floats,
        penalty: Floats,
    ) -> None:
        """Make in turn the moves that still pay, changing `n` and the rows' `values` in place."""
        violation, moved = self._violation(values, most, slice(None)), set()
        for side, place in zip(sides.tolist(), places.tolist(), strict=True):
            entries = slice(listed.starts[place], listed.starts[place + 1])
            rows = listed.row[entries]
            changed = values[rows] + moves.changes[side, entries]
            after = self._violation(changed, most, rows)
            relief = penalty[rows] @ (violation[rows] - after)
            if relief > moves.rise[side, place] and place not in moved:
                values[rows], violation[rows] = changed, after
                n[listed.strata[place]] += _SIDES[side, 0]
                moved.add(place)

    def _moves(self, listed: _Shortlist, n: Floats) -> _Moves:
        moves = _Moves(np.empty((2, len(listed.row))), *np.empty((2, 2, len(listed.strata))))
        self._refresh(listed, moves, n, np.arange(len(listed.strata)))
        return moves

    def _refresh(self, listed: _Shortlist, moves: _Moves, n: Floats, places: Ints) -> None:
        """Work out afresh the moves of some of the strata."""
        excess, moves.rise[:, places] = self._steps(listed.strata[places], n)
        moves.excess[:, places] = excess
        run, offset = runs(listed.starts[places + 1] - listed.starts[places])
        entries = listed.starts[places][run] + offset
        of_term, coefficient = listed.row[entries] < self.rows.terms, listed.coefficient[entries]
        for changes, own, side in zip(moves.changes, excess, _SIDES, strict=True):
            changes[entries] = coefficient * np.where(of_term, own[run], side)

    def _steps(self, strata: Ints, n: Floats) -> tuple[Floats, Floats]:
        """Return what a unit more, and a unit less, add to each stratum's 1/n and to its score."""
        own, now = self.strata[strata], n[strata]
        then = np.clip(now + _SIDES, own.lo, own.hi)
        return (now - then) / (now * then), np.where(then == now, np.inf, own.rise(1.0, now, then))

    def _first_penalties(self, listed: _Shortlist, moves: _Moves, n: Floats) -> Floats:
        """Start from the multipliers. A row without one gets a trace of what its moves cost."""
        changes = np.abs(moves.changes).max(axis=0)
        largest = np.zeros(self.rows.count)
        np.maximum.at(largest, listed.row, changes)
        score = np.mean(self.strata.weight / n**2 + np.abs(self.strata.rate)) or 1.0
        trace = COARSE**0.5 * score / np.maximum(largest, SAFETY)
        return np.asarray(_FIRST_PENALTY * np.abs(self.multipliers) + trace)

    def _touching(self, rows: Flags) -> Ints:
        """Return the strata that enter any of the marked rows."""
        marks = rows.astype(float)
        weight = self.rows.matrix.weights(self.rows.of_terms(marks))
        return np.flatnonzero(weight + marks[self.rows.terms :] @ abs(self.linear))

    def _shortlisted(self, n: Floats, among: Ints, kept: Ints | None = None) -> _Shortlist:
        """List the strata in which a move costs least for what it changes."""
        rows, count = self.rows, quota_work.repair_shortlist(len(n), self.rows.count)
        if len(among) > count:
            worth = np.maximum(self.strata.weight[among] / n[among] ** 2, TINY)
            rise = self._steps(among, n)[1].min(axis=0)
            among = among[np.argpartition(rise / (worth + worth.mean()), count)[:count]]
        strata = np.sort(among) if kept is None else np.union1d(among, kept)
        terms = rows.matrix.columns(strata)[np.flatnonzero(rows.live)]
        scaled = scipy.sparse.diags_array(1 / rows.matrix.scale[rows.live]) @ terms
        both = scipy.sparse.csc_array(scipy.sparse.vstack([scaled, self.linear[:, strata]]))
        starts, row = both.indptr.astype(np.intp), both.indices.astype(np.intp)
        owner = np.repeat(np.arange(len(strata)), np.diff(starts))
        return _Shortlist(strata, starts, owner, row, both.data)
