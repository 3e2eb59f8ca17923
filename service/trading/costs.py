"""The one cost model: in decimals for a trade that is booked, in arrays for the many that are tried."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from math import sqrt
from typing import Self

import numpy as np

from schemas.arrays import Counts, Matrix, Vector
from schemas.market import Quote
from schemas.money import TICK, ZERO, cents, exact, ticks
from schemas.orders import Side
from schemas.settings.trading import CostSettings, Tariff

# The square-root law holds well below a day's volume. Far beyond, it would give a negative price.
MAX_SLIPPAGE = 0.5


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
    """`trade_cost` for many names and sizes at once. It counts in whole cents, which floats add exactly."""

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

    def price(self, trades: Counts) -> tuple[Matrix, Matrix]:
        """The cash that each trade spends, and its cost, in cents. The last axis runs over the names."""
        settings, shares, signs = self.settings, np.abs(trades), np.sign(trades)
        rate = np.minimum(self.spreads + self.impacts * np.sqrt(shares), MAX_SLIPPAGE)
        price = np.maximum(_whole(self.prices * (1 + signs * rate) * 1e6), 1)
        value = _whole(shares * price / 1e4)
        buying, selling = (_charges(fees, shares, value) for fees in (settings.buy_fees, settings.sell_fees))
        charges = _charges(settings.commission, shares, value) + np.where(trades > 0, buying, selling)
        charges = np.where(shares > 0, charges, 0.0)
        return signs * value + charges, np.abs(value - _whole(shares * self.prices * 100)) + charges


def _charges(tariff: Tariff, shares: Counts, value: Matrix) -> Matrix | float:
    if not (tariff.per_order or tariff.per_share or tariff.rate or tariff.minimum):
        return 0.0
    minimum = float(100 * tariff.minimum)
    amount = (
        float(100 * tariff.per_order) + float(100 * tariff.per_share) * shares + float(tariff.rate) * value
    )
    amount = np.maximum(amount, minimum)
    if tariff.maximum is not None:
        amount = np.minimum(amount, float(100 * tariff.maximum))
    if tariff.maximum_rate is not None:
        amount = np.minimum(amount, float(tariff.maximum_rate) * value)
    return _whole(np.maximum(amount, minimum) if tariff.minimum_prevails else amount)


def _whole(numbers: Matrix) -> Matrix:
    """Round halves to even as decimals do, taking 100.49999999999999 for the half that it stands for."""
    return np.rint(np.rint(numbers * 1e6) / 1e6)


def _spread(settings: CostSettings, quote: Quote) -> float:
    """Half the spread over its middle, or the set rate when the quotes are missing or crossed."""
    if quote.bid is not None and quote.ask is not None and 0 < quote.bid <= quote.ask:
        return (quote.ask - quote.bid) / (quote.ask + quote.bid)
    return settings.slippage


def _impact(settings: CostSettings, quote: Quote) -> float:
    """The fraction by which one share moves the price; an order multiplies it by the root of its size."""
    if (
        quote.volume is not None
        and quote.volatility is not None
        and quote.volume > 0
        and quote.volatility > 0
    ):
        return settings.impact * quote.volatility / sqrt(quote.volume)
    return 0.0
