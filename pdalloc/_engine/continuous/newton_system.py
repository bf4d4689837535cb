"""Solve the dual's Newton system, by whichever method suits its pattern.

Two terms are coupled only if they share a stratum, so the domains of one block never are. With
the block of most domains first, the matrix is block diagonal with a border, and elimination in
that order fills in only the border. Where two large blocks cross, the border is itself large,
and conjugate gradients take over, preconditioned by each domain's own square.

The matrix is first scaled to a unit diagonal, as the terms' magnitudes differ widely. Only
Cholesky's method is indifferent to that.
"""

from __future__ import annotations

import numpy as np
import scipy

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.tolerances import HALF_PRECISION, NEGLIGIBLE, TINY
from pdalloc._engine import work
from pdalloc._engine.matrix_forms import Sparse


def solve_system(matrix: Floats | Sparse, diagonal: Floats, right: Floats, domain: Ints) -> Floats:
    """Solve ``(matrix + diag(diagonal))·x = right`` for a positive semidefinite matrix.

    The rows of one domain share a label in `domain`.
    """
    # A negligible share of this is added: it keeps duplicated terms solvable as the barrier fades.
    full = np.maximum(matrix.diagonal() + diagonal, TINY)
    if not isinstance(matrix, np.ndarray) and _better_dense(matrix):
        matrix = matrix.toarray()
    if isinstance(matrix, np.ndarray) and len(matrix) > work.SMALL_SYSTEM:
        found = _cholesky(matrix, diagonal + NEGLIGIBLE * full, right)
        if found is not None:
            return found
    norm = 1 / np.sqrt(full)
    ridge = diagonal * norm**2 + NEGLIGIBLE
    right = right * norm[:, None]
    if isinstance(matrix, np.ndarray):
        solved = np.linalg.solve(matrix * norm * norm[:, None] + np.diag(ridge), right)
    else:
        solved = _solve_sparse(matrix, norm, ridge, right, domain)
    return np.asarray(solved * norm[:, None])


def _better_dense(matrix: Sparse) -> bool:
    order = matrix.shape[0]
    full = matrix.nnz > work.DENSE_SHARE * order**2
    return bool(order <= work.CHOLESKY_SYSTEM or (order <= work.MEDIUM_SYSTEM and full))


def _cholesky(matrix: Floats, diagonal: Floats, right: Floats) -> Floats | None:
    """Solve at half the work of elimination, unless rounding error leaves a pivot below 0."""
    # By symmetry the transpose is the same matrix, and it is in LAPACK's order.
    shifted = np.array(matrix).T
    shifted.flat[:: len(matrix) + 1] += diagonal
    _, solved, indefinite = scipy.linalg.lapack.dposv(shifted, right, lower=True, overwrite_a=True)
    return None if indefinite else np.asarray(solved)


def _solve_sparse(
    matrix: Sparse, norm: Floats, ridge: Floats, right: Floats, domain: Ints
) -> Floats:
    order = len(norm)
    entries = matrix.data * norm[matrix.indices] * np.repeat(norm, np.diff(matrix.indptr))
    # By symmetry, its rows serve as its columns.
    scaled = scipy.sparse.csc_array((entries, matrix.indices, matrix.indptr), matrix.shape)
    places = np.arange(order + 1, dtype=scaled.indptr.dtype)
    scaled = scaled + scipy.sparse.csc_array((ridge, places[:-1], places), matrix.shape)
    crossing = matrix.nnz > work.HEAVY_CROSSING * order * np.bincount(domain).max()
    if order > work.MEDIUM_SYSTEM and crossing:
        return _conjugate_gradients(scaled, right, domain)
    return np.asarray(
        scipy.sparse.linalg.splu(scaled, permc_spec="NATURAL", diag_pivot_thresh=0.0).solve(right)
    )


def _conjugate_gradients(
    matrix: scipy.sparse.csc_array[np.float64], right: Floats, domain: Ints
) -> Floats:
    """Stopping short only makes the step poorer: the caller's line search and bound still hold."""
    own = matrix.copy()
    own.data *= domain[own.indices] == np.repeat(domain, np.diff(own.indptr))
    own.eliminate_zeros()
    preconditioner = scipy.sparse.linalg.LinearOperator(
        matrix.shape, scipy.sparse.linalg.splu(own).solve, dtype=float
    )
    steps = work.CONJUGATE_GRADIENT_STEPS
    return np.column_stack(
        [
            scipy.sparse.linalg.cg(
                matrix.T, b, rtol=HALF_PRECISION, maxiter=steps, M=preconditioner
            )[0]
            for b in right.T
        ]
    )
