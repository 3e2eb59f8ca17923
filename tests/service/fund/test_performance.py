"""Performance figures of a three-day history, worked by hand."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from schemas.orders import Outcome, Reason
from schemas.track_record import Decision, History, Series
from service.fund.performance import performance_of, rolling_tracking_error
from tests.service.fund.scene import CALENDAR, DAYS


def decision(day, reason, turnover, outcome="issued"):
    kinds = {"reason": Reason(reason), "outcome": Outcome(outcome)}
    return Decision(date=DAYS[day], explanation="", turnover=turnover, predicted_after=turnover / 10, **kinds)


# All in cash on a day when the index gains 10%, at a cost of 1; then fully invested, and up 20% against 10%.
SERIES = Series(
    date=DAYS[:3],
    nav=np.array([100, 99, 118.8]),
    cash=np.array([100.0, 0, 0]),
    accrued=np.zeros(3),
    costs=np.array([0.0, 1, 0]),
    management_fee=np.zeros(3),
    currency_gain=np.array([0, 0, 9.9]),
    fund_growth=np.array([1, 0.99, 1.188]),
    benchmark_growth=np.array([1, 1.1, 1.21]),
    complete=np.ones(3, dtype=bool),
)
DECISIONS = (
    decision(0, "inception", 0.5),
    decision(1, "calendar", 0.1),
    decision(2, "calendar", 0, "blocked"),
)


def test_the_sources_of_the_difference_and_the_rates():
    money = {"nav": Decimal("118.80"), "costs": Decimal(1)}
    result = performance_of(
        History(fund="f", series=SERIES, decisions=DECISIONS, positions=(), latest=None, **money)
    )
    assert (result.from_cash, result.from_costs, result.from_selection) == pytest.approx(
        (-0.11, -0.011, 0.099)
    )
    assert result.from_cash + result.from_costs + result.from_selection == pytest.approx(1.188 - 1.21)
    assert (result.cash_drag, result.annual_cost) == pytest.approx((0.1 * 126, 0.01 * 126))
    assert (result.turnover, result.annual_turnover) == pytest.approx((0.1, 12.6))
    assert result.excess_pnl == pytest.approx(-0.11 + 0.10)
    assert (result.rebalances, result.blocked, result.predicted_tracking_error) == (2, 1, pytest.approx(0.03))


def test_rolling_tracking_error_skips_incomplete_days():
    growth = np.cumprod(1 + np.random.default_rng(3).normal(0, 0.01, 66))
    complete = np.arange(66) != 10
    series = replace(
        SERIES, date=CALENDAR.days[:66], fund_growth=growth, benchmark_growth=np.ones(66), complete=complete
    )
    errors, kept = rolling_tracking_error(series), growth[complete]
    assert np.isnan(errors[:64]).all()
    assert errors[65] == pytest.approx(np.std(kept[2:] / kept[1:-1], ddof=1) * 252**0.5)
