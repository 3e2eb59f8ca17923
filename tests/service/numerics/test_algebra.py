"""The shortcuts of linear algebra, against NumPy's and SciPy's general routines."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from service.numerics.spectrum import leading_eigenpairs
from service.numerics.tableau import Tableau
from service.numerics.whitening import whitened_squares, whitener


@pytest.mark.parametrize("size", [1, 32, 75, 130])
def test_a_whitener_is_a_triangular_root_of_the_inverse(size):
    columns = np.random.default_rng(size).normal(size=(size, 90))
    root, inverse = whitener(columns @ columns.T, 1), np.linalg.inv(columns @ columns.T + np.eye(size))
    assert not np.triu(root, 1).any()
    assert root.T @ root == pytest.approx(inverse, abs=1e-9)
    assert whitened_squares(root, columns) == pytest.approx(np.diag(columns.T @ inverse @ columns))


@pytest.mark.parametrize("noise", [0, 1])
def test_leading_eigenpairs_find_the_factors_that_stand_clear(noise):
    random = np.random.default_rng(0)
    data = random.normal(size=(200, 5)) * [3, 1, 0.7, 0.5, 0.4] @ random.normal(size=(5, 400))
    data += noise * random.normal(size=data.shape)
    values, vectors = leading_eigenpairs(data @ data.T, 9)
    true_values, true_vectors = np.linalg.eigh(data @ data.T)
    assert values[-5:] == pytest.approx(true_values[-5:])
    assert values[:-5] == pytest.approx(true_values[-9:-5], rel=0.03, abs=1e-6)
    assert np.abs(np.diag(vectors[:, -5:].T @ true_vectors[:, -5:])) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(10))
def test_a_tableau_stays_at_the_bounded_minimum_as_variables_come_and_go(seed):
    random = np.random.default_rng(seed)
    rows, target = random.normal(size=(30, 10)), random.normal(size=30)
    lower, upper = np.zeros(10), np.where(np.arange(10) < 6, 0.3, 0)
    start = upper / 2
    tableau = Tableau.at(start, rows.T @ rows, rows.T @ (rows @ start - target), lower, upper)
    for leaving, entering in [(0, 7), (3, 8), (7, 0)]:
        tableau.bound(entering, 0.02, 0.3)
        tableau.bound(leaving, 0, 0)
        assert tableau.settle()
        held = tableau.upper > 0
        best = lsq_linear(rows[:, held], target, (tableau.lower[held], tableau.upper[held]), method="bvls")
        assert tableau.point[held] == pytest.approx(best.x, abs=1e-8)
        assert not tableau.point[~held].any()
        assert tableau.value == pytest.approx(best.cost - np.sum((rows @ start - target) ** 2) / 2)
