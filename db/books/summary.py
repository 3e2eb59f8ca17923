"""Where each fund stands, for people."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, Row, text


@dataclass(frozen=True, kw_only=True, slots=True)
class FundSummary:
    fund: str
    benchmark: str
    currency: str | None = None
    last_day: date | None = None
    nav: Decimal | None = None
    cash: Decimal | None = None
    holdings: int = 0
    tracking_error: float | None = None
    tracking_difference: float | None = None
    next_rebalance: date | None = None
    closed_on: date | None = None


_SUMMARIES = text("""
    SELECT f.fund, f.benchmark, f.currency, f.last_day, f.next_rebalance, f.closed_on,
        n.nav, n.cash, t.tracking_error, t.tracking_difference,
        (SELECT count(*) FROM ops.positions p WHERE p.fund = f.fund AND p.date = f.last_day) AS holdings
    FROM ops.funds f
    JOIN ops.nav n ON n.fund = f.fund AND n.date = f.last_day
    LEFT JOIN LATERAL (SELECT * FROM ops.tracking WHERE fund = f.fund ORDER BY date DESC LIMIT 1) t ON true
""")


def fund_summaries(connection: Connection) -> dict[str, FundSummary]:
    """The funds that have opened."""
    return {row.fund: FundSummary(**row._asdict()) for row in connection.execute(_SUMMARIES)}


def provenance(connection: Connection, fund: str, day: date) -> Row[Any]:
    """A rebalance's settings, release, digest and approval, with the settings of the rebalance before it."""
    query = text("""
        SELECT settings, code_version, inputs_digest, solver, approved_by, approved_at,
            (SELECT settings FROM ops.rebalances WHERE fund = :fund AND date < :day
             ORDER BY date DESC LIMIT 1) AS earlier
        FROM ops.rebalances WHERE fund = :fund AND date = :day
    """)
    return connection.execute(query, {"fund": fund, "day": day}).one()


def order_outcomes(connection: Connection, fund: str, day: date) -> list[Row[Any]]:
    """That day's orders, each with its name's weight before, its target, and what became of it."""
    query = text("""
        SELECT o.order_id, o.symbol, o.side, o.shares, o.status, o.state, o.filled_shares, o.reason,
            coalesce(p.weight, 0) AS weight, t.weight AS target
        FROM ops.orders o
        LEFT JOIN ops.positions p USING (fund, date, security_id)
        LEFT JOIN ops.targets t USING (fund, date, security_id)
        WHERE o.fund = :fund AND o.date = :day ORDER BY o.order_id
    """)
    return list(connection.execute(query, {"fund": fund, "day": day}))


def order_statuses(connection: Connection, fund: str, day: date) -> dict[str, str]:
    query = text("SELECT order_id, status FROM ops.orders WHERE fund = :fund AND date = :day")
    return {row.order_id: row.status for row in connection.execute(query, {"fund": fund, "day": day})}


def quiet_day(connection: Connection, fund: str, day: date) -> Row[Any] | None:
    """What there is to say of a booked day without a rebalance."""
    query = text("""
        SELECT d.owed, d.next_rebalance, v.complete, ARRAY(
            SELECT DISTINCT o.date FROM trackline.fills x JOIN trackline.orders o USING (order_id)
            WHERE x.fund_id = f.id AND x.date = d.date AND x.state = 'booked' ORDER BY 1) AS filled_from
        FROM trackline.funds f
        JOIN trackline.fund_days d ON d.fund_id = f.id
        JOIN trackline.valuations v USING (fund_id, date)
        WHERE f.name = :fund AND d.date = :day
    """)
    return connection.execute(query, {"fund": fund, "day": day}).first()
