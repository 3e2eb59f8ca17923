"""The one cost model: to the cent for a trade that is booked, and in floats for the many that are only tried."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from math import sqrt
from typing import Self

import numpy as np

from schemas.arrays import Indices, Matrix, Vector
from schemas.money import TICK, ZERO, cents, exact, ticks
from schemas.orders import Side
from schemas.settings.trading import CostSettings, Tariff

# The square-root law is fitted to orders well below a day's volume. Far beyond, it would give a negative price.
MAX_SLIPPAGE = 0.5


@dataclass(frozen=True, kw_only=True, slots=True)
class Quote:
    """One security's market at a close."""

    price: Decimal
    volume: float | None = None
    """The recent daily average, in shares."""
    volatility: float | None = None
    """The standard deviation of daily returns."""
    bid: float | None = None
    ask: float | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class TradeCost:
    price: Decimal
    """The price paid or received, slippage included."""
    slippage: Decimal
    commission: Decimal
    fees: Decimal
    cash: Decimal
    """The change in the fund's cash, all costs included."""

    @property
    def total(self) -> Decimal:
        return self.slippage + self.commission + self.fees


def trade_cost(settings: CostSettings, side: Side, shares: int, quote: Quote) -> TradeCost:
    """Price an order for a positive number of shares."""
    rate = min(_spread(settings, quote) + _impact(settings, quote) * sqrt(shares), MAX_SLIPPAGE)
    price = max(ticks(quote.price * (1 + side.sign * exact(rate))), TICK)
    value = cents(shares * price)
    commission = charge(settings.commission, shares, value)
    fees = charge(settings.buy_fees if side is Side.BUY else settings.sell_fees, shares, value)
    return TradeCost(
        price=price,
        slippage=abs(value - cents(shares * quote.price)),
        commission=commission,
        fees=fees,
        cash=-side.sign * value - commission - fees,
    )


def charge(tariff: Tariff, shares: int, value: Decimal) -> Decimal:
    """What `tariff` takes from an order of this size, in cents."""
    if shares == 0:
        return ZERO
    amount = max(tariff.per_order + tariff.per_share * shares + tariff.rate * value, tariff.minimum)
    if tariff.maximum is not None:
        amount = min(amount, tariff.maximum)
    if tariff.maximum_rate is not None:
        amount = min(amount, tariff.maximum_rate * value)
    return cents(max(amount, tariff.minimum) if tariff.minimum_prevails else amount)


@dataclass(frozen=True, kw_only=True)
class CostCurves:
    """`trade_cost` for many names and sizes at once, without its rounding."""

    settings: CostSettings
    prices: Vector
    spreads: Vector
    impacts: Vector

    @classmethod
    def of(cls, settings: CostSettings, quotes: Sequence[Quote]) -> Self:
        return cls(
            settings=settings,
            prices=np.array([float(quote.price) for quote in quotes]),
            spreads=np.array([_spread(settings, quote) for quote in quotes]),
            impacts=np.array([_impact(settings, quote) for quote in quotes]),
        )

    def total(self, trades: Matrix, names: Indices | slice = slice(None)) -> Matrix:
        """The cost of each trade, in signed shares. The last axis of `trades` runs over `names`."""
        shares = np.abs(trades)
        rate = np.minimum(self.spreads[names] + self.impacts[names] * np.sqrt(shares), MAX_SLIPPAGE)
        slippage = shares * self.prices[names] * rate
        value = shares * self.prices[names] + np.copysign(slippage, trades)
        settings = self.settings
        fees = np.where(
            trades > 0,
            _charges(settings.buy_fees, shares, value),
            _charges(settings.sell_fees, shares, value),
        )
        return np.where(shares > 0, slippage + _charges(settings.commission, shares, value) + fees, 0.0)


def _charges(tariff: Tariff, shares: Matrix, value: Matrix) -> Matrix | float:
    if not (tariff.per_order or tariff.per_share or tariff.rate or tariff.minimum):
        return 0.0
    minimum = float(tariff.minimum)
    amount = float(tariff.per_order) + float(tariff.per_share) * shares + float(tariff.rate) * value
    amount = np.maximum(amount, minimum)
    if tariff.maximum is not None:
        amount = np.minimum(amount, float(tariff.maximum))
    if tariff.maximum_rate is not None:
        amount = np.minimum(amount, float(tariff.maximum_rate) * value)
    return np.maximum(amount, minimum) if tariff.minimum_prevails else amount


def _spread(settings: CostSettings, quote: Quote) -> float:
    """Half the spread over its middle, or the set rate when the quotes are missing or crossed."""
    if quote.bid is not None and quote.ask is not None and 0 < quote.bid <= quote.ask:
        return (quote.ask - quote.bid) / (quote.ask + quote.bid)
    return settings.slippage


def _impact(settings: CostSettings, quote: Quote) -> float:
    """The fraction by which one share moves the price. An order moves it by this times the root of its size."""
    if (
        quote.volume is not None
        and quote.volatility is not None
        and quote.volume > 0
        and quote.volatility > 0
    ):
        return settings.impact * quote.volatility / sqrt(quote.volume)
    return 0.0
