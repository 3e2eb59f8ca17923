"""Writing orders as NewOrderSingle messages."""

import re
from collections.abc import Sequence
from decimal import Decimal

import simplefix

from jobs.brokers.fix.messages import ISIN_SOURCE, SIDES
from jobs.brokers.lines import Line
from schemas.errors import DeliveryError
from schemas.money import ONE, in_major, major
from schemas.settings.trading import FileSettings
from service.market.listings.exchanges import reuters_suffix

SIDE_CODES = {side: code for code, side in SIDES.items()}
AUTOMATED = "1"
SECURITY_EXCHANGE = b"207"
# OrdType (40) and TimeInForce (59). "At the close" is a type of order in 4.2, and a time in force in 4.4.
ORDER_TYPES = {
    "4.2": {"market_on_close": ("5", "0"), "market": ("1", "0"), "limit": ("2", "0")},
    "4.4": {"market_on_close": ("1", "7"), "market": ("1", "0"), "limit": ("2", "0")},
}
# Tools that pass messages on as text take a bar or ^A for SOH.
PRINTABLE_DELIMITER = re.compile(r"[|=]|\^A")


def new_order_messages(lines: Sequence[Line], files: FileSettings) -> bytes:
    """One message on each line. The engine that sends them stamps its own numbers and times."""
    order_type, time_in_force = ORDER_TYPES[files.fix_version][files.order_type]
    messages = []
    for number, line in enumerate(lines, start=1):
        order, trade_date, (limit, currency) = line.order, line.trade_date, _priced(line, files)
        timestamp = f"{trade_date:%Y%m%d}-00:00:00"
        fields = {
            simplefix.TAG_BEGINSTRING: f"FIX.{files.fix_version}",
            simplefix.TAG_MSGTYPE: "D",
            simplefix.TAG_SENDER_COMPID: files.sender,
            simplefix.TAG_TARGET_COMPID: files.target,
            simplefix.TAG_MSGSEQNUM: number,
            simplefix.TAG_SENDING_TIME: timestamp,
            simplefix.TAG_CLORDID: order.order_id,
            simplefix.TAG_TRADEDATE: None if files.fix_version == "4.2" else f"{trade_date:%Y%m%d}",
            simplefix.TAG_ACCOUNT: files.account,
            simplefix.TAG_HANDLINST: AUTOMATED,
            simplefix.TAG_SYMBOL: line.broker_symbol or order.symbol,
            simplefix.TAG_SECURITY_ID: order.isin,
            simplefix.TAG_SECURITYIDSOURCE: ISIN_SOURCE if order.isin else None,
            SECURITY_EXCHANGE: _exchange(line, files),
            simplefix.TAG_SIDE: SIDE_CODES[order.side],
            simplefix.TAG_TRANSACTTIME: timestamp,
            simplefix.TAG_ORDERQTY: order.shares,
            simplefix.TAG_ORDTYPE: order_type,
            simplefix.TAG_PRICE: limit,
            simplefix.TAG_CURRENCY: currency,
            simplefix.TAG_TIMEINFORCE: time_in_force,
        }
        message = simplefix.FixMessage()
        for tag, value in fields.items():
            if not str(value).isprintable() or PRINTABLE_DELIMITER.search(str(value)):
                raise DeliveryError(
                    f"order {order.order_id}: FIX cannot carry {value!r} in tag {int(tag)}; rename it"
                )
            if value is not None:
                message.append_pair(tag, str(value))
        messages.append(message.encode() + b"\n")
    return b"".join(messages)


def _priced(line: Line, files: FileSettings) -> tuple[Decimal | None, str]:
    if files.fix_minor_units == "marked":
        return line.limit, line.unit
    scale = in_major(line.unit) if files.fix_minor_units == "converted" else ONE
    return line.limit and line.limit * scale, major(line.unit)


def _exchange(line: Line, files: FileSettings) -> str | None:
    return line.exchange and (reuters_suffix(line.exchange) if files.fix_version == "4.2" else line.exchange)
