"""Orders in their life cycle: what is stored about each, and its moves."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    any_,
    bindparam,
    exists,
    func,
    select,
    text,
    union,
)

from db.books.funds import FundRow
from db.books.rows import FUND, shared_columns
from db.market.actions import splits_after
from db.tables.accounts import fills
from db.tables.orders import order_reports, orders, rebalances
from schemas.books import FillState
from schemas.lifecycle import CLOSED, Move, OrderRecord, OrderReport, OrderState
from schemas.orders import Order, Outcome, Reason, Side

_IDS = any_(bindparam("ids"))
_ORDERS = (
    select(orders, func.coalesce(orders.c.trade_date, rebalances.c.trade_date).label("trades_on"))
    .join_from(orders, rebalances)
    .where(orders.c.fund_id == FUND)
    .order_by(orders.c.order_id)
)
# Spelt out, so that the planner can match the partial indexes whatever the parameters.
IS_LIVE = text("orders.closed_on IS NULL AND orders.state <> 'simulated'")
MAY_BE_UNFILLED = text(
    "orders.closed_on IS NOT NULL AND orders.cancelled_on IS NULL "
    "AND orders.settled_by IS DISTINCT FROM 'fills'"
)
_LIVE = _ORDERS.where(IS_LIVE)
_STATES = select(orders.c.order_id, orders.c.state).where(orders.c.order_id == _IDS)
_MOVE = orders.update().where(orders.c.order_id == bindparam("moved"))
_REPORTS = select(order_reports).where(order_reports.c.order_id == _IDS).order_by(order_reports.c.id)
_FILLS = select(fills).where(fills.c.order_id == _IDS)
_OTHER_TRADES = text("""
    SELECT security_id, date, shares FROM trackline.transfers
    WHERE fund_id = :fund AND date > :after AND kind = 'adjustment' AND shares <> 0
    UNION ALL
    SELECT security_id, date, CASE side WHEN 'BUY' THEN shares ELSE -shares END FROM trackline.fills
    WHERE fund_id = :fund AND date > :after AND order_id IS NULL AND state = 'booked'
""")


def _not_superseded() -> list[ColumnElement[bool]]:
    later_order, later = orders.alias("later_order"), rebalances.alias("later")
    partial = [reason for reason in Reason if reason.partial]
    return [
        ~exists().where(
            later_order.c.fund_id == orders.c.fund_id,
            later_order.c.security_id == orders.c.security_id,
            later_order.c.date > orders.c.date,
        ),
        ~exists().where(
            later.c.fund_id == orders.c.fund_id,
            later.c.date > orders.c.closed_on,
            later.c.outcome != Outcome.BLOCKED,
            later.c.reason.not_in([*partial, Reason.RESEND]),
        ),
        # Sales for cash or for a cure are made again by their own trigger, for as long as it holds.
        (orders.c.side == Side.BUY) | rebalances.c.reason.not_in([*partial, Reason.FULL_REDEMPTION]),
    ]


_UNFILLED = _ORDERS.where(MAY_BE_UNFILLED, *_not_superseded())


def live_orders(connection: Connection, fund: FundRow) -> list[OrderRecord]:
    """Those that have yet to leave, and those that have left and are unsettled."""
    return _records(connection, fund, _LIVE)


def unfilled_orders(connection: Connection, fund: FundRow) -> list[OrderRecord]:
    """Those that closed without all their fills, unless cancelled or overtaken by a later decision."""
    return _records(connection, fund, _UNFILLED)


def settled_orders_with_news(connection: Connection, fund: FundRow) -> list[OrderRecord]:
    """Those with a fill or a report in a load that the fund has not seen."""
    mentioned = union(
        select(fills.c.order_id).where(fills.c.fund_id == FUND, fills.c.load_id > fund.seen_load),
        select(order_reports.c.order_id).where(order_reports.c.load_id > fund.seen_load),
    )
    return _records(
        connection,
        fund,
        _ORDERS.where(orders.c.state == OrderState.SETTLED, orders.c.order_id.in_(mentioned)),
    )


def funds_with_loose_ends(connection: Connection) -> set[int]:
    """The funds that have live or unfilled orders."""
    unfilled = (
        select(orders.c.fund_id).join_from(orders, rebalances).where(MAY_BE_UNFILLED, *_not_superseded())
    )
    return set(connection.scalars(union(select(orders.c.fund_id).where(IS_LIVE), unfilled)))


def states_of(connection: Connection, order_ids: Collection[str]) -> dict[str, OrderState]:
    rows = connection.execute(_STATES, {"ids": list(order_ids)}) if order_ids else ()
    return {row.order_id: row.state for row in rows}


def states_on(connection: Connection, fund: FundRow, day: date) -> set[OrderState]:
    """The states of one rebalance's orders."""
    return set(
        connection.scalars(select(orders.c.state).where(orders.c.fund_id == fund.id, orders.c.date == day))
    )


def move_orders(connection: Connection, fund: FundRow, moves: Iterable[Move]) -> None:
    """Postgres refuses a move that the life cycle does not have."""
    rows = [
        {
            "moved": move.order_id,
            "state": move.state,
            "settled_by": move.settled_by,
            "state_reason": move.reason or None,
            "closed_on": fund.last_day if move.state in CLOSED else None,
        }
        for move in moves
    ]
    if rows:
        connection.execute(_MOVE, rows)


def move_day(connection: Connection, fund: FundRow, day: date, old: OrderState, new: OrderState) -> None:
    """Move those orders of one rebalance that are in the state `old`, on their way out."""
    own = orders.c.fund_id == fund.id, orders.c.date == day, orders.c.state == old
    connection.execute(orders.update().where(*own).values(state=new))


def record_terms(
    connection: Connection, fund: FundRow, day: date, sent: Sequence[Order], notes: Sequence[str]
) -> None:
    """Keep what the file says, wherever that is not what was decided."""
    own = rebalances.c.fund_id == fund.id, rebalances.c.date == day
    changed = rebalances.update().where(*own, rebalances.c.sent_notes.is_distinct_from(tuple(notes) or None))
    connection.execute(changed.values(sent_notes=tuple(notes) or None))
    terms: dict[str, ColumnElement[Any]] = {
        "sent_symbol": func.nullif(bindparam("new_symbol", type_=orders.c.symbol.type), orders.c.symbol),
        "sent_shares": func.nullif(bindparam("new_shares", type_=orders.c.shares.type), orders.c.shares),
        "sent_price": func.nullif(
            bindparam("new_price", type_=orders.c.reference_price.type), orders.c.reference_price
        ),
    }
    rows = [
        {"moved": o.order_id, "new_symbol": o.symbol, "new_shares": o.shares, "new_price": o.reference_price}
        for o in sent
    ]
    if rows:
        connection.execute(_MOVE.values(terms), rows)


def _records(connection: Connection, fund: FundRow, query: Select[Any]) -> list[OrderRecord]:
    rows = connection.execute(query, {"fund": fund.id}).all()
    if not rows:
        return []
    ids, after = [row.order_id for row in rows], min(row.date for row in rows)
    traded, reports = defaultdict(list), defaultdict(list)
    for fill in connection.execute(_FILLS, {"ids": ids}):
        traded[fill.order_id].append(fill)
    for report in connection.execute(_REPORTS, {"ids": ids}):
        reports[report.order_id].append(_as_it_stands(report, traded[report.order_id]))
    splits = splits_after(connection, [row.security_id for row in rows], after)
    others = connection.execute(_OTHER_TRADES, {"fund": fund.id, "after": after}).all()

    def since(order: Row[Any], changes: Sequence[Any]) -> list[Any]:
        return [each for each in changes if each.security_id == order.security_id and each.date > order.date]

    return [
        OrderRecord(
            order=Order(**{name: getattr(row, name) for name in shared_columns(orders, Order)}),
            trade_date=row.trades_on,
            state=row.state,
            settled_by=row.settled_by,
            sent_shares=row.sent_shares,
            fills=tuple(
                (each.date, each.shares) for each in traded[row.order_id] if each.state == FillState.BOOKED
            ),
            splits=tuple((each.date, each.ratio) for each in since(row, splits)),
            other_trades=tuple(
                (each.date, abs(each.shares))
                for each in since(row, others)
                if each.shares * row.side.sign > 0
            ),
            reports=tuple(reports[row.order_id]),
        )
        for row in rows
    ]


def _as_it_stands(report: Row[Any], versions: Sequence[Row[Any]]) -> OrderReport:
    """The report, with its count of shares less those that the broker has since busted or corrected away."""
    taken_back: Counter[tuple[str, int]] = Counter()
    for fill in (
        each for each in versions if each.state != FillState.BOOKED and each.load_id >= report.load_id
    ):
        taken_back[fill.origin, fill.reuse] = max(taken_back[fill.origin, fill.reuse], fill.shares)
    taken_back -= Counter(
        {(each.origin, each.reuse): each.shares for each in versions if each.state == FillState.BOOKED}
    )
    stored = OrderReport(
        **{name: getattr(report, name) for name in shared_columns(order_reports, OrderReport)}
    )
    return replace(stored, filled=stored.filled and max(stored.filled - taken_back.total(), 0))
