"""A fund's past, in the same form whether it comes from the books or from a backtest."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from schemas.arrays import Mask, Vector
from schemas.books import Position
from schemas.orders import Outcome, Reason, Rebalance


@dataclass(frozen=True, kw_only=True)
class Series:
    """The fields of `Valuation`, with an element for each day."""

    date: tuple[date, ...]
    nav: Vector
    cash: Vector
    accrued: Vector
    costs: Vector
    management_fee: Vector
    currency_gain: Vector
    fund_growth: Vector
    benchmark_growth: Vector
    complete: Mask


@dataclass(frozen=True, kw_only=True, slots=True)
class Decision:
    """The outline of a rebalance."""

    date: date
    reason: Reason
    outcome: Outcome
    explanation: str
    turnover: float | None
    predicted_after: float | None


@dataclass(frozen=True, kw_only=True, slots=True)
class Prediction:
    """The annualised tracking error to expect of the holdings at a close, and its likely range."""

    date: date
    tracking_error: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class History:
    fund: str
    series: Series
    decisions: tuple[Decision, ...]
    nav: Decimal
    """On the last day, as are `positions`."""
    costs: Decimal
    """Of all trading."""
    positions: tuple[Position, ...]
    latest: Rebalance | None
    """The last rebalance with orders."""
    predictions: tuple[Prediction, ...] = ()
