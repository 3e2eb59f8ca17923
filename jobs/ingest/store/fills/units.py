"""The money of a reported trade, in the units that the books keep."""

from datetime import date
from decimal import Decimal

from db.books.fills import recent_closes
from jobs.ingest.store.context import LoadContext, Row
from schemas.errors import InputError
from schemas.inputs import Dialect
from schemas.money import in_major, major
from service.market.listings.fx import Fx

WORST_RATE = Decimal("0.05")
"""A broker's rate that is further than this from the day's is inverted, or is another currency's."""
IMPOSSIBLE_RATE = Decimal("1.5")
"""One that is out by this factor cannot even be accepted."""


def quoted_price(
    load: LoadContext, row: Row, security_id: int, day: date, reference: Decimal | None
) -> Decimal:
    """Brokers give London's prices in pence or in pounds, and call both GBP. The market tells which."""
    price: Decimal = row["price"]
    unit, stated = load.listed.of(security_id, day).currency, row["currency"]
    if stated in (None, unit):
        return price
    if major(stated) != major(unit):
        raise InputError(f"the trade is in {stated}, and the security is quoted in {unit}")
    converted = (price * in_major(stated) / in_major(unit)).normalize() + 0
    if stated != major(stated):
        return converted
    if not (reference := reference or next(iter(recent_closes(load.connection, security_id, day)), None)):
        raise InputError(
            f"no close tells whether {price} is in {stated} or in {unit}: load the security's prices"
        )
    return min(price, converted, key=lambda each: abs((each / reference).ln()))


def charged_in(row: Row, fx: Fx, security_id: int) -> str | None:
    stated: str | None = row["commission_currency"]
    if stated is None or fx.settles_in(stated) == fx.settles_in(fx.unit_of(security_id)):
        return None
    if fx.worth(stated) is None:
        raise InputError(f"commission_currency {stated} is not the currency of the trade, and has no rate")
    if row["fees"] and row["dialect"] != Dialect.FIX:
        raise InputError(
            f"the commission is in {stated}, and nothing says what the fees are in: add them to it"
        )
    return major(stated)


def broker_rate(load: LoadContext, row: Row, fx: Fx, security_id: int) -> Decimal | None:
    stated: Decimal | None = row["fx_rate"]
    currency = fx.settles_in(unit := fx.unit_of(security_id))
    if stated is None or currency == fx.currency:
        return None
    if not (usual := fx.worth(currency)):
        return stated
    # The order file gives the rate of the quotes' own unit, and it may come back so.
    rate = min(stated, stated / in_major(unit), key=lambda each: abs((each / usual).ln()))
    doubt = f"fx_rate is {stated}, and one {currency} was worth about {usual:.6g} {fx.currency}"
    if not 1 / IMPOSSIBLE_RATE < rate / usual < IMPOSSIBLE_RATE:
        raise InputError(f"{doubt}; give it that way round")
    if abs(rate / usual - 1) > WORST_RATE:
        load.doubt(f"{doubt}; give it that way round, or accept the row if it is right")
    return rate
