"""A small workspace that meets most of the daily run, and a way to compare two outcomes."""

from datetime import date

from sqlalchemy import text

from jobs.demo.market import write_market

LAST_DAY = date(2021, 5, 6)
SETTINGS = """
[input]
settle_seconds = 0

[monitoring]
port = 0

[funds.monthly]
benchmark = "SIMX"
inception = 2021-04-15
cash = 5_000_000
rebalance = "monthly"
management_fee = 0.002
strategy = { holdings = 8, lookback = 60 }

[funds.weekly]
benchmark = "SIMX"
inception = 2021-04-22
cash = 1_000_000
rebalance = "weekly"
strategy = { holdings = 5, lookback = 40 }
"""
IMPOSSIBLE_FUND = """
[funds.impossible]
benchmark = "SIMX"
inception = 2021-04-15
cash = 1_000_000
strategy = { holdings = 10, max_weight = 0.02, lookback = 60 }
"""

# A fault leaves its own trace, as it should. Everything else must be as if it had not happened.
_TRACE_OF_FAULTS = {
    "runs": "status = 'failed'",
    "alerts": "kind IN ('job_failed', 'delivery_failed') AND status = 'resolved'",
}


def fill_inbox(workspace):
    return write_market(workspace.inbox, names=24, days=86)


def views(workspace, *, exact=False):
    """Every `ops` view; unless `exact`, without clock times, serial numbers and the trace of faults."""
    columns = text("""
        SELECT table_name, array_agg(column_name::text ORDER BY ordinal_position)
        FROM information_schema.columns
        WHERE table_schema = 'ops' AND (:exact OR data_type NOT LIKE 'timestamp%'
            AND column_name NOT IN ('id', 'run_id', 'load_id', 'security_id'))
        GROUP BY 1
    """)
    found = {}
    with workspace.engine.connect() as connection:
        for view, names in connection.execute(columns, {"exact": exact}).all():
            hidden = "false" if exact else _TRACE_OF_FAULTS.get(view, "false")
            listed = ", ".join(f'"{name}"' for name in names)
            query = f"SELECT to_jsonb(v)::text FROM (SELECT {listed} FROM ops.{view} WHERE NOT ({hidden})) v"
            found[view] = sorted(connection.scalars(text(query)))
    return found


def collect_orders(workspace):
    """Take the order files away, as a trader does."""
    taken = []
    for path in sorted(workspace.orders.glob("*/[!.]*")):
        taken.append((str(path.relative_to(workspace.orders)), path.read_bytes()))
        path.unlink()
    return taken
