"""Tracking metrics. Live funds, backtests and `optimize` all use these."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from schemas.arrays import Vector
from schemas.metrics import TrackingMetrics

TRADING_DAYS_PER_YEAR = 252
ROLLING_PERIODS = 63


class Regression(NamedTuple):
    alpha: float | None = None
    beta: float | None = None
    alpha_standard_error: float | None = None
    beta_standard_error: float | None = None
    correlation: float | None = None


def measure_tracking(fund: Vector, benchmark: Vector, periods_per_year: float) -> TrackingMetrics:
    """Compare two series of simple returns, of one or more periods."""
    periods = len(fund)
    active = fund - benchmark
    shortfall = np.minimum(active, 0)
    squares = float(active @ active)
    error = tracking_error(active, periods_per_year)
    fund_value, benchmark_value = np.cumprod(1 + fund), np.cumprod(1 + benchmark)
    relative = fund_value / benchmark_value
    yearly = min(periods_per_year / periods, 1)
    return TrackingMetrics(
        periods=periods,
        tracking_error=error,
        rms_tracking_error=sqrt(squares / periods * periods_per_year),
        rolling_tracking_error=tracking_error(active[-ROLLING_PERIODS:], periods_per_year),
        cumulative_difference=float(fund_value[-1] - benchmark_value[-1]),
        tracking_difference=float(max(fund_value[-1], 0) ** yearly - benchmark_value[-1] ** yearly),
        ete=squares / periods,
        downside_risk=float(shortfall @ shortfall) / periods,
        mdte=sqrt(squares) / periods,
        information_ratio=float(active.mean()) * periods_per_year / error if error else None,
        relative_drawdown=float(1 - (relative / np.maximum.accumulate(np.maximum(relative, 1))).min()),
        **regress(fund, benchmark)._asdict(),
    )


def returns_of(values: Vector) -> Vector:
    return values[1:] / values[:-1] - 1


def tracking_error(active: Vector, periods_per_year: float) -> float | None:
    return float(active.std(ddof=1)) * sqrt(periods_per_year) if len(active) > 1 else None


def regress(fund: Vector, benchmark: Vector) -> Regression:
    """Ordinary least squares of the fund's returns on the benchmark's."""
    periods = len(fund)
    if periods < 3 or not np.ptp(benchmark):
        return Regression()
    fund_mean, benchmark_mean = float(fund.mean()), float(benchmark.mean())
    x, y = benchmark - benchmark_mean, fund - fund_mean
    xx, xy, yy = float(x @ x), float(x @ y), float(y @ y)
    beta = xy / xx
    residual_variance = max(yy - beta * xy, 0) / (periods - 2)
    return Regression(
        alpha=fund_mean - beta * benchmark_mean,
        beta=beta,
        alpha_standard_error=sqrt(residual_variance * (1 / periods + benchmark_mean**2 / xx)),
        beta_standard_error=sqrt(residual_variance / xx),
        correlation=xy / sqrt(xx * yy) if yy else None,
    )
