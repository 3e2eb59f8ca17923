"""The files that a rebalance is sent in. Their bytes depend on the rebalance and the settings alone."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from jobs.fix import new_order_messages
from jobs.ticket import ticket
from schemas.money import CENT, cents
from schemas.orders import Order, Rebalance, Side
from schemas.settings.trading import FileSettings

__all__ = ["render", "ticket"]

NATIVE_HEADER = (
    "order_id,symbol,side,shares,reference_price,estimated_commission,estimated_slippage,"
    "estimated_fees,value,currency,trade_date,isin,name"
)
BASKET_HEADER = (
    "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType,LmtPrice,"
    "BasketTag,Account,OrderRef"
)
BASKET_ORDER_TYPES = {"market_on_close": "MOC", "market": "MKT", "limit": "LMT"}
SHARE_CLASS = re.compile(r"([A-Z]+)[./-]([A-Z])")
FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")  # noqa: RUF001 - some spreadsheets run the wide forms too
SUB_PENNY = Decimal("0.0001")


def render(rebalance: Rebalance, files: FileSettings, currency: str) -> dict[str, bytes]:
    """The content of each file, by its name."""
    stem = rebalance.date.isoformat()
    orders = sorted(rebalance.orders, key=lambda order: order.side is Side.BUY)
    limits = [_limit_price(order, files) for order in orders]
    contents = {f"{stem}.csv": _csv(NATIVE_HEADER, (_native_row(o, rebalance, currency) for o in orders))}
    if "ticket" in files.formats:
        contents[f"{stem}.txt"] = ticket(rebalance, currency).encode()
    if "basket" in files.formats:
        tag = f"{rebalance.fund}-{stem}"
        rows = (_basket_row(o, limit, tag, files, currency) for o, limit in zip(orders, limits, strict=True))
        contents[f"{stem}.basket.csv"] = _csv(BASKET_HEADER, rows)
    if "fix" in files.formats:
        contents[f"{stem}.fix"] = new_order_messages(orders, limits, rebalance.trade_date, files, currency)
    return contents


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if FORMULA.match(cell) else cell


def _native_row(order: Order, rebalance: Rebalance, currency: str) -> Sequence[object]:
    return (
        order.order_id,
        order.symbol,
        order.side,
        order.shares,
        _price(order.reference_price),
        cents(order.estimated_commission),
        cents(order.estimated_slippage),
        cents(order.estimated_fees),
        cents(order.shares * order.reference_price),
        currency,
        rebalance.trade_date,
        order.isin,
        order.name,
    )


def _basket_row(
    order: Order, limit: Decimal | None, tag: str, files: FileSettings, currency: str
) -> Sequence[object]:
    # Outside the United States a suffix names the exchange, as in VOD.L, and not a class of share.
    share_class = SHARE_CLASS.fullmatch(order.symbol) if currency == "USD" else None
    return (
        order.side,
        order.shares,
        " ".join(share_class.groups()) if share_class else order.symbol,
        "STK",
        files.exchange,
        currency,
        "DAY",
        BASKET_ORDER_TYPES[files.order_type],
        limit,
        tag,
        files.account,
        order.order_id,
    )


def _limit_price(order: Order, files: FileSettings) -> Decimal | None:
    """The worst price to accept, rounded in the fund's favour to a price that can be quoted."""
    if files.order_type != "limit":
        return None
    price = order.reference_price * (1 + order.side.sign * files.limit_offset)
    tick = CENT if price >= 1 else SUB_PENNY
    return max(price.quantize(tick, ROUND_FLOOR if order.side is Side.BUY else ROUND_CEILING), tick)


def _price(price: Decimal) -> str:
    """One spelling for each price, however many zeros the database added to it."""
    return f"{cents(price) if price == cents(price) else price.normalize():f}"


def _csv(header: str, rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header.split(","))
    for row in rows:
        writer.writerow(
            re.sub(r"[\r\n]+", " ", as_text(cell)) if isinstance(cell, str) else cell for cell in row
        )
    return text.getvalue().encode()
