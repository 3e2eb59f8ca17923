import numpy as np
import pytest
from scipy import stats

from service.tracking.design import design
from service.tracking.regression.statistics import describe
from tests.service.tracking.regression.cases import small, strategy


def test_the_statistics_are_those_of_the_shares_held_through_the_window():
    problem = small(0, names=12, held=4)
    result = design(problem, strategy(5, {"excess_return": 0.04}))
    prices = np.cumprod(np.vstack([np.ones(12), 1 + problem.returns]), axis=0)
    values, index = prices @ (result.weights / prices[-1]), np.log1p(problem.benchmark)
    fund = np.diff(np.log(values))
    line = stats.linregress(index, fund)
    expected = {
        "alpha_standard_error": line.intercept_stderr,
        "beta_standard_error": line.stderr,
        "skewness": stats.skew(fund, bias=False),
        "kurtosis": stats.kurtosis(fund, bias=False),
        "excess_return": (values[-1] / values[0] / np.prod(1 + problem.benchmark)) ** (52 / 60) - 1,
        "excess_return_p_value": stats.ttest_rel(fund, index, alternative="greater").pvalue,
    }
    assert {key: result.statistics[key] for key in expected} == pytest.approx(expected)


def test_a_statistic_that_does_not_exist_is_left_out():
    index = np.array([0.01, -0.02])
    assert describe(index, index, 52) == {"excess_return": 0}
