"""The broker's fills: each is booked once, however often and in whatever order it is reported."""

from dataclasses import replace
from decimal import Decimal

from db.market.securities import find_security

from db.books.funds import FundRow
from db.books.inputs import (
    FillReport,
    add_fill,
    fill_history,
    fills_of,
    find_order,
    latest_order,
    split_since,
    withdraw_fill,
)
from jobs.funds.intake import Intake, Row, each_row
from schemas.books import Fill, FillState
from schemas.errors import InputError
from schemas.money import ZERO, cents
from schemas.orders import Order, Side
from schemas.settings.fund import Execution

STATUS_ORDER = {"corrected": 1, "cancelled": 2}
PRICE_RANGE = 5
"""A fill this many times above or below its order's reference price has the wrong unit or the wrong id."""


def store_fills(intake: Intake, rows: list[Row]) -> list[tuple[int, str]]:
    """Store a file's reports, whatever its order. What is refused is tried again while others make room."""
    waiting = sorted(rows, key=lambda row: STATUS_ORDER.get(row["status"], 0))
    for row in waiting:
        if row["fill_id"] is None and row["replaces"] is None:
            facts = (row[name] for name in ("date", "order_id", "symbol", "isin", "side", "shares"))
            row["fill_id"] = intake.made_up_id(*facts, row["price"] and row["price"].normalize())
    while True:
        refused = dict(each_row(waiting, lambda row: _store(intake, row)))
        if len(refused) in (0, len({row["line"] for row in waiting})):
            return sorted(refused.items())
        waiting = [row for row in waiting if row["line"] in refused]


def _store(intake: Intake, row: Row) -> None:
    owner, order = None, None
    if row["order_id"]:
        owner, order = find_order(intake.connection, row["order_id"]) or (None, None)
        if order is None:
            raise InputError(
                f"no order has the id {row['order_id']}; for a trade without one, leave it blank"
            )
        if row["fund"] not in (None, owner):
            raise InputError(f"order {order.order_id} belongs to {owner}, not {row['fund']}")
    fund = intake.fund(owner or row["fund"])
    if intake.settings.fund(fund.name).execution is not Execution.MANUAL:
        raise InputError(
            f'{fund.name} is filled on paper; set execution = "manual" to book the broker\'s fills'
        )

    if row["status"] not in STATUS_ORDER:
        _book(intake, fund, _read_fill(intake, fund, row, order, None), order)
        return
    history = fill_history(intake.connection, fund, row["replaces"] or row["fill_id"])
    if not history:
        raise InputError(
            f"fill {row['replaces'] or row['fill_id']} is {row['status']}, but has not been loaded"
        )
    if row["status"] == "cancelled":
        withdraw_fill(intake.connection, fund, history[-1].origin, FillState.CANCELLED, intake.load_id)
    else:
        _correct(intake, fund, _read_fill(intake, fund, row, order, history[-1].fill), history)


def _book(intake: Intake, fund: FundRow, fill: Fill, order: Order | None) -> None:
    if history := fill_history(intake.connection, fund, fill.fill_id):
        if not any(_same_trade(fill, report.fill) for report in history):
            known = history[-1].fill
            raise InputError(
                f"fill {fill.fill_id} was loaded as {known.shares} at {known.price} on {known.date} with "
                f"commission {known.commission}; to change it, send it with status `corrected`"
            )
        return
    if order:
        if objection := _objection(intake, fill, order, fill.fill_id):
            raise InputError(objection)
    elif (order := latest_order(intake.connection, fund, fill.security_id, fill.side, fill.date)) and _recent(
        intake, fund, fill, order
    ):
        # The same trade may have come under another id, in the broker's other kind of report.
        if objection := _objection(intake, fill, order, fill.fill_id):
            raise InputError(f"{objection}; if this is a further trade, book it with `trackline adjust`")
        fill = replace(fill, order_id=order.order_id)
    report = FillReport(fill=fill, origin=fill.fill_id, state=FillState.BOOKED, correction=False)
    add_fill(intake.connection, fund, report, intake.load_id)


def _correct(intake: Intake, fund: FundRow, fill: Fill, history: list[FillReport]) -> None:
    current = history[-1]
    if any(report.correction and _same_trade(fill, report.fill) for report in history):
        return
    if current.state is FillState.CANCELLED:
        raise InputError(f"fill {current.fill.fill_id} has been cancelled, so it cannot be corrected")
    if any(other.origin != current.origin for other in fill_history(intake.connection, fund, fill.fill_id)):
        raise InputError(f"the id {fill.fill_id} already belongs to another trade")
    found = find_order(intake.connection, fill.order_id) if fill.order_id else None
    if found and (objection := _objection(intake, fill, found[1], current.origin)):
        raise InputError(objection)
    withdraw_fill(intake.connection, fund, current.origin, FillState.CORRECTED, intake.load_id)
    add_fill(intake.connection, fund, replace(current, fill=fill, correction=True), intake.load_id)


def _read_fill(intake: Intake, fund: FundRow, row: Row, order: Order | None, corrected: Fill | None) -> Fill:
    """What a row leaves out comes from its order, or from the fill that it corrects."""
    if missing := [name for name in ("date", "shares", "price") if row[name] is None]:
        raise InputError(f"a fill needs its {' and '.join(missing)}")
    intake.check_day(fund, row["date"], trading=True)
    currency = intake.settings.market.currency
    if row["currency"] not in (None, currency):
        raise InputError(f"the trade is in {row['currency']}, and the books are in {currency}")
    known = order or corrected
    named = row["symbol"] or row["isin"]
    identity = (
        find_security(intake.connection, row["date"], symbol=row["symbol"], isin=row["isin"])
        if named
        else None
    )
    if (
        known
        and identity is None
        and not (order and row["symbol"] and _letters(row["symbol"]) != _letters(order.symbol))
    ):
        identity = known.security_id
    if identity is None:
        raise InputError(
            f"{named} is not a known security" if named else "a fill needs an order_id, symbol or isin"
        )
    side = Side(row["side"]) if row["side"] else known.side if known else None
    if side is None:
        raise InputError("a fill without an order_id needs a side")
    return Fill(
        fill_id=row["fill_id"] or row["replaces"],
        order_id=known.order_id if known else None,
        date=row["date"],
        security_id=identity,
        side=side,
        shares=int(row["shares"]),
        price=row["price"],
        commission=_charge(row["commission"], corrected.commission if corrected else ZERO),
        fees=_charge(row["fees"], corrected.fees if corrected else ZERO),
    )


def _objection(intake: Intake, fill: Fill, order: Order, origin: str) -> str | None:
    what = f"order {order.order_id} is to {order.side} {order.shares} {order.symbol}"
    if (fill.security_id, fill.side) != (order.security_id, order.side):
        return f"{what}, and this fill is for another security or side"
    if fill.date <= order.date:
        return f"{what} after the close of {order.date}, so it cannot have filled on {fill.date}"
    split = split_since(intake.connection, order, fill.date)
    if (
        not 1 / Decimal(PRICE_RANGE)
        < fill.price * Decimal(float(split)) / order.reference_price
        < PRICE_RANGE
    ):
        return f"{what} at about {order.reference_price}, and this fill is at {fill.price}"
    total = fill.shares / split + sum(
        other.shares / split_since(intake.connection, order, other.date)
        for other in fills_of(intake.connection, order, without=origin)
    )
    if total > order.shares:
        return f"{what}, and this fill would make it {float(total):g}"
    return None


def _recent(intake: Intake, fund: FundRow, fill: Fill, order: Order) -> bool:
    days = intake.settings.fund(fund.name).order_days
    return len(intake.calendar(order.date, fill.date).between(order.date, fill.date)) <= days + 1


def _same_trade(new: Fill, old: Fill) -> bool:
    """A report without an order id is still the trade that was matched to one."""
    return new == replace(old, order_id=new.order_id and old.order_id)


def _charge(given: Decimal | None, earlier: Decimal) -> Decimal:
    return cents(given) if given is not None else earlier


def _letters(symbol: str) -> str:
    """Brokers write BRK.B as BRK B or BRK/B."""
    return "".join(filter(str.isalnum, symbol)).upper()
