"""The Newton system of the dual, by whichever method suits its pattern."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from pdalloc._engine.flat import Floats, Ints


def solve_system(
    matrix: "sparse.csr_array[np.float64]", diagonal: Floats, right: Floats, block: Ints
) -> Floats:
    """Solve ``(matrix + diag(diagonal))·x = right`` for a positive semidefinite matrix.

    `block` marks the rows that belong to one domain.
    """
    count = len(diagonal)
    norm = 1 / np.sqrt(np.maximum(matrix.diagonal() + diagonal, 1e-290))
    # The ridge keeps duplicated terms solvable once the barrier has faded.
    ridge, right = diagonal * norm**2 + 1e-13, right * norm[:, None]
    if count <= 150 or (count <= 1000 and matrix.nnz > count**2 / 8):
        dense = matrix.toarray() * norm * norm[:, None] + np.diag(ridge)
        return np.asarray(np.linalg.solve(dense, right) * norm[:, None])

    entries = matrix.data * norm[matrix.indices] * np.repeat(norm, np.diff(matrix.indptr))
    # By symmetry, its rows serve as its columns.
    scaled = sparse.csc_array((entries, matrix.indices, matrix.indptr), matrix.shape)
    scaled = sparse.csc_array(scaled + sparse.diags_array(ridge, format="csc"))
    if count > 1000 and matrix.nnz > 12 * count * np.bincount(block).max():
        solved = _iterate(scaled, right, block)
    else:
        # The largest partition comes first, so eliminating in order fills only the rest.
        solved = splu(scaled, permc_spec="NATURAL", diag_pivot_thresh=0.0).solve(right)
    return np.asarray(solved * norm[:, None])


def _iterate(matrix: "sparse.csc_array[np.float64]", right: Floats, block: Ints) -> Floats:
    """Use conjugate gradients where domains cross so much that a factor would be dense.

    Stopping short only makes the step poorer: the caller's line search and bound still hold.
    """
    own = matrix.copy()
    own.data *= block[own.indices] == np.repeat(block, np.diff(own.indptr))
    own.eliminate_zeros()
    guide = LinearOperator(matrix.shape, splu(own).solve, dtype=float)
    return np.column_stack([cg(matrix.T, b, rtol=1e-8, maxiter=300, M=guide)[0] for b in right.T])
