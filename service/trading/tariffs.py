"""What one trade is charged: the tariffs of its exchange, in its own currency, and the taxes of its day."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from schemas.errors import DataError
from schemas.market import Venue
from schemas.money import ONE, ZERO, cents, major
from schemas.orders import Order, Side
from schemas.settings.taxes import Tax
from schemas.settings.trading import DOLLAR_TARIFFS, CostSettings, ExchangeCosts, Tariff

_USUAL = ExchangeCosts()


@dataclass(frozen=True, kw_only=True, slots=True)
class Charges:
    commission: Tariff
    fees: Tariff
    tax: Decimal
    """A share of the value."""


def charges_for(settings: CostSettings, side: Side, venue: Venue) -> Charges:
    own = settings.exchanges.get(venue.exchange, _USUAL)

    def tariff(name: str) -> Tariff:
        special: Tariff | None = getattr(own, name)
        if special is None:
            return _converted(getattr(settings, name), venue.fund_currency, venue)
        return _converted(special, venue.currency, venue)

    return Charges(
        commission=tariff("commission"),
        fees=tariff("buy_fees" if side is Side.BUY else "sell_fees"),
        tax=sum((tax.rate for tax in settings.taxes if _is_due(tax, side, venue)), ZERO),
    )


def tariff_notes(orders: Iterable[Order], settings: CostSettings) -> tuple[str, ...]:
    """What must be said if a tariff for US stocks is applied in another currency."""
    abroad = {
        major(order.currency)
        for order in orders
        if order.currency and order.currency != "USD"
        if (settings.exchanges.get(order.exchange or "", _USUAL).commission or settings.commission)
        in DOLLAR_TARIFFS
    }
    note = (
        f"the commission of the orders in {', '.join(sorted(abroad))} is estimated by a dollar tariff "
        "for US stocks: give your broker's in costs.commission, or by exchange in costs.exchanges"
    )
    return (note,) if abroad else ()


def charge(tariff: Tariff, shares: int, value: Decimal, decimals: int = 2) -> Decimal:
    """What `tariff` takes from an order of this size."""
    if shares == 0:
        return ZERO
    amount = max(tariff.per_order + tariff.per_share * shares + tariff.rate * value, tariff.minimum)
    if tariff.maximum is not None:
        amount = min(amount, tariff.maximum)
    if tariff.maximum_rate is not None:
        amount = min(amount, tariff.maximum_rate * value)
    return cents(max(amount, tariff.minimum) if tariff.minimum_prevails else amount, decimals)


def _converted(tariff: Tariff, assumed: str, venue: Venue) -> Tariff:
    """With its amounts in the currency of the trade."""
    currency = tariff.currency or assumed
    # Without a rate a preset's dollars count at face value. The fund is warned either way.
    if (currency, venue.currency) != ("USD", "USD") and tariff in DOLLAR_TARIFFS and venue.worth("USD"):
        currency = "USD"
    if currency == venue.currency:
        return tariff
    worth = ONE if currency == venue.fund_currency else venue.worth(currency)
    if worth is None:
        raise DataError(
            f"the tariff for {venue.symbol} is in {currency}, which has no rate: load one, "
            "or correct the tariff's `currency`"
        )
    amounts = {name: getattr(tariff, name) for name in ("per_order", "per_share", "minimum", "maximum")}
    return tariff.model_copy(
        update={name: amount * worth / venue.fx_rate for name, amount in amounts.items() if amount}
    )


def _is_due(tax: Tax, side: Side, venue: Venue) -> bool:
    return (
        tax.side in ("both", side.lower())
        and tax.country in (None, venue.country)
        and tax.exchange in (None, venue.exchange)
        and (tax.since or date.min) <= (venue.trade_date or date.max) <= (tax.until or date.max)
        and venue.symbol.upper() not in map(str.upper, tax.exempt)
    )
