"""The few largest eigenvalues of a large matrix, in a fraction of the time that all of them take."""

import numpy as np

from schemas.arrays import Matrix, Vector

_SPARE = 11
"""Vectors beyond those wanted. They widen the gap on which convergence depends."""
_ROUNDS = 3
_STEPS = 3


def leading_eigenpairs(gram: Matrix, count: int, *, exact: bool = False) -> tuple[Vector, Matrix]:
    """The `count` largest eigenvalues of a Gram matrix, ascending, and their vectors as columns.

    This is subspace iteration with a Chebyshev filter (Zhou and Saad, 2007). A vector that stands clear of
    the rest is found to many digits. One among near equals is a blend of them, with nearly their value.
    """
    width = count + _SPARE
    if exact or len(gram) <= 4 * width or not gram.any():
        values, vectors = np.linalg.eigh(gram)
        return values[-count:], vectors[:, -count:]
    basis = np.linalg.qr(gram @ np.random.default_rng(0).uniform(-1, 1, (len(gram), width)))[0]
    for turn in range(_ROUNDS + 1):
        image = gram @ basis
        values, rotation = np.linalg.eigh(basis.T @ image)
        basis, image = basis @ rotation, image @ rotation
        if turn < _ROUNDS:
            # The polynomial stays within one up to the least value found so far, and soars beyond it.
            middle = max(values[0], 1e-4 * values[-1]) / 2
            before, latest = basis, image / middle - basis
            for _ in range(_STEPS - 1):
                before, latest = latest, 2 * (gram @ latest / middle - latest) - before
            basis = np.linalg.qr(latest[:, ::-1])[0]
    return values[-count:], basis[:, -count:]
