import cvxpy as cp
import numpy as np
import pytest

from service.tracking.sparse.waterfilling import project, water_fill
from tests.service.tracking.cases import box, constraints


@pytest.mark.parametrize("seed", range(40))
def test_the_inner_step_agrees_with_cvxpy(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 25))
    inside = random.dirichlet(np.ones(size))
    current = random.dirichlet(np.ones(size)) * (random.random(size) < 0.7) * (seed % 4 > 0)
    region = box(
        size,
        lower=inside * random.random(size) * (seed % 2),
        upper=inside + random.random(size) * random.choice([0.02, 1]),
        current=current,
        max_purchases=np.maximum(inside - current, 0).sum() if seed % 3 == 0 else np.inf,
    )
    point, curvature = random.normal(0, 0.3, size), random.lognormal(0, 1, size)
    pull = random.random(size) * random.choice([0, 0.3])

    weights = cp.Variable(size)
    cost = curvature @ cp.square(weights - point) / 2 + pull @ cp.abs(weights - current)
    best = cp.Problem(cp.Minimize(cost), constraints(weights, region)).solve(solver=cp.CLARABEL)

    weights.value = water_fill(point, curvature, pull, region)
    assert cost.value == pytest.approx(best, abs=1e-7)
    assert region.violation(weights.value) < 1e-12
    assert (weights.value >= region.lower).all()
    assert (weights.value <= region.upper + 1e-15).all()


@pytest.mark.parametrize("size", [1, 3, 10, 49, 50])
def test_every_weight_sits_at_its_cap_when_the_caps_sum_to_one(size):
    point = np.random.default_rng(size).normal(size=size)
    assert project(point, box(size, upper=1 / size)) == pytest.approx(np.full(size, 1 / size), abs=1e-14)


def test_every_held_weight_can_sit_at_its_cap_with_none_between_the_bounds():
    weights = project(np.array([5.0, 4.0, -3.0, 6.0, 7.0, -2.0]), box(6, upper=0.25))
    assert weights.tolist() == [0.25, 0.25, 0, 0.25, 0.25, 0]


def test_a_pull_leaves_names_exactly_untraded():
    current = np.array([0.1, 0.2, 0.3, 0.4])
    point = current + np.array([0.1, 0.001, -0.002, -0.1])
    weights = water_fill(point, np.ones(4), 0.02, box(4, lower=0.03, current=current))
    assert weights[1:3].tolist() == [0.2, 0.3]
    assert weights[[0, 3]] == pytest.approx([0.18, 0.32])
