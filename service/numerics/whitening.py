"""Triangular solves. NumPy has none, and importing SciPy would take longer than a whole design."""

import numpy as np

from schemas.arrays import Matrix

_BLOCK = 32


def cholesky(gram: Matrix, ridge: float) -> Matrix:
    """The lower factor of gram + ridge * I. The diagonal is also lifted clear of its own rounding errors."""
    lifted = gram.copy()
    lifted.flat[:: len(gram) + 1] += ridge + 1e-13 * gram.diagonal()
    return np.asarray(np.linalg.cholesky(lifted), dtype=np.float64)


def whiten(lower: Matrix, columns: Matrix) -> Matrix:
    """lower^-1 columns, by forward substitution in blocks, so that nearly all the work is matrix products."""
    solved = np.empty(columns.shape)
    for start in range(0, len(lower), _BLOCK):
        block = slice(start, start + _BLOCK)
        left = columns[block] - lower[block, :start] @ solved[:start]
        solved[block] = np.linalg.inv(lower[block, block]) @ left
    return solved
