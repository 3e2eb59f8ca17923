"""The broker's fills: each is booked once, however often and in whatever order it is reported."""

from dataclasses import replace
from decimal import Decimal

from db.books.fills import (
    FillReport,
    add_fill,
    fill_history,
    fills_like,
    fills_of,
    find_order,
    latest_order,
    recent_closes,
    split_since,
    withdraw_fill,
)
from db.books.funds import FundRow
from db.market.securities import find_security
from jobs.ingest.store.context import GENERATED, LoadContext, Row, each_row
from schemas.books import Fill, FillState
from schemas.errors import InputError
from schemas.money import ZERO, cents
from schemas.orders import Order, Side
from schemas.settings.fund import Execution
from service.fund.actions import scale

STATUS_ORDER = {"corrected": 1, "cancelled": 2}
PRICE_RANGE = 5
"""A fill this many times above or below the market has the wrong unit or the wrong id."""
LARGEST_MINIMUM_CHARGE = Decimal(1000)


def store_fills(load: LoadContext, rows: list[Row]) -> list[tuple[int, str]]:
    """Store a file's reports, whatever its order. What is refused is tried again while others make room."""
    waiting = sorted(rows, key=lambda row: STATUS_ORDER.get(row["status"], 0))
    for row in waiting:
        if row["fill_id"] is None and row["replaces"] is None:
            facts = (row[name] for name in ("date", "order_id", "symbol", "isin", "side", "shares"))
            row["fill_id"] = load.generate_id(*facts, row["price"] and row["price"].normalize())
    while True:
        refused = dict(each_row(waiting, lambda row: _store(load, row)))
        if len(refused) in (0, len({row["line"] for row in waiting})):
            return sorted(refused.items())
        waiting = [row for row in waiting if row["line"] in refused]


def _store(load: LoadContext, row: Row) -> None:
    owner, order = None, None
    if row["order_id"]:
        owner, order = find_order(load.connection, row["order_id"]) or (None, None)
        if order is None:
            raise InputError(
                f"no order has the id {row['order_id']}; for a trade without one, leave it blank"
            )
        if row["fund"] not in (None, owner):
            raise InputError(f"order {order.order_id} belongs to {owner}, not {row['fund']}")
    fund = load.fund(owner or row["fund"])
    if load.settings.fund(fund.name).execution is not Execution.MANUAL:
        raise InputError(
            f'{fund.name} is filled on paper; set execution = "manual" to book the broker\'s fills'
        )

    if row["status"] not in STATUS_ORDER:
        _book(load, fund, _read_fill(load, fund, row, order, None), order)
        return
    history = fill_history(load.connection, fund, row["replaces"] or row["fill_id"])
    if not history:
        raise InputError(
            f"fill {row['replaces'] or row['fill_id']} is {row['status']}, but has not been loaded"
        )
    if row["status"] == "cancelled":
        withdraw_fill(load.connection, fund, history[-1].origin, FillState.CANCELLED, load.load_id)
    else:
        _correct(load, fund, _read_fill(load, fund, row, order, history[-1].fill), history)


def _book(load: LoadContext, fund: FundRow, fill: Fill, order: Order | None) -> None:
    if history := fill_history(load.connection, fund, fill.fill_id):
        if not any(_same_trade(fill, report.fill) for report in history):
            known = history[-1].fill
            raise InputError(
                f"fill {fill.fill_id} was loaded as {known.shares} at {known.price} on {known.date} with "
                f"commission {known.commission}; to change it, send it with status `corrected`"
            )
        return
    _check_amounts(load, fill)
    for twin in fills_like(load.connection, fund, fill):
        if twin.fill_id.startswith(GENERATED) != fill.fill_id.startswith(GENERATED):
            raise InputError(f"it looks like fill {twin.fill_id} again, from another of the broker's reports")
    if order := order or _current_order(load, fund, fill):
        _check_against(load, fill, order, fill.fill_id)
        fill = replace(fill, order_id=order.order_id)
    report = FillReport(fill=fill, origin=fill.fill_id, state=FillState.BOOKED, correction=False)
    add_fill(load.connection, fund, report, load.load_id)


def _correct(load: LoadContext, fund: FundRow, fill: Fill, history: list[FillReport]) -> None:
    current = history[-1]
    if any(report.correction and _same_trade(fill, report.fill) for report in history):
        return
    if current.state is FillState.CANCELLED:
        raise InputError(f"fill {current.fill.fill_id} has been cancelled, so it cannot be corrected")
    if any(other.origin != current.origin for other in fill_history(load.connection, fund, fill.fill_id)):
        raise InputError(f"the id {fill.fill_id} already belongs to another trade")
    _check_amounts(load, fill)
    if fill.order_id and (found := find_order(load.connection, fill.order_id)):
        _check_against(load, fill, found[1], current.origin)
    withdraw_fill(load.connection, fund, current.origin, FillState.CORRECTED, load.load_id)
    add_fill(load.connection, fund, replace(current, fill=fill, correction=True), load.load_id)


def _read_fill(
    load: LoadContext, fund: FundRow, row: Row, order: Order | None, corrected: Fill | None
) -> Fill:
    """What a row leaves out comes from its order, or from the fill that it corrects."""
    if missing := [name for name in ("date", "shares", "price") if row[name] is None]:
        raise InputError(f"a fill needs its {' and '.join(missing)}")
    load.check_day(fund, row["date"], trading=True)
    currency = load.settings.market.currency
    if row["currency"] not in (None, currency):
        raise InputError(f"the trade is in {row['currency']}, and the books are in {currency}")
    known = order or corrected
    side = Side(row["side"]) if row["side"] else known.side if known else None
    if side is None:
        raise InputError("a fill without an order_id needs a side")
    return Fill(
        fill_id=row["fill_id"] or row["replaces"],
        order_id=known.order_id if known else None,
        date=row["date"],
        security_id=_security(load, row, order, corrected),
        side=side,
        shares=int(row["shares"]),
        price=row["price"],
        commission=_charge(row["commission"], corrected.commission if corrected else ZERO),
        fees=_charge(row["fees"], corrected.fees if corrected else ZERO),
    )


def _security(load: LoadContext, row: Row, order: Order | None, corrected: Fill | None) -> int:
    symbol, isin = row["symbol"], row["isin"]
    if (symbol or isin) and (
        identity := find_security(load.connection, row["date"], symbol=symbol, isin=isin)
    ):
        return identity
    if order and (not symbol or _letters(symbol) == _letters(order.symbol)):
        return order.security_id
    if corrected:
        return corrected.security_id
    if symbol or isin:
        raise InputError(f"{symbol or isin} is not a known security")
    raise InputError("a fill needs an order_id, a symbol or an isin")


def _current_order(load: LoadContext, fund: FundRow, fill: Fill) -> Order | None:
    """The order that was open for this security and side on the day of the fill."""
    order = latest_order(load.connection, fund, fill.security_id, fill.side, fill.date)
    if order is None:
        return None
    oldest = load.calendar(order.date, fill.date).before(fill.date, load.settings.fund(fund.name).order_days)
    return order if order.date >= oldest else None


def _check_amounts(load: LoadContext, fill: Fill) -> None:
    closes = recent_closes(load.connection, fill.security_id, fill.date)
    if closes and fill.order_id is None and not any(_near(fill.price, close) for close in closes):
        raise InputError(f"the security closed at about {closes[-1]}, and this fill is at {fill.price}")
    value, charges = cents(fill.shares * fill.price), fill.commission + fill.fees
    if charges > max(value / 2, LARGEST_MINIMUM_CHARGE):
        raise InputError(f"charges of {charges} are out of all proportion to a trade of {value}")


def _check_against(load: LoadContext, fill: Fill, order: Order, origin: str) -> None:
    what = f"order {order.order_id} is to {order.side} {order.shares} {order.symbol}"
    if (fill.security_id, fill.side) != (order.security_id, order.side):
        raise InputError(f"{what}, and this fill is for another security or side")
    if fill.date <= order.date:
        raise InputError(f"{what} after the close of {order.date}, so it cannot have filled on {fill.date}")
    if not _near(scale(fill.price, split_since(load.connection, order, fill.date)), order.reference_price):
        raise InputError(f"{what} at about {order.reference_price}, and this fill is at {fill.price}")
    counted = (fill, *fills_of(load.connection, order, without=origin))
    total = sum(each.shares / split_since(load.connection, order, each.date) for each in counted)
    if total > order.shares:
        raise InputError(f"{what}, and this fill would make it {float(total):g}; see `trackline adjust`")


def _near(price: Decimal, reference: Decimal) -> bool:
    return reference / PRICE_RANGE < price < reference * PRICE_RANGE


def _same_trade(new: Fill, old: Fill) -> bool:
    """A report without an order id is still the trade that was matched to one."""
    return new == replace(old, order_id=new.order_id and old.order_id)


def _charge(given: Decimal | None, earlier: Decimal) -> Decimal:
    return cents(given) if given is not None else earlier


def _letters(symbol: str) -> str:
    """Brokers write BRK.B as BRK B or BRK/B."""
    return "".join(filter(str.isalnum, symbol)).upper()
