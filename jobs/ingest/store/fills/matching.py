"""What a row is about: its fund, its order and its security."""

from dataclasses import dataclass
from decimal import Decimal

from db.books.funds import FundRow
from db.books.order_reports import KnownOrder, orders_decided, orders_for, orders_named
from jobs.brokers.interactive_brokers import read_basket_tag
from jobs.ingest.store.context import LoadContext, Row
from jobs.ingest.store.fills.units import broker_rate, charged_in, quoted_price
from jobs.ingest.store.routing import Router
from jobs.ingest.store.tickers import named_security, same_ticker
from schemas.books import Fill
from schemas.errors import InputError
from schemas.inputs import TRADE_STATUSES, Dialect
from schemas.lifecycle import AT_THE_BROKER, OrderState
from schemas.money import ZERO, cents, in_major
from schemas.orders import Order, Side


@dataclass(frozen=True, kw_only=True, slots=True)
class Report:
    """A row, with what it names looked up."""

    row: Row
    fund: FundRow
    known: KnownOrder | None
    security_id: int | None

    @property
    def order(self) -> Order | None:
        return self.known.order if self.known else None

    @property
    def charges(self) -> dict[str, Decimal]:
        """Those that the row states. A rebate is a commission below zero."""
        commission, fees, rebate = (self.row[name] for name in ("commission", "fees", "rebate"))
        if rebate is not None:
            commission = (commission or ZERO) - rebate
        stated = {"commission": commission, "fees": fees}
        # FIX gives charges in the unit of the price. Nothing else gives them in pence without saying so.
        usual = self.row["currency"] if self.row["dialect"] == Dialect.FIX else None
        scale = in_major(self.row["commission_currency"] or usual or "")
        return {name: cents(amount * scale) for name, amount in stated.items() if amount is not None}


def match(load: LoadContext, router: Router, row: Row) -> Report:
    named = named_security(load, row, row["date"])
    owner, known = _named_order(load, row, named)
    fund = router.fund(row, owner)
    return Report(row=row, fund=fund, known=known, security_id=_security(load, row, named, known))


def _named_order(
    load: LoadContext, row: Row, security_id: int | None
) -> tuple[str | None, KnownOrder | None]:
    """By its own id, by an id that replaced it, or by the tag of its basket. The fund may be known alone."""

    def fits(known: KnownOrder) -> bool:
        same = _security(load, row, security_id, known) == known.order.security_id
        return same and row["side"] in (None, known.order.side)

    for reference in filter(None, (row["order_id"], row["new_order_id"])):
        if found := orders_named(load.connection, reference, row["date"]):
            known = next(filter(fits, found), found[0])
            return known.fund, known
    tag = read_basket_tag(row["order_id"] or "")
    if tag and (basket := orders_decided(load.connection, *tag)):
        return basket[0].fund, next(filter(fits, basket), None) if row["symbol"] or row["isin"] else None
    return None, None


def _security(load: LoadContext, row: Row, named: int | None, known: KnownOrder | None) -> int | None:
    if known is None:
        return named
    theirs = load.broker_symbols(row["date"]).get((known.sent_symbol or known.order.symbol).upper())
    tickers = filter(None, (known.order.symbol, known.sent_symbol, theirs))
    as_ordered = not row["symbol"] or any(same_ticker(row["symbol"], ticker) for ticker in tickers)
    # After a rename the old ticker may be another company's, but the order went out under the new one.
    # A report of its end repeats the order's own ticker, whoever bears that by then.
    renamed = (known.sent_symbol or row["status"] not in TRADE_STATUSES) and not row["isin"]
    return known.order.security_id if as_ordered and (named is None or renamed) else named


def read_fill(load: LoadContext, report: Report, corrected: Fill | None = None) -> Fill:
    """What a row leaves out comes from its order, or from the fill that it corrects."""
    row, known = report.row, report.order or corrected
    day = corrected.date if corrected and row["dated_by"] == "report" else row["date"]
    side = Side(row["side"]) if row["side"] else known.side if known else None
    security_id = report.security_id or (corrected.security_id if corrected else None)
    load.check_day(report.fund, day, trading=True, exchange=load.listed.of(security_id, day).exchange)
    if row["order_id"] and not known and not (side and security_id):
        raise InputError(no_such_order(row))
    if side is None:
        raise InputError("a fill without an order_id needs a side")
    if security_id is None:
        raise InputError(no_such_security(row))
    earlier = {"commission": corrected.commission, "fees": corrected.fees} if corrected else {}
    charges, fx = earlier | report.charges, load.fx(report.fund, day)
    reference = report.order.reference_price if report.order else corrected.price if corrected else None
    return Fill(
        fill_id=row["fill_id"] or row["replaces"],
        order_id=known.order_id if known else None,
        date=day,
        security_id=security_id,
        side=side,
        shares=int(row["shares"]),
        price=quoted_price(load, row, security_id, day, reference),
        charged_in=charged_in(row, fx, security_id)
        if report.charges or not corrected
        else corrected.charged_in,
        fx_rate=broker_rate(load, row, fx, security_id) or (corrected.fx_rate if corrected else None),
        commission=charges.get("commission", ZERO),
        fees=charges.get("fees", ZERO),
    )


def no_such_order(row: Row) -> str:
    return f"no order has the id {row['order_id']}; for a trade without one, leave it blank"


def no_such_security(row: Row) -> str:
    name = row["symbol"] or row["isin"]
    return (
        f"{name} is not a known security, or is the broker's symbol of several"
        if name
        else "a fill needs an order_id, a symbol or an isin"
    )


def likely_order(load: LoadContext, fund: FundRow, fill: Fill) -> Order | None:
    """For a fill that names none: the order still at the broker, or else the one open on its day."""
    alike = orders_for(load.connection, fund, fill.security_id, fill.side, fill.date)
    if unsettled := [known.order for known in alike if known.state in AT_THE_BROKER]:
        return unsettled[0]
    order = next((known.order for known in alike if known.state is not OrderState.WITHDRAWN), None)
    if order is None:
        return None
    oldest = load.calendar(order.date, fill.date, order.exchange).before(
        fill.date, load.settings.fund(fund.name).order_days
    )
    return order if order.date >= oldest else None
