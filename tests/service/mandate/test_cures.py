"""A cure trades no more than it must."""

from dataclasses import replace

import numpy as np
import pytest

from schemas.settings.strategy import Strategy
from service.tracking.design import cure
from tests.service.tracking.cases import market


@pytest.mark.parametrize("seed", range(20))
def test_a_cure_sells_the_excess_of_each_issuer_and_no_more(seed):
    random = np.random.default_rng(seed)
    problem, _ = market(seed, 30, 80)
    sizes = random.uniform(0.101, 0.125, 3)
    classes = np.column_stack([part := sizes * random.uniform(0.3, 0.7, 3), sizes - part]).ravel()
    current = np.append(classes, random.dirichlet(np.full(24, 200)) * (1 - sizes.sum()))
    issuers = (*"AABBCC", *[None] * 24)
    problem = replace(problem, current=current, published=current, attributes={"issuer": issuers})
    trades = cure(problem, Strategy(concentration="ucits")).weights - current
    assert np.abs(trades).sum() / 2 == pytest.approx((sizes - 0.09).sum(), abs=1e-6)
    assert (trades[:6] <= 0).all()
