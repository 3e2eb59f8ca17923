"""How funds stood against their limits, day by day."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection, func, select

from db.books.funds import FundRow
from db.books.rows import DAY, FUND, as_row, insert_rows, shared_columns
from db.tables.books import fund_days, funds
from db.tables.mandates import limits
from schemas.limits import Cause, Standing

_DAY_BEFORE = select(func.max(fund_days.c.date)).where(fund_days.c.fund_id == FUND, fund_days.c.date < DAY)
_BY_TRADE = select(limits.c.rule, limits.c.subject).where(
    limits.c.fund_id == FUND, limits.c.date == _DAY_BEFORE.scalar_subquery(), limits.c.cause == Cause.TRADE
)
_NOT_MET = (
    select(funds.c.name, *(limits.c[name] for name in shared_columns(limits, Standing)))
    .join_from(funds, limits, (limits.c.fund_id == funds.c.id) & (limits.c.date == funds.c.last_day))
    .where(limits.c.breached.is_not(False))
    .order_by(limits.c.number)
)


def store_limits(connection: Connection, fund: FundRow, day: date, standings: Sequence[Standing]) -> None:
    """A breach that a trade caused keeps that cause for as long as it lasts."""
    if any(standing.cause is Cause.DRIFT for standing in standings):
        traded = set(map(tuple, connection.execute(_BY_TRADE, {"fund": fund.id, "day": day})))
        standings = [
            replace(each, cause=Cause.TRADE)
            if each.breached and (each.rule, each.subject) in traded
            else each
            for each in standings
        ]
    rows = (as_row(limits, each, fund_id=fund.id, date=day, number=n) for n, each in enumerate(standings))
    insert_rows(connection, limits, rows)


def forget_limits(connection: Connection, fund: FundRow, since: date) -> None:
    connection.execute(limits.delete().where(limits.c.fund_id == fund.id, limits.c.date >= since))


def read_breaches(connection: Connection) -> dict[str, list[Standing]]:
    """For each fund, the limits that it broke on its last day or that could not be measured."""
    found = defaultdict(list)
    for row in map(dict, connection.execute(_NOT_MET).mappings()):
        found[row.pop("name")].append(Standing(**row))
    return found
