"""What must be true of the books. Each query returns the fund and day of every breach."""

from sqlalchemy import Connection, text


def _running_total(stored: str, day: str) -> str:
    return f"""
        SELECT fund_id, date FROM trackline.valuations JOIN (
            SELECT fund_id, date, sum(sum(amount)) OVER (PARTITION BY fund_id ORDER BY date) AS total
            FROM (
                SELECT fund_id, {day} AS date, cash AS amount FROM trackline.ledger
                UNION ALL SELECT fund_id, date, 0 FROM trackline.valuations
            ) moves GROUP BY fund_id, date
        ) totals USING (fund_id, date) WHERE {stored} <> total"""


INVARIANTS = {
    "cash is not the sum of the ledger": _running_total("cash", "coalesce(pay_date, date)"),
    "cash plus accrued is not the sum of the ledger": _running_total("cash + accrued", "date"),
    "a currency's balance is not the sum of the ledger": """
        SELECT fund_id, date FROM (
            SELECT fund_id, date, sum(sum(moved)) OVER own - sum(amount) AS gap,
                sum(sum(cash)) OVER own - sum(value) AS gap_in_value, bool_or(booked) AS booked
            FROM (
                SELECT fund_id, coalesce(pay_date, date) AS date, currency, amount AS moved, cash,
                    0 AS amount, 0 AS value, pay_date IS NULL AS booked
                    FROM trackline.ledger WHERE currency IS NOT NULL
                UNION ALL SELECT fund_id, date, currency, 0, 0, amount, value, true FROM trackline.balances
            ) moves GROUP BY fund_id, currency, date
            WINDOW own AS (PARTITION BY fund_id, currency ORDER BY date)
        ) totals WHERE booked AND (gap <> 0 OR gap_in_value <> 0)""",
    "NAV is not positions plus cash plus accrued": """
        SELECT fund_id, date FROM trackline.valuations v
        LEFT JOIN (SELECT fund_id, date, sum(value) AS value FROM trackline.positions GROUP BY 1, 2) p
            USING (fund_id, date)
        WHERE nav <> cash + accrued + coalesce(p.value, 0)""",
    "a position did not change by the shares in the ledger": """
        WITH days AS (
            SELECT fund_id, date, lead(date) OVER (PARTITION BY fund_id ORDER BY date) AS next
            FROM trackline.fund_days)
        SELECT fund_id, date FROM (
            SELECT fund_id, date, security_id, shares FROM trackline.positions
            UNION ALL SELECT fund_id, next, security_id, -shares
                FROM trackline.positions JOIN days USING (fund_id, date) WHERE next IS NOT NULL
            UNION ALL SELECT fund_id, date, security_id, -shares FROM trackline.ledger
        ) changes GROUP BY fund_id, date, security_id HAVING sum(shares) <> 0""",
    "the trades in the ledger are not the fills": """
        SELECT fund_id, date FROM (
            SELECT fund_id, security_id, CASE side WHEN 'BUY' THEN shares ELSE -shares END AS shares,
                (SELECT min(date) FROM trackline.fund_days WHERE fund_id = x.fund_id AND date >= x.date)
                    AS date
                FROM trackline.fills x WHERE state = 'booked'
            UNION ALL SELECT fund_id, security_id, -shares, date FROM trackline.ledger WHERE kind = 'trade'
        ) trades JOIN trackline.funds f ON f.id = fund_id
        WHERE date <= f.last_day AND NOT EXISTS (  -- late fills wait for the next run
            SELECT FROM trackline.fills WHERE fund_id = f.id AND load_id > f.seen_load AND date <= f.last_day)
        GROUP BY fund_id, date, security_id HAVING sum(shares) <> 0""",
    "an entry is booked twice": """
        SELECT fund_id, date FROM trackline.ledger GROUP BY fund_id, date, kind, reference
        HAVING sum(CASE WHEN reverses IS NULL THEN 1 ELSE -1 END) > 1""",
    "a reversal does not undo its entry": """
        SELECT r.fund_id, r.date FROM trackline.ledger r JOIN trackline.ledger e ON e.id = r.reverses
        WHERE r.cash <> -e.cash OR r.amount <> -e.amount OR r.shares <> -e.shares OR r.date <> e.date""",
    "a booked day has no valuation or no run": """
        SELECT fund_id, date FROM trackline.fund_days EXCEPT (
            SELECT fund_id, date FROM trackline.valuations
            INTERSECT SELECT fund_id, date FROM trackline.runs WHERE status <> 'failed')""",
    "the fund's last day is not its last booked day": """
        SELECT f.id AS fund_id, coalesce(max(d.date), f.last_day) AS date
        FROM trackline.funds f LEFT JOIN trackline.fund_days d ON d.fund_id = f.id
        GROUP BY f.id HAVING max(d.date) IS DISTINCT FROM f.last_day""",
    "released orders have no order file": """
        SELECT fund_id, date FROM trackline.orders JOIN trackline.rebalances USING (fund_id, date)
        WHERE released
        EXCEPT SELECT fund_id, date FROM trackline.order_files""",
    "an order is waiting to leave, and its file has left": """
        SELECT fund_id, date FROM trackline.orders o JOIN trackline.order_files f USING (fund_id, date)
        WHERE o.state IN ('awaiting_approval', 'queued') AND f.state IN ('staged', 'delivered')""",
}


def violations(connection: Connection) -> list[str]:
    found = []
    for rule, breaches in INVARIANTS.items():
        query = f"""
            SELECT f.name, min(b.date), count(DISTINCT b.date) FROM ({breaches}) b
            JOIN trackline.funds f ON f.id = b.fund_id GROUP BY f.name ORDER BY f.name"""
        for fund, first, days in connection.execute(text(query)):
            found.append(f"{fund}: {rule} on {first}" + (f" and {days - 1} later days" if days > 1 else ""))
    return found
