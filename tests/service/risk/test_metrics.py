import numpy as np
import pytest
from scipy import stats

from service.risk.metrics import measure_tracking


def test_three_periods_by_hand():
    metrics = measure_tracking(np.array([0.10, -0.10, 0.0]), np.array([0.0, 0.10, 0.0]), 3)
    assert metrics.ete == pytest.approx(0.05 / 3)
    assert metrics.downside_risk == pytest.approx(0.04 / 3)
    assert metrics.mdte == pytest.approx(0.05**0.5 / 3)
    assert metrics.rms_tracking_error == pytest.approx(0.05**0.5)
    assert metrics.tracking_error == pytest.approx(0.07**0.5)
    assert metrics.information_ratio == pytest.approx(-0.1 / 0.07**0.5)
    assert metrics.cumulative_difference == metrics.tracking_difference == pytest.approx(0.99 - 1.1)
    assert metrics.relative_drawdown == pytest.approx(1 - 0.9 / 1.1)


def test_the_regression_agrees_with_scipy():
    benchmark, noise = np.random.default_rng(1).normal(0.001, 0.01, (2, 504))
    fund = 0.9 * benchmark + 0.2 * noise
    metrics, line = measure_tracking(fund, benchmark, 252), stats.linregress(benchmark, fund)
    assert (metrics.alpha, metrics.alpha_standard_error) == pytest.approx(
        (line.intercept, line.intercept_stderr)
    )
    assert (metrics.beta, metrics.beta_standard_error) == pytest.approx((line.slope, line.stderr))
    assert metrics.correlation == pytest.approx(line.rvalue)
    assert metrics.rolling_tracking_error == pytest.approx(stats.tstd((fund - benchmark)[-63:]) * 252**0.5)
    assert metrics.tracking_difference == pytest.approx(
        np.prod(1 + fund) ** 0.5 - np.prod(1 + benchmark) ** 0.5
    )


def test_one_period_gives_what_can_be_known():
    metrics = measure_tracking(np.array([-0.02]), np.array([0.0]), 252)
    assert (metrics.tracking_error, metrics.beta, metrics.information_ratio) == (None, None, None)
    assert metrics.relative_drawdown == pytest.approx(0.02)
