"""The facts that the health checks judge, read for all funds at once, and the checks' results."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from sqlalchemy import Connection, func, select, text

from db.books.rows import insert_rows
from db.tables.operations import health
from schemas.alerts import Check


@dataclass(frozen=True, kw_only=True, slots=True)
class FundFacts:
    """How a fund stands on its last booked day. The default is one that has never been run."""

    name: str
    run_due_at: datetime | None = None
    run_problem: str | None = None
    calendar_problem: str | None = None
    unapplied: Sequence[str] = ()
    """The sources of input for booked days that the books have yet to take in."""
    execution: str | None = None
    nav: Decimal = Decimal(0)
    cash: Decimal = Decimal(0)
    owed: str | None = None
    owed_before: str | None = None
    """What was owed a day earlier, if the last day passed without a decision."""
    later_statement: date | None = None
    unpriced: Sequence[str] = ()
    """Holdings whose close is missing or in doubt, or that have an action in doubt."""
    breaks: Sequence[str] = ()
    overdrawn: Sequence[str] = ()
    """The other currencies that it owes."""
    balances: Sequence[str] = ()
    """Its cash in other currencies."""
    unconverted: Decimal = Decimal(0)
    """The part of an overdraft in its own currency that those would cover."""
    blocked: str | None = None
    rolling_tracking_error: float | None = None
    periods: int = 0
    paper_purchases: Decimal = Decimal(0)
    paper_sales: Decimal = Decimal(0)
    paper_expired: int = 0
    """Orders of the latest rebalance that never found a price."""
    flows_to_come: Decimal = Decimal(0)
    redeemed_in_full: bool = False
    """Whether it has ever been."""
    undelivered: date | None = None
    refusal: str | None = None


_FACTS = text("""
    SELECT f.name, f.run_due_at, f.run_problem, f.calendar_problem, s.settings ->> 'execution' AS execution,
        v.nav, v.cash, d.owed,
        t.rolling_tracking_error, t.periods, o.paper_purchases, o.paper_sales, o.paper_expired,
        x.date AS undelivered, x.refusal,
        ARRAY(
            SELECT source FROM trackline.loads l WHERE l.id > f.seen_load AND f.last_day IS NOT NULL
                AND l.id IN (
                SELECT load_id FROM trackline.fills WHERE fund_id = f.id AND date <= f.last_day
                UNION ALL SELECT load_id FROM trackline.transfers WHERE fund_id = f.id AND date <= f.last_day
                UNION ALL SELECT load_id FROM trackline.statements WHERE fund_id = f.id AND date <= f.last_day
                UNION ALL SELECT r.load_id FROM trackline.order_reports r
                    JOIN trackline.orders USING (order_id)
                    WHERE fund_id = f.id AND ending <> 'operator'
                UNION ALL SELECT load_id FROM trackline.actions WHERE date <= f.last_day
                    AND load_id > f.seen_load
                    AND security_id IN (SELECT security_id FROM trackline.ledger WHERE fund_id = f.id)
                UNION ALL SELECT load_id FROM trackline.late_closes WHERE fund_id = f.id
                UNION ALL SELECT load_id FROM trackline.late_rates WHERE fund_id = f.id)
            ORDER BY l.id
        ) AS unapplied,
        ARRAY(
            SELECT trackline.symbol_on(p.security_id, p.date) FROM trackline.positions p
            WHERE (p.fund_id, p.date) = (f.id, f.last_day)
                AND (p.priced_on < p.date AND NOT p.holiday OR p.security_id IN (
                SELECT trackline.security_on(ticker_id, date) FROM trackline.prices
                WHERE date = f.last_day AND flag IS NOT NULL AND flag IN ('held', 'suspect', 'rejected')
                UNION ALL SELECT security_id FROM trackline.disputed WHERE date <= f.last_day))
            ORDER BY 1
        ) AS unpriced,
        ARRAY(
            SELECT coalesce(symbol, currency, 'cash') FROM trackline.breaks WHERE fund_id = f.id
                AND cleared_at IS NULL ORDER BY 1
        ) AS breaks,
        ARRAY(
            SELECT -amount || ' ' || currency FROM trackline.balances
            WHERE (fund_id, date) = (f.id, f.last_day) AND value < -v.nav / 1000 ORDER BY currency
        ) AS overdrawn,
        ARRAY(
            SELECT amount || ' ' || currency FROM trackline.balances
            WHERE (fund_id, date) = (f.id, f.last_day) ORDER BY currency
        ) AS balances,
        (SELECT least(sum(value) - v.cash, sum(greatest(value, 0))) FROM trackline.balances
         WHERE (fund_id, date) = (f.id, f.last_day)) AS unconverted,
        (SELECT CASE WHEN outcome = 'blocked' AND date >= coalesce(f.last_day, date) THEN explanation END
         FROM trackline.rebalances WHERE fund_id = f.id ORDER BY date DESC LIMIT 1) AS blocked,
        (SELECT sum(cash) FROM trackline.transfers
         WHERE fund_id = f.id AND date > f.last_day AND NOT in_full) AS flows_to_come,
        (SELECT owed FROM trackline.fund_days WHERE fund_id = f.id AND date < f.last_day AND NOT EXISTS (
             SELECT FROM trackline.rebalances WHERE (fund_id, date) = (f.id, f.last_day))
         ORDER BY date DESC LIMIT 1) AS owed_before,
        (SELECT max(date) FROM trackline.statements WHERE fund_id = f.id AND date > f.last_day)
            AS later_statement,
        EXISTS (SELECT FROM trackline.transfers WHERE fund_id = f.id AND in_full) AS redeemed_in_full
    FROM trackline.funds f
    LEFT JOIN trackline.fund_days d ON (d.fund_id, d.date) = (f.id, f.last_day)
    LEFT JOIN trackline.fund_settings s ON s.id = d.settings_id
    LEFT JOIN trackline.valuations v ON (v.fund_id, v.date) = (f.id, f.last_day)
    LEFT JOIN trackline.tracking t ON (t.fund_id, t.date) = (f.id, f.last_day)
    LEFT JOIN LATERAL (
        SELECT date, refusal FROM trackline.order_files JOIN trackline.rebalances USING (fund_id, date)
        WHERE fund_id = f.id AND state IN ('pending', 'staged') ORDER BY date DESC LIMIT 1
    ) x ON true
    CROSS JOIN LATERAL (
        SELECT sum(o.shares * reference_price * rate) FILTER (WHERE side = 'BUY' AND e.status IS NULL)
            AS paper_purchases,
            sum(o.shares * reference_price * rate) FILTER (WHERE side = 'SELL' AND e.status IS NULL)
            AS paper_sales,
            count(*) FILTER (WHERE e.status = 'expired') AS paper_expired
        FROM trackline.orders o
        LEFT JOIN LATERAL (
            SELECT status FROM trackline.order_events WHERE order_id = o.order_id AND remaining = 0 LIMIT 1
        ) e ON true
        WHERE o.fund_id = f.id AND o.state = 'simulated' AND o.cancelled_on IS NULL
            AND o.date = (SELECT max(date) FROM trackline.rebalances WHERE fund_id = f.id
                AND outcome = 'issued')
    ) o
""")


def read_facts(connection: Connection) -> dict[str, FundFacts]:
    rows = connection.execute(_FACTS).mappings()
    return {row["name"]: FundFacts(**{key: row[key] for key in row if row[key] is not None}) for row in rows}


def lock_health(connection: Connection) -> None:
    """Checks take turns, so that the last to be stored is the last that was made."""
    connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended("trackline.health", 0))))


def store_checks(
    connection: Connection, checks: Iterable[Check], revisions: Mapping[str, int], seen_load: int
) -> None:
    connection.execute(health.delete())
    rows = (
        {
            "fund": check.fund,
            "name": check.name,
            "problem": "; ".join(check.problems) or None,
            "revision": revisions.get(check.fund or ""),
            "seen_load": seen_load,
        }
        for check in checks
    )
    insert_rows(connection, health, rows)


def read_results(connection: Connection) -> dict[tuple[str, str], bool]:
    """Whether each check is ok now, by fund and name. The workspace's own have no fund."""
    rows = connection.execute(text('SELECT fund, "check", ok FROM ops.health'))
    return {(fund or "", name): ok for fund, name, ok in rows}
