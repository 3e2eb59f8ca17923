"""The training window, as the quantity and at the frequency that a strategy tracks (section 3.2)."""

from dataclasses import replace

import numpy as np

from schemas.arrays import Indices, Matrix, Vector
from schemas.errors import DataError
from schemas.settings.strategy import Quantity, Sampling, Strategy
from service.problem import Past, Problem

MIN_PERIODS = 2
FUND_LOOKBACK = 252
FUND_HISTORY = 1260
WORST_RETURN = -0.9999
"""A total loss has no logarithm, and no price to which earlier ones could be scaled."""


def fund_lookback(strategy: Strategy) -> int:
    """The number of daily returns that a fund must have."""
    return strategy.lookback or FUND_LOOKBACK


def fund_history(strategy: Strategy) -> int:
    """The most daily returns that a fund's forecast uses."""
    if strategy.history == "legacy":
        return fund_lookback(strategy)
    return strategy.history or max(FUND_HISTORY, fund_lookback(strategy))


def forecast_past(problem: Problem, strategy: Strategy) -> Past:
    """The returns that the strategy lets its forecast use."""
    past = problem.past or Past(
        returns=problem.returns, benchmark=problem.benchmark, membership=problem.membership
    )
    if isinstance(strategy.history, int):
        return past.last(strategy.history)
    return problem.past or past.last(strategy.lookback or len(past.benchmark))


def require_lookback(problem: Problem, lookback: int | None) -> None:
    """A DataError if the training window cannot be filled."""
    available, needed = len(problem.benchmark), lookback or MIN_PERIODS
    if available < needed:
        raise DataError(
            f"too little history: {needed} returns are needed and there are {available}; "
            "supply earlier prices or shorten lookback"
        )
    returns = problem.returns[-(lookback or available) :]
    covered = int(np.isfinite(returns).any(axis=1).sum())
    if covered < max(len(returns) / 2, MIN_PERIODS):
        raise DataError(
            f"too little history: the securities have returns in {covered} of the last {len(returns)} "
            "periods; supply earlier prices or shorten lookback"
        )


def window(problem: Problem, lookback: int | None) -> Problem:
    """The problem with only its last `lookback` returns."""
    first = -(lookback or len(problem.benchmark))
    dates = problem.dates[first:] if problem.dates else None
    membership = None if problem.membership is None else problem.membership[first:]
    # One memory layout, since the order of a sum decides its last bit.
    return replace(
        problem,
        returns=np.ascontiguousarray(problem.returns[first:]),
        benchmark=problem.benchmark[first:],
        dates=dates,
        membership=membership,
    )


def filled_returns(problem: Problem) -> Matrix:
    """Where a return is unknown, the name is taken to have moved with the benchmark."""
    return np.where(np.isfinite(problem.returns), problem.returns, problem.benchmark[:, None])


def log_growth(returns: Matrix) -> Matrix:
    floored = np.maximum(returns, WORST_RETURN)
    return np.log1p(floored, out=floored)


def tracked(problem: Problem, quantity: Quantity, sampling: Sampling) -> tuple[Matrix, Vector]:
    """The names' and the benchmark's series whose difference is to be kept small."""
    series = np.column_stack([filled_returns(problem), problem.benchmark])
    if (quantity, sampling) != ("returns", "daily"):
        growth = np.add.reduceat(log_growth(series), _period_starts(problem, sampling))
        if len(growth) < MIN_PERIODS:
            raise DataError(f"too little history for sampling = '{sampling}'; lengthen lookback")
        if quantity == "returns":
            series = np.expm1(growth)
        elif quantity == "log_returns":
            series = growth
        elif quantity == "log_prices":
            series = growth.cumsum(axis=0)
        else:
            # Scaled to one today, prices times today's weights are the past value of today's shares.
            series = np.exp(-growth[::-1].cumsum(axis=0)[::-1])
    return series[:, :-1], series[:, -1]


def _period_starts(problem: Problem, sampling: Sampling) -> Indices:
    """The first row of each calendar week or month; without dates, of blocks that end at the last row."""
    rows = len(problem.benchmark)
    if sampling == "daily":
        return np.arange(rows)
    if problem.dates is None:
        length = max(round(problem.periods_per_year / (52 if sampling == "weekly" else 12)), 1)
        return np.arange(rows % length, rows, length)
    periods = [
        day.isocalendar()[:2] if sampling == "weekly" else (day.year, day.month) for day in problem.dates
    ]
    return np.flatnonzero([row == 0 or periods[row] != periods[row - 1] for row in range(rows)])
