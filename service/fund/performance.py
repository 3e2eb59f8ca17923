"""Judging a fund's history, live or simulated."""

from collections.abc import Iterable
from dataclasses import fields
from statistics import fmean
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from schemas.arrays import Vector
from schemas.books import Day
from schemas.metrics import Performance, TrackingMetrics
from schemas.money import ZERO
from schemas.orders import Outcome, Reason
from schemas.track_record import Decision, History, Series
from service.risk.metrics import ROLLING_PERIODS, TRADING_DAYS_PER_YEAR, measure_tracking, returns_of


def record_history(fund: str, days: Iterable[Day]) -> History:
    """Follow one or more simulated days, keeping only what a history needs."""
    valuations, rebalances = [], []
    for day in days:
        valuations.append(day.close.valuation)
        rebalances += [day.rebalance] if day.rebalance else []
    columns: dict[str, Any] = {
        field.name: np.array([getattr(v, field.name) for v in valuations], float)
        for field in fields(Series)[1:-1]
    }
    return History(
        fund=fund,
        series=Series(
            date=tuple(valuation.date for valuation in valuations),
            complete=np.array([valuation.complete for valuation in valuations]),
            **columns,
        ),
        decisions=tuple(
            Decision(**{f.name: getattr(r, f.name) for f in fields(Decision)}) for r in rebalances
        ),
        nav=valuations[-1].nav,
        costs=sum((valuation.costs for valuation in valuations), ZERO),
        positions=tuple(day.close.books.positions.values()),
        latest=next((rebalance for rebalance in reversed(rebalances) if rebalance.orders), None),
    )


def tracking_of(series: Series) -> TrackingMetrics | None:
    fund, benchmark = (
        returns_of(growth[series.complete]) for growth in (series.fund_growth, series.benchmark_growth)
    )
    return measure_tracking(fund, benchmark, TRADING_DAYS_PER_YEAR) if len(fund) else None


def rolling_tracking_error(series: Series) -> Vector:
    """For each day, over the last 63 returns; NaN until there are that many, and on incomplete days."""
    days = np.flatnonzero(series.complete)
    active = returns_of(series.fund_growth[days]) - returns_of(series.benchmark_growth[days])
    errors = np.full(len(series.date), np.nan)
    if len(active) >= ROLLING_PERIODS:
        deviations = sliding_window_view(active, ROLLING_PERIODS).std(axis=1, ddof=1)
        errors[days[ROLLING_PERIODS:]] = deviations * np.sqrt(TRADING_DAYS_PER_YEAR)
    return errors


def performance_of(history: History) -> Performance:
    series = history.series
    years = max(len(series.date) - 1, 1) / TRADING_DAYS_PER_YEAR
    fund, benchmark = returns_of(series.fund_growth), returns_of(series.benchmark_growth)
    per_nav = np.divide(1, series.nav[:-1], out=np.zeros_like(fund), where=series.nav[:-1] > 0)
    costs, fees = -series.costs[1:] * per_nav, -series.management_fee[1:] * per_nav
    cash = -(series.cash + series.accrued)[:-1] * per_nav * benchmark
    # A day's difference is earned on the fund's value so far, and then grows with the benchmark. Weighted so,
    # the days add up exactly to the difference between the two compound returns.
    links = series.fund_growth[:-1] * series.benchmark_growth[-1] / series.benchmark_growth[1:]

    made = [decision for decision in history.decisions if decision.outcome is not Outcome.BLOCKED]
    opening = (Reason.INCEPTION, Reason.REMAINDER)
    first_later = next((number for number, d in enumerate(made) if d.reason not in opening), len(made))
    turnovers = [decision.turnover or 0.0 for decision in made[first_later:]]
    forecasts = [decision.predicted_after for decision in made if decision.predicted_after is not None]
    return Performance(
        final_nav=history.nav,
        rebalances=len(made),
        blocked=len(history.decisions) - len(made),
        turnover=fmean(turnovers) if turnovers else None,
        annual_turnover=sum(turnovers) / years,
        costs=history.costs,
        annual_cost=0 - float(costs.sum()) / years,
        cash_drag=0 - float(cash.sum()) / years,
        excess_pnl=_excess_pnl(series, made),
        predicted_tracking_error=fmean(forecasts) if forecasts else None,
        from_selection=float((fund - benchmark - costs - fees - cash) @ links),
        from_costs=float(costs @ links),
        from_fees=float(fees @ links),
        from_cash=float(cash @ links),
        currency_effect=float((series.currency_gain[1:] * per_nav) @ series.fund_growth[:-1]),
    )


def _excess_pnl(series: Series, decisions: Iterable[Decision]) -> float:
    """With a fixed notional, as in Benidis, Feng and Palomar (2018), section 5.4."""
    dates = {series.date[0], series.date[-1], *(decision.date for decision in decisions)}
    marks = np.array([day in dates for day in series.date])
    return float((returns_of(series.fund_growth[marks]) - returns_of(series.benchmark_growth[marks])).sum())
