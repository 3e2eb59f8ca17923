"""The one cost model: in decimals for a trade that is booked, in arrays for the many that are tried."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from decimal import Decimal
from math import inf, sqrt
from typing import Self

import numpy as np

from schemas.arrays import Counts, Mask, Matrix, Vector
from schemas.market import Quote
from schemas.money import TICK, ZERO, book_decimals, cents, exact, ticks
from schemas.orders import Side
from schemas.settings.trading import CostSettings, Tariff
from service.trading.tariffs import charge, charges_for

# The square-root law holds well below a day's volume. Far beyond, it would give a negative price.
MAX_SLIPPAGE = 0.5


@dataclass(frozen=True, kw_only=True, slots=True)
class TradeCost:
    """Amounts are in the fund's currency, except where they say otherwise."""

    price: Decimal
    """The price paid or received, as quoted, slippage included."""
    slippage: Decimal
    commission: Decimal
    fees: Decimal
    """With taxes, and the cost of changing currency."""
    cash: Decimal
    """The change in the fund's cash, all costs included."""
    charged: tuple[Decimal, Decimal]
    """The commission, and the fees and taxes, in the currency of the trade."""
    fx_rate: Decimal | None = None
    """The rate at which a broker would change that currency, if it is not the fund's."""

    @property
    def total(self) -> Decimal:
        return self.slippage + self.commission + self.fees


def trade_cost(settings: CostSettings, side: Side, shares: int, quote: Quote) -> TradeCost:
    """Price an order for a positive number of shares."""
    venue, charges = quote.venue, charges_for(settings, side, quote.venue)
    decimals, home = book_decimals(venue.currency), book_decimals(venue.fund_currency)
    rate = min(_spread(settings, quote) + _impact(settings, quote) * sqrt(shares), MAX_SLIPPAGE)
    price = max(ticks(quote.price * (1 + side.sign * exact(rate))), TICK)
    value = cents(shares * price * venue.scale, decimals)
    commission = charge(charges.commission, shares, value, decimals)
    fees = charge(charges.fees, shares, value, decimals) + cents(charges.tax * value, decimals)
    spent, reference = side.sign * value + commission + fees, cents(shares * quote.share_value, home)
    if not venue.foreign:
        slippage, charged = abs(value - reference), (commission, fees)
        return TradeCost(
            price=price, slippage=slippage, commission=commission, fees=fees, cash=-spent, charged=charged
        )

    fx_rate = venue.fx_rate * (1 + side.sign * settings.conversion)
    cash, at_home = cents(-spent * fx_rate, home), cents(commission * venue.fx_rate, home)
    slippage = max(side.sign * (cents(value * venue.fx_rate, home) - reference), ZERO)
    return TradeCost(
        price=price,
        slippage=slippage,
        commission=at_home,
        fees=-cash - side.sign * reference - slippage - at_home,
        cash=cash,
        charged=(commission, fees),
        fx_rate=fx_rate,
    )


@dataclass(frozen=True, kw_only=True)
class _Tariffs:
    """One tariff for each name, with amounts in its currency's smallest coin."""

    per_order: Vector
    per_share: Vector
    minimum: Vector
    maximum: Vector
    rate: Vector
    maximum_rate: Vector
    least: Vector
    """The minimum where it prevails."""

    @classmethod
    def of(cls, tariffs: Sequence[Tariff], coins: Sequence[int]) -> Self | None:
        """None if nothing is charged."""
        if not any(each.per_order or each.per_share or each.rate or each.minimum for each in tariffs):
            return None
        rows = [
            (
                *(coin * amount for amount in (each.per_order, each.per_share, each.minimum)),
                inf if each.maximum is None else coin * each.maximum,
                each.rate,
                1e30 if each.maximum_rate is None else each.maximum_rate,
                coin * each.minimum * each.minimum_prevails,
            )
            for each, coin in zip(tariffs, coins, strict=True)
        ]
        columns = np.array(rows, dtype=np.float64).T.copy()
        return cls(**{field.name: column for field, column in zip(fields(cls), columns, strict=True)})

    def charge(self, shares: Counts, value: Matrix) -> Matrix:
        amount = np.maximum(self.per_order + self.per_share * shares + self.rate * value, self.minimum)
        ceiling = np.minimum(self.maximum, self.maximum_rate * np.maximum(value, 1e-9))
        return _whole(np.maximum(np.minimum(amount, ceiling), self.least))


@dataclass(frozen=True, kw_only=True)
class CostCurves:
    """`trade_cost` for many names and sizes at once. It counts in whole coins, which floats add exactly."""

    settings: CostSettings
    prices: Vector
    """In the fund's currency."""
    quoted: Vector
    spreads: Vector
    impacts: Vector
    ticks_per_coin: Vector
    commission: _Tariffs | None
    fees: dict[Side, tuple[_Tariffs, ...]]
    """With the taxes."""
    rates: Vector
    """From the coins of each trade to those of the fund."""
    foreign: Mask
    cents_per_coin: int
    """Of the fund's currency: a hundred for yen."""

    @classmethod
    def of(cls, settings: CostSettings, quotes: Sequence[Quote]) -> Self:
        venues = [quote.venue for quote in quotes]
        coins = [10 ** book_decimals(venue.currency) for venue in venues]
        home = 10 ** book_decimals(venues[0].fund_currency) if venues else 100
        charges = {side: [charges_for(settings, side, venue) for venue in venues] for side in Side}

        def fees(side: Side) -> Iterable[_Tariffs | None]:
            yield _Tariffs.of([each.fees for each in charges[side]], coins)
            if settings.taxes:
                yield _Tariffs.of([Tariff.model_construct(rate=each.tax) for each in charges[side]], coins)

        return cls(
            settings=settings,
            prices=np.array([float(quote.share_value) for quote in quotes]),
            quoted=np.array([float(quote.price) for quote in quotes]),
            spreads=np.array([_spread(settings, quote) for quote in quotes]),
            impacts=np.array([_impact(settings, quote) for quote in quotes]),
            ticks_per_coin=np.array(
                [float(1 / (TICK * v.scale * n)) for v, n in zip(venues, coins, strict=True)]
            ),
            commission=_Tariffs.of([each.commission for each in charges[Side.BUY]], coins),
            fees={side: tuple(filter(None, fees(side))) for side in Side},
            rates=np.array([float(v.fx_rate * home / n) for v, n in zip(venues, coins, strict=True)]),
            foreign=np.array([venue.foreign for venue in venues], dtype=np.bool_),
            cents_per_coin=100 // home,
        )

    def price(self, trades: Counts) -> tuple[Matrix, Matrix]:
        """The cash that each trade spends, and its cost, in cents. The last axis runs over the names."""
        shares, signs = np.abs(trades), np.sign(trades)
        rate = np.minimum(self.spreads + self.impacts * np.sqrt(shares), MAX_SLIPPAGE)
        price = np.maximum(_whole(self.quoted * (1 + signs * rate) * 1e6), 1)
        value = _whole(shares * price / self.ticks_per_coin)
        charges = self.commission.charge(shares, value) * (shares > 0) if self.commission else 0.0
        for side, tariffs in self.fees.items():
            for tariff in tariffs:
                charges += tariff.charge(shares, value) * (signs == side.sign)
        spent, coin = signs * value + charges, self.cents_per_coin
        reference = _whole(shares * self.prices * (100 // coin))
        costs = np.abs(value - reference) + charges
        if self.foreign.any():
            changed = _whole(spent * self.rates * (1 + signs * float(self.settings.conversion)))
            spent = np.where(self.foreign, changed, spent)
            costs = np.where(self.foreign, changed - signs * reference, costs)
        return (spent, costs) if coin == 1 else (spent * coin, costs * coin)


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
