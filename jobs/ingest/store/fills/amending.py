"""Corrections and busts: which trade each means, and whether it is news."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from db.books.fills import Trade, correct_trade, name_trade, trades_named, trades_on, withdraw_trade
from db.books.order_reports import orders_named
from jobs.ingest.store.context import GENERATED, LoadContext, Row
from jobs.ingest.store.fills.booking import book, is_known, says_the_same
from jobs.ingest.store.fills.checks import TOTAL, check_against, check_amounts, check_order_left
from jobs.ingest.store.fills.matching import Report, no_such_security, read_fill
from schemas.books import Fill, FillState
from schemas.errors import InputError
from schemas.inputs import Dialect, Status


def amended_id(row: Row) -> str | None:
    name: str | None = row["replaces"] or row["fill_id"]
    return name


def cancel(load: LoadContext, report: Report) -> bool:
    trade = amended_trade(load, report)
    if not trade.stands:
        return False
    if report.known is None and trade.fill.order_id:
        check_order_left(load, report)
    if report.row["dialect"] == Dialect.FLEX and report.row["replaces"]:
        name_trade(load.connection, report.fund, trade, report.row["replaces"])
    withdraw_trade(load.connection, report.fund, trade, FillState.CANCELLED, load.load_id)
    return True


def rebook(load: LoadContext, report: Report) -> bool:
    """Interactive Brokers corrects a trade by booking another, and may cancel the first before or after."""
    fill = read_fill(load, report)
    if is_known(load, report, fill):
        return False
    trade = amended_trade(load, report)
    if trade.fill.side is not fill.side:
        raise InputError(
            f"it amends fill {trade.fill.fill_id} from the other side; if it is a bust, mark it so"
        )
    with load.connection.begin_nested():
        withdraw_trade(load.connection, report.fund, trade, FillState.CORRECTED, load.load_id)
        return book(load, report)


class Corrections:
    """The corrections in one file. The rest of it helps to tell one without its own id from a resend."""

    def __init__(self, load: LoadContext, rows: Sequence[Row]) -> None:
        self._load = load
        self._originals = {_subject(row) for row in rows if row["status"] == Status.NEW}
        corrections = [row for row in rows if row["status"] == Status.CORRECTED]
        self._last = {_subject(row): row for row in corrections}
        self._copies = Counter(map(_content, corrections))
        self._corrected: set[tuple[int, str, int]] = set()

    def apply(self, report: Report) -> bool:
        load, fund, trade = self._load, report.fund, amended_trade(self._load, report)
        fill = read_fill(load, report, trade.fill)
        if self._is_resend(report, fill, trade):
            return False
        if not trade.stands:
            raise InputError(f"fill {trade.fill.fill_id} has been cancelled, so it cannot be corrected")
        self._check_turn(report, trade)
        for other in trades_named(load.connection, fund, fill.fill_id):
            if other != trade and other.stands and other.fill.date == fill.date:
                raise InputError(f"the id {fill.fill_id} already belongs to another trade on {fill.date}")
        if fill.order_id != trade.fill.order_id or (fill.order_id and report.known is None):
            check_order_left(load, report)
        check_amounts(load, fill)
        for known in orders_named(load.connection, fill.order_id, fill.date) if fill.order_id else ():
            check_against(load, fund, fill, known.order, trade)
        if _earlier_copies(report, fill, trade):
            load.note(
                f"fill {fill.fill_id} is corrected back to {fill.shares} at {fill.price}; if that was only "
                f"a resend, load the correction to {trade.fill.shares} at {trade.fill.price} again"
            )
        version = replace(trade.versions[-1], fill=fill, correction=True)
        correct_trade(load.connection, fund, trade, version, load.load_id)
        self._corrected.add((fund.id, *trade.key))
        return True

    def _is_resend(self, report: Report, fill: Fill, trade: Trade) -> bool:
        row, current = report.row, trade.fill
        if fill.fill_id == current.fill_id and says_the_same(report, fill, current):
            return True
        copies = _earlier_copies(report, fill, trade)
        if not copies:
            return False
        namesakes = [each.fill for each in trade.versions if each.fill.fill_id == fill.fill_id]
        own_id = (
            fill.fill_id != amended_id(row) and len({(each.shares, each.price) for each in namesakes}) == 1
        )
        if own_id or not trade.stands or self._last[_subject(row)] is not row:
            return True
        # A file with the fill itself tells the story from its start, so only a further copy is news.
        if _subject(row) in self._originals and self._copies[_content(row)] <= copies:
            self._load.note(
                f"took the correction of fill {fill.fill_id} to {fill.shares} at {fill.price} for a resend, "
                f"so {current.shares} at {current.price} stands; if it is new, load it without the fill"
            )
            return True
        return False

    def _check_turn(self, report: Report, trade: Trade) -> None:
        """A correction that has waited in quarantine must not undo one that came after it."""
        row = report.row
        overtaken = trade.versions[-1].correction and trade.load_id > row.get("held_since", trade.load_id)
        follows = row["replaces"] == trade.fill.fill_id != row["fill_id"] and row["fill_id"]
        if overtaken and not follows and (report.fund.id, *trade.key) not in self._corrected:
            self._load.doubt(
                f"fill {trade.origin} has been corrected since; accept this only if it is the later"
            )


def _earlier_copies(report: Report, fill: Fill, trade: Trade) -> int:
    alike = (each for each in trade.versions if each.correction and each.fill.fill_id == fill.fill_id)
    return sum(says_the_same(report, fill, each.fill) for each in alike)


def _subject(row: Row) -> tuple[object, ...]:
    return row["fund"], row["account"], row["date"], amended_id(row)


def _content(row: Row) -> tuple[object, ...]:
    return *_subject(row), *(row[name] for name in ("shares", "price", "commission", "fees", "rebate"))


def amended_trade(load: LoadContext, report: Report) -> Trade:
    """An id may have been used on several days, so the rest of the row must bear the trade out."""
    row, name = report.row, amended_id(report.row)
    bust = row["status"] == Status.CANCELLED
    if bust and report.security_id is None and (row["symbol"] or row["isin"]):
        raise InputError(no_such_security(row))
    named = trades_named(load.connection, report.fund, name)
    found = [trade for trade in named if _could_mean(report, trade)] or _by_values(load, report)
    if not (found or bust or row["dialect"]):
        # It may be the very security or order that is being corrected.
        found = [trade for trade in named if trade.fill.date == row["date"]]
    if not found:
        raise InputError(f"fill {name} is {row['status']}, but has not been loaded")
    if bust:
        found = _prefer(found, lambda trade: _has_amounts(row, trade))
    found = _prefer(found, lambda trade: any(each.fill.date == row["date"] for each in trade.versions))
    if len({trade.fill.date for trade in found}) > 1:
        days = " and ".join(str(trade.fill.date) for trade in found)
        raise InputError(f"there are fills {name} on {days}; give the trade date of the one that is meant")
    # One day's trades share an id only when a bust has been followed by a new booking.
    chosen = _prefer(found, lambda trade: trade.stands != bust)[-1]
    if bust and not chosen.stands and any(trade.stands for trade in found):
        load.note(f"took the bust of fill {name} for a resend, so the fill that was booked after it stands")
    return chosen


def _could_mean(report: Report, trade: Trade) -> bool:
    row, fills = report.row, [version.fill for version in trade.versions]
    if report.security_id not in (None, *(fill.security_id for fill in fills)):
        return False
    if report.order and trade.fill.order_id and all(fill.order_id != report.order.order_id for fill in fills):
        return False
    if any(fill.date == row["date"] for fill in fills):
        return True
    if row["status"] == Status.CANCELLED:
        return fills[0].date < row["date"] and _has_amounts(row, trade)
    # In FIX another TradeDate is another day's id. Elsewhere it is the date that is being corrected.
    return bool(
        row["dialect"] != Dialect.FIX or (row["dated_by"] == "report" and fills[0].date < row["date"])
    )


def _by_values(load: LoadContext, report: Report) -> list[Trade]:
    """The trade of a bust that names none, or that names it by an id which its own report lacked."""
    row, name = report.row, amended_id(report.row) or ""
    if not (row["status"] == Status.CANCELLED and report.security_id and row["shares"] and row["price"]):
        return []
    alike = [
        trade
        for trade in trades_on(load.connection, report.fund, row["date"], report.security_id)
        if row["side"] in (None, trade.fill.side) and _has_amounts(row, trade) and _could_mean(report, trade)
    ]
    if name.startswith(GENERATED):
        number = name.removesuffix(TOTAL).rpartition("-")[2]  # the second such bust means the second twin
        return alike[int(number) - 1 : int(number)] if number.isdecimal() else []
    unnamed = [trade for trade in alike if trade.stands and not trade.versions[-1].trade_id]
    if row["dialect"] != Dialect.FLEX or not unnamed:
        return []
    load.note(
        f"took the bust of trade {name} for that of fill {unnamed[0].fill.fill_id}, whose values it has"
    )
    return unnamed[:1]


def _has_amounts(row: Row, trade: Trade) -> bool:
    return any(
        row["shares"] in (None, each.fill.shares) and row["price"] in (None, each.fill.price)
        for each in trade.versions
    )


def _prefer(trades: list[Trade], test: Callable[[Trade], bool]) -> list[Trade]:
    return list(filter(test, trades)) or trades
