"""Fills in quarantine: whose they are, what they would cost, and when a later row is the same fill."""

from contextlib import suppress
from datetime import date
from decimal import Decimal

from db.books.funds import FundRow
from jobs.ingest.store.context import LoadContext, Row
from jobs.ingest.store.fills.amending import amended_trade
from jobs.ingest.store.fills.matching import Report, match
from jobs.ingest.store.routing import Router
from jobs.ingest.store.tickers import named_security
from schemas.books import HeldTrade
from schemas.errors import InputError, SettingsError
from schemas.inputs import Status
from schemas.money import ZERO, cents
from schemas.orders import Side


def place(load: LoadContext, router: Router, row: Row) -> tuple[FundRow, HeldTrade] | None:
    """None if the row is about an order and not a trade, or is not known to be any fund's."""
    if row["status"] in set(Status) - {Status.NEW, Status.CORRECTED, Status.CANCELLED}:
        return None
    report = _match(load, router, row)
    if report is None:
        return None
    side = row["side"] if row["side"] in set(Side) else report.order.side if report.order else None
    security_id, booked = report.security_id, None
    if row["status"] in (Status.CORRECTED, Status.CANCELLED):
        with suppress(InputError):
            trade = amended_trade(load, report)
            old = trade.fill
            side, security_id = side or old.side, security_id or old.security_id
            booked = (
                old.side.sign * old.shares * old.price + old.commission + old.fees if trade.stands else ZERO
            )
    cost = _outlay(report, side)
    if row["status"] == Status.CANCELLED:
        cost = -(cost if booked is None else booked)
    elif booked:
        cost -= booked
    return report.fund, HeldTrade(security_id=security_id, cost=cents(max(ZERO, cost)))


def _outlay(report: Report, side: str | None) -> Decimal:
    """A row that does not give its side may be a purchase, and one without a price is at its order's."""
    price = report.row["price"] or (report.order.reference_price if report.order else ZERO)
    value: Decimal = abs((report.row["shares"] or 0) * price)
    return (-value if side == Side.SELL else value) + sum(report.charges.values())


def is_same_fill(load: LoadContext, held: Row, booked: Row) -> bool:
    """Whether a row with the id of a held one is that very fill. Other days and other funds reuse ids."""
    if held["status"] in set(Status) and held["status"] != booked["status"]:
        return False
    router = Router(load, ())
    old, new = _match(load, router, held), _match(load, router, booked)
    day = held["date"] if held["date"] and _is_trading_day(load, held["date"]) else None
    if new is None:
        return False
    facts = [
        (day, booked["date"]),
        (old and old.fund.id, new.fund.id),
        (old.security_id if old else named_security(load, held, booked["date"]), new.security_id),
    ]
    if any(theirs is None for theirs, _ in facts):
        facts += [(held[name], booked[name]) for name in ("shares", "price")]
    return all(theirs in (None, ours) for theirs, ours in facts)


def _match(load: LoadContext, router: Router, row: Row) -> Report | None:
    try:
        return match(load, router, row | {"date": row["date"] or date.max})
    except (InputError, SettingsError):
        return None


def _is_trading_day(load: LoadContext, day: date) -> bool:
    return day in load.calendar(day, day)
