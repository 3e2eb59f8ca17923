"""Changes to the register of funds."""

from datetime import date

from sqlalchemy import Connection, func, literal, select
from sqlalchemy.dialects.postgresql import insert

from db.books.funds import FundRow
from db.books.rebalances import forget_failed_opening
from db.tables.accounts import fills, statements
from db.tables.books import funds, runs, transfers
from db.tables.operations import alerts, health
from db.tables.orders import orders, rebalances


def rename_fund(connection: Connection, fund: FundRow, name: str) -> None:
    connection.execute(funds.update().where(funds.c.id == fund.id).values(name=name))
    connection.execute(alerts.update().where(alerts.c.fund == fund.name).values(fund=name))
    connection.execute(health.delete().where(health.c.fund == fund.name))


def absorb_unopened(connection: Connection, unopened: FundRow, heir: FundRow, load_id: int) -> None:
    """Free the name of a fund that never opened, and give `heir` whatever was loaded under it."""
    forget_failed_opening(connection, unopened)
    connection.execute(runs.update().where(runs.c.fund_id == unopened.id).values(fund_id=heir.id))
    for table in (fills, statements):
        connection.execute(
            table.update().where(table.c.fund_id == unopened.id).values(fund_id=heir.id, load_id=load_id)
        )
    # Transfers are never changed, so the heir gets copies of those that it does not have.
    kept = [column for column in transfers.c if column.name not in ("id", "fund_id", "load_id")]
    copies = select(literal(heir.id), literal(load_id), *kept).where(transfers.c.fund_id == unopened.id)
    connection.execute(
        insert(transfers).from_select(["fund_id", "load_id", *kept], copies).on_conflict_do_nothing()
    )

    own = alerts.c.fund == unopened.name
    connection.execute(
        alerts.update()
        .where(own, alerts.c.lasting, alerts.c.resolved_at.is_(None))
        .values(resolved_at=func.now())
    )
    rename_fund(connection, unopened, f"{unopened.name} (never opened, {unopened.id})")


def last_order_under_name(connection: Connection, fund: FundRow, since: date) -> date | None:
    """The last day from `since` on which another fund had an order under this one's name."""
    first_ids = func.concat(f"{fund.name}-", func.to_char(rebalances.c.date, "YYYYMMDD"), "-0001")
    days = select(first_ids).where(rebalances.c.date >= since).distinct()
    day: date | None = connection.scalar(select(func.max(orders.c.date)).where(orders.c.order_id.in_(days)))
    return day
