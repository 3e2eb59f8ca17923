"""Triangular factors. NumPy cannot solve with one, and importing SciPy takes longer than a whole design."""

import numpy as np

from schemas.arrays import Matrix, Vector

_SMALL = 32
_BAND = 64


def cholesky(gram: Matrix, ridge: float) -> Matrix:
    """The lower factor of gram + ridge * I. The diagonal is also lifted clear of its own rounding errors."""
    lifted = gram.copy()
    lifted.flat[:: len(gram) + 1] += ridge + 1e-13 * gram.diagonal()
    return np.asarray(np.linalg.cholesky(lifted.T), dtype=np.float64)  # the transpose is LAPACK's own layout


def whitener(gram: Matrix, ridge: float) -> Matrix:
    """The lower triangle W for which W'W is the inverse of gram + ridge * I."""
    lower = cholesky(gram, ridge)
    _invert(lower)
    return lower


def whitened_squares(root: Matrix, columns: Matrix) -> Vector:
    """The squared length of each column of root @ columns. Bands of rows skip the triangle's zeros."""
    squares = np.zeros(columns.shape[1])
    for end in range(_BAND, len(root) + _BAND, _BAND):
        white = root[end - _BAND : end, :end] @ columns[:end]
        squares += np.einsum("ij,ij->j", white, white)
    return squares


def _invert(lower: Matrix) -> None:
    """In place and by halves, so that nearly all the work is matrix products."""
    if len(lower) <= _SMALL:
        # An upper triangle needs no pivoting, so its zeros stay exact.
        lower[:] = np.linalg.inv(lower.T).T
        return
    half = len(lower) // 2
    first, second = lower[:half, :half], lower[half:, half:]
    _invert(first)
    _invert(second)
    lower[half:, :half] = -(second @ lower[half:, :half]) @ first
