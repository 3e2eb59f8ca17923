"""Reading a log of ExecutionReports as rows of fills."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from jobs.brokers.fix.messages import ISIN_SOURCE, SIDES, Message, number, pieces, salvage
from jobs.text import printable
from schemas.inputs import Dialect, Status
from schemas.money import ZERO, cents, in_major, major, unit_of

Fields = dict[str, object]

# ExecType (150); then ExecTransType (20), with which FIX 4.2 says the same of its fills, 150=1 and 150=2.
TRADES = {"F": Status.NEW, "G": Status.CORRECTED, "H": Status.CANCELLED}
OLD_TRADES = {"0": Status.NEW, "2": Status.CORRECTED, "1": Status.CANCELLED}
# ExecType (150) and OrdStatus (39) share these codes.
FILLED, REPLACED, CALCULATED = "2", "5", "B"
ENDINGS = {
    "3": Status.DONE_FOR_DAY,
    "4": Status.ORDER_CANCELLED,
    "8": Status.REJECTED,
    CALCULATED: Status.DONE_FOR_DAY,
    "C": Status.EXPIRED,
}
# OrdRejReason (103): an unknown order, and two kinds of duplicate. They leave the order as it was.
REQUEST_REJECTED = ("5", "6", "7")
SALVAGED = {"fill_id": 17, "order_id": 11, "account": 1, "symbol": 55, "shares": 32, "price": 31, "date": 75}


@dataclass
class Log:
    rows: list[tuple[int, Fields]] = field(default_factory=list)
    """Each with its line. One message may report a trade, the order's charges and the order's end."""
    refused: list[tuple[int, str, dict[str, str]]] = field(default_factory=list)
    """The line, the reason, and what can still be made out."""
    passed_over: int = 0
    """Heartbeats, acknowledgements and the like."""


def read_execution_reports(content: bytes) -> Log:
    log = Log()
    for line, text in pieces(content):
        try:
            rows = _rows(Message(text))
        except ValueError as fault:
            log.refused.append((line, str(fault), _remains(text)))
        else:
            log.rows += [(line, row) for row in rows]
            log.passed_over += not rows
    return log


def _remains(text: bytes) -> dict[str, str]:
    cells = {name: salvage(text, tag) for name, tag in SALVAGED.items()}
    cells["side"] = SIDES.get(salvage(text, 54) or "")
    # Tomorrow's log may have the same name, and another damaged message on the same line.
    cells["digest"] = hashlib.sha256(text).hexdigest()[:12]
    return {name: str(cell) for name, cell in cells.items() if cell}


def _rows(message: Message) -> list[Fields]:
    news = list(_news(message)) if message.text(35) == "8" else []
    if not news:
        return []
    side = message.text(54)
    if side is not None and side not in SIDES:
        raise ValueError(f"Side (54) is {side}; a fund only buys (1) and sells (2)")
    symbol = ".".join(filter(None, (message.text(55), message.text(65))))
    shared = {
        "dialect": Dialect.FIX,
        "account": message.text(1),
        "order_id": message.text(41) or message.text(11),
        "new_order_id": message.text(11) if message.text(41) not in (None, message.text(11)) else None,
        "symbol": symbol if symbol not in ("", "[N/A]") else None,
        "isin": message.text(48) if message.text(22) == ISIN_SOURCE else None,
        "side": SIDES.get(side or ""),
        "currency": message.text(15),
    }
    return [shared | row for row in news]


def _news(message: Message) -> Iterator[Fields]:
    execution, transaction = message.text(150), message.text(20)
    old_style = execution in ("1", "2") or (transaction in ("1", "2") and execution != CALCULATED)
    trade = OLD_TRADES.get(transaction or "0") if old_style else TRADES.get(execution or "")
    if trade:
        yield _trade(message, trade)
    if not (message.text(11) or message.text(41)):
        return
    if execution == REPLACED:
        if message.text(41) and message.text(11):
            yield {"status": Status.REPLACED, "date": _report_date(message)}
        return
    if execution == CALCULATED and (message.text(12) or message.texts(137)):
        yield {
            "status": Status.CALCULATED,
            "fill_id": message.required(17, "ExecID"),
            **_progress(message),
            **_charges(message, (14, "CumQty"), (6, "AvgPx")),
        }
    if ending := _ending(message):
        yield {"status": ending, "reason": printable(message.text(58) or ""), **_progress(message)}


def _ending(message: Message) -> Status | None:
    """OrdStatus has the last word: a request may be rejected, or pending, while its order lives on."""
    state = message.text(39)
    if message.text(103) in REQUEST_REJECTED:
        return None
    return ENDINGS.get((message.text(150) if state in (None, FILLED) else state) or "")


def _progress(message: Message) -> Fields:
    filled = message.number(14, "CumQty") if message.text(14) else None
    return {"date": _report_date(message), "filled": filled}


def _trade(message: Message, status: Status) -> Fields:
    trade: Fields = {
        "status": status,
        "fill_id": message.required(17, "ExecID"),
        "replaces": None if status is Status.NEW else message.required(19, "ExecRefID"),
        "date": _date(message, 75, 60),
        "dated_by": None if message.text(75) else "report",
    }
    if status is Status.CANCELLED:
        # These only help to tell which fill is meant.
        return trade | {"shares": message.text(32), "price": message.text(31)}
    shares, price = message.number(32, "LastQty"), message.number(31, "LastPx")
    if not (shares > 0 and shares % 1 == 0 and price > 0):
        raise ValueError(
            f"a fill needs a whole number of shares and a price above zero, not {shares} at {price}"
        )
    charges = _charges(message, (32, "LastQty"), (31, "LastPx"))
    return trade | {"shares": int(shares), "price": price} | charges | _conversion(message)


def _conversion(message: Message) -> Fields:
    """The broker's rate, if the trade settles in another currency than its own."""
    if not message.text(155) or major(unit_of(message.text(120) or "")) in (
        "",
        major(unit_of(message.text(15) or "")),
    ):
        return {}
    if (rate := message.number(155, "SettlCurrFxRate")) <= 0:
        raise ValueError("SettlCurrFxRate (155) must be above zero")
    return {"fx_rate": round(1 / rate, 12) if message.text(156) == "D" else rate}


def _charges(message: Message, shares: tuple[int, str], price: tuple[int, str]) -> Fields:
    """The commission, the fees and any rebate, on the shares and the price in those fields."""
    currency, of_value = unit_of(message.text(15) or ""), message.text(13) == "2"
    commission_unit = currency if of_value else unit_of(message.text(479) or currency)
    fee_units = {unit_of(each) for each in message.texts(138)}
    if len(message.texts(138)) < len(message.texts(137)):
        fee_units.add(currency)
    stated = fee_units | ({commission_unit} if message.text(12) else set())
    if len(fee_units) > 1 or len({major(each) for each in stated if each}) > 1:
        raise ValueError("one charge is in another currency than the rest: load the fill from a table")
    # Charges in the unit of the price stay in it. Others are given in their currency.
    own = max(stated - {currency}, default=None)
    commission_scale, fee_scale = (
        in_major(each) if own else 1 for each in (commission_unit, max(fee_units, default=""))
    )
    if set(message.texts(891)) - {"0"}:
        raise ValueError("MiscFeeBasis (891) must be absolute (0)")
    charges = {}
    if message.text(12):
        basis = message.text(13) or "3"
        if basis not in ("1", "2", "3"):
            raise ValueError("CommType (13) must be per share (1), a fraction of value (2) or absolute (3)")
        units = (
            1 if basis == "3" else message.number(*shares) * (message.number(*price) if basis == "2" else 1)
        )
        charges["commission"] = cents(message.number(12, "Commission") * units * commission_scale)
    if fees := [number(fee, "MiscFeeAmt (137)") for fee in message.texts(137)]:
        charges["fees"] = cents(sum(fees, Decimal(0)) * fee_scale)
    rebate = -sum(amount for amount in charges.values() if amount < 0)
    found: Fields = {name: max(ZERO, amount) for name, amount in charges.items()}
    return found | {"rebate": rebate or None} | ({"commission_currency": major(own)} if own else {})


def _report_date(message: Message) -> date:
    """A resend has a new SendingTime (52), and keeps the first in OrigSendingTime (122)."""
    return _date(message, 75, 60, 122, 52)


def _date(message: Message, *tags: int) -> date:
    text = next(filter(None, map(message.text, tags)), "")
    try:
        return date.fromisoformat(text[:8])
    except ValueError:
        raise ValueError(f"TradeDate (75) or TransactTime (60) must begin YYYYMMDD, not {text!r}") from None
