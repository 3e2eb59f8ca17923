"""What the broker says of an order as a whole: its new id, its charges, its end."""

from dataclasses import replace

from db.books.fills import correct_trade, trades_of
from db.books.order_reports import add_charges, add_replacement, add_report, has_ended, replacements
from jobs.ingest.store.context import LoadContext
from jobs.ingest.store.fills.checks import check_charges, check_order_left
from jobs.ingest.store.fills.matching import Report
from jobs.ingest.store.fills.units import charged_in
from schemas.errors import InputError
from schemas.inputs import Status
from schemas.lifecycle import Ending, OrderReport
from schemas.money import ZERO, cents
from schemas.orders import Order

ENDINGS = {
    Status.ORDER_CANCELLED: Ending.CANCELLED,
    Status.REJECTED: Ending.REJECTED,
    Status.DONE_FOR_DAY: Ending.DONE_FOR_DAY,
    Status.EXPIRED: Ending.EXPIRED,
}


def store_replacement(load: LoadContext, report: Report) -> bool:
    row, order = report.row, _order(report)
    if row["new_order_id"] in (None, order.order_id):
        return False
    new = add_replacement(
        load.connection, order, row["order_id"], row["new_order_id"], row["date"], load.load_id
    )
    if new and has_ended(load.connection, order):
        load.note(
            f"order {order.order_id} was reported to have ended, and now to have been replaced by "
            f"{row['new_order_id']}; ask the broker whether that is still working"
        )
    return new


def store_ending(load: LoadContext, report: Report) -> bool:
    row, order = report.row, _order(report)
    check_order_left(load, report)
    replaced = replacements(load.connection, order)
    # A second id is either a replacement that the broker confirmed, or just that of a request.
    request = row["new_order_id"] not in (None, order.order_id, *replaced)
    subject = row["order_id"] if request else row["new_order_id"] or row["order_id"]
    if request and row["status"] == Status.REJECTED:
        load.note(
            f"the request {row['new_order_id']} was rejected, which does not end order {order.order_id}"
        )
        return False
    if subject in replaced.values():
        load.note(f"{subject} was replaced, so its end is not the end of order {order.order_id}")
        return False
    ending = OrderReport(
        order_id=order.order_id,
        date=row["date"],
        ending=ENDINGS[row["status"]],
        filled=row["filled"],
        reason=row["reason"] or "",
    )
    return add_report(load.connection, ending, load.load_id)


def store_charges(load: LoadContext, report: Report) -> bool:
    """Bring the charges on the order's fills to the broker's total, by correcting the last of them."""
    row, order, totals = report.row, _order(report), report.charges
    with load.connection.begin_nested():
        if not add_charges(load.connection, order, row["date"], row["fill_id"], totals, load.load_id):
            return False
        trades = [
            each for each in trades_of(load.connection, report.fund, order) if each.fill.date <= row["date"]
        ]
        that_day = [trade for trade in trades if trade.fill.date == row["date"]]
        if that_day and sum(trade.fill.shares for trade in that_day) == row["filled"]:
            trades = that_day  # this broker counts each day afresh
        fills = [trade.fill for trade in trades]
        if not fills and not any(totals.values()):
            return False
        booked = sum(fill.shares for fill in fills)
        waiting = f"these are the charges of order {order.order_id}, of which {booked} shares are booked"
        if not fills:
            raise InputError(f"{waiting}; load its fills")
        if row["filled"] not in (None, booked):
            load.doubt(f"{waiting} and not {row['filled']}; load its fills")
        check_charges(
            sum(map(abs, totals.values()), ZERO), cents(sum((f.shares * f.price for f in fills), ZERO))
        )

        fx = load.fx(report.fund, row["date"])
        theirs = charged_in(row, fx, order.security_id)
        if any(fill.charged_in != theirs and (fill.commission or fill.fees) for fill in fills):
            raise InputError(
                f"the fills of order {order.order_id} bear charges in another currency than these"
            )

        last = trades[-1]
        rest = {
            name: total - sum(getattr(fill, name) for fill in fills[:-1]) for name, total in totals.items()
        }
        commission, fees = rest.get("commission", last.fill.commission), rest.get("fees", last.fill.fees)
        # Fees that come back count as a rebate.
        fill = replace(
            last.fill, commission=commission + min(fees, ZERO), fees=max(fees, ZERO), charged_in=theirs
        )
        if fill != last.fill:
            version = replace(last.versions[-1], fill=fill, correction=True)
            correct_trade(load.connection, report.fund, last, version, load.load_id)
        if len({each.date for each in fills}) > 1:
            load.note(
                f"took the charges of order {order.order_id} for those of all its days to {row['date']}"
            )
    return True


def _order(report: Report) -> Order:
    row, order = report.row, report.order
    if order is None:
        raise InputError(f"no order has the id {row['order_id']}")
    if report.security_id != order.security_id or row["side"] not in (None, order.side):
        raise InputError(f"order {order.order_id} is to {order.side} {order.symbol}, and this row is not")
    if row["date"] < order.date:
        raise InputError(f"order {order.order_id} was only decided on {order.date}")
    return order
