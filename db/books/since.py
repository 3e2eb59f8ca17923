"""What has been stored beyond the books, or since a decision."""

from datetime import date, datetime

from sqlalchemy import Connection, func, select

from db.books.funds import FundRow
from db.books.rows import FUND
from db.tables.accounts import breaks, statements
from db.tables.books import ledger, restatements
from db.tables.market import prices

_NEWEST_CLOSE = select(
    func.greatest(
        select(func.max(prices.c.date)).scalar_subquery(),
        select(func.max(statements.c.date)).where(statements.c.fund_id == FUND).scalar_subquery(),
    )
)


def newest_close(connection: Connection, fund: FundRow) -> date | None:
    """The last day that is known to have closed, by any price or by a statement of the fund's."""
    day: date | None = connection.scalar(_NEWEST_CLOSE, {"fund": fund.id})
    return day


def breaks_since(connection: Connection, fund: FundRow, moment: datetime) -> list[str]:
    query = select(func.coalesce(breaks.c.symbol, breaks.c.currency, "cash")).where(
        breaks.c.fund_id == fund.id, breaks.c.cleared_at.is_(None), breaks.c.found_at > moment
    )
    return sorted(connection.scalars(query))


def shares_restated_since(connection: Connection, fund: FundRow, moment: datetime) -> frozenset[int]:
    query = (
        select(ledger.c.security_id)
        .join(restatements)
        .where(
            restatements.c.fund_id == fund.id,
            ledger.c.fund_id == fund.id,
            restatements.c.restated_at > moment,
        )
        .group_by(ledger.c.security_id)
        .having(func.sum(ledger.c.shares) != 0)
    )
    return frozenset(connection.scalars(query))
