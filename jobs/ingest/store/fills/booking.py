"""A new fill: it is booked once, however often it is reported."""

from dataclasses import replace

from db.books.fills import Trade, Version, add_trade, correct_trade, name_trade, trades_named, trades_on
from jobs.ingest.store.context import LoadContext
from jobs.ingest.store.fills.checks import TOTAL, check_against, check_amounts, check_order_left, check_twins
from jobs.ingest.store.fills.matching import Report, likely_order, read_fill
from jobs.ingest.store.routing import account_of
from schemas.books import Fill
from schemas.errors import InputError
from schemas.inputs import Dialect


def book(load: LoadContext, report: Report) -> bool:
    """Returns whether the fill is new."""
    fill, fund, row = read_fill(load, report), report.fund, report.row
    if is_known(load, report, fill):
        return False
    check_order_left(load, report)
    check_amounts(load, fill)
    for trade in trades_named(load.connection, fund, fill.fill_id, row["trade_id"]):
        if _is_changed_repeat(load, report, fill, trade):
            return _overwrite(load, report, trade)
    check_twins(load, fund, fill)
    if order := report.order or likely_order(load, fund, fill):
        check_against(load, fund, fill, order)
        fill = replace(fill, order_id=order.order_id)
    version = Version(fill=fill, trade_id=row["trade_id"], account=account_of(row))
    add_trade(load.connection, fund, version, load.load_id)
    return True


def is_known(load: LoadContext, report: Report, fill: Fill) -> bool:
    """Whether this very report has been booked, whatever has become of its trade since."""
    trade_id = report.row["trade_id"]
    for trade in trades_named(load.connection, report.fund, fill.fill_id, trade_id):
        if any(says_the_same(report, fill, version.fill) for version in trade.versions):
            if trade_id:
                name_trade(load.connection, report.fund, trade, trade_id)
            return True
    if not fill.fill_id.endswith(TOTAL):
        return False
    that_day = trades_on(load.connection, report.fund, fill.date, fill.security_id)
    parts = (each for each in that_day if each.stands and not each.origin.endswith(TOTAL))
    return sum(each.fill.shares for each in parts if each.fill.side is fill.side) == fill.shares


def says_the_same(report: Report, new: Fill, old: Fill) -> bool:
    """Ids apart. A report that leaves out the order or a charge does not contradict it."""
    facts = (
        "date",
        "security_id",
        "side",
        "shares",
        "price",
        *report.charges,
        *["fx_rate"] * bool(new.fx_rate),
    )
    return new.order_id in (None, old.order_id) and all(
        getattr(new, name) == getattr(old, name) for name in facts
    )


def _is_changed_repeat(load: LoadContext, report: Report, fill: Fill, trade: Trade) -> bool:
    """Judge a fill whose id a trade has already. True if an operator says that it is that trade."""
    known, dialect = trade.fill, report.row["dialect"]
    alike = (known.security_id, known.side) == (fill.security_id, fill.side)
    what = f"fill {fill.fill_id} was loaded as {known.shares} at {known.price} on {known.date}"
    if all(version.fill.date != fill.date for version in trade.versions):
        # FIX lets ids start afresh each day. Elsewhere this may as well be the same trade, with a new date.
        if alike and trade.stands and dialect != Dialect.FIX:
            load.doubt(
                f"{what}; to change it, send it with status `corrected`, or accept it as a second trade"
            )
        return False
    if not trade.stands:
        if dialect != Dialect.FLEX:  # which corrects a trade by cancelling it and booking it again
            load.doubt(f"{what}, and then cancelled; accept it if it has been booked again")
        return False
    reason = f"{what} with commission {known.commission}; to change it, send it with status `corrected`"
    if not alike:
        raise InputError(reason)
    load.doubt(f"{reason}, or accept it")
    return True


def _overwrite(load: LoadContext, report: Report, trade: Trade) -> bool:
    fill = replace(read_fill(load, report, trade.fill), fill_id=trade.fill.fill_id)
    if report.order:
        check_against(load, report.fund, fill, report.order, trade)
    version = replace(trade.versions[-1], fill=fill, correction=True)
    correct_trade(load.connection, report.fund, trade, version, load.load_id)
    return True
