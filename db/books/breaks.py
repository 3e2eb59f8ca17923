"""The broker's statements, and where the books disagree with them."""

from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, func, select

from db.books.funds import FundRow
from db.books.rows import DAY, FUND, Finder, insert_records
from db.tables.accounts import breaks, statements
from db.tables.books import positions
from schemas.books import Difference, Holding

_OF_THE_DAY = statements.c.fund_id == FUND, statements.c.date == DAY
_NEWEST_LOAD = select(func.max(statements.c.load_id)).where(*_OF_THE_DAY).correlate(None).scalar_subquery()
_statement = Finder(statements, Holding, *_OF_THE_DAY, statements.c.load_id == _NEWEST_LOAD)
_OF_CASH = *_OF_THE_DAY, statements.c.symbol.is_(None)
_NEWEST_CASH = select(func.max(statements.c.load_id)).where(*_OF_CASH).correlate(None).scalar_subquery()
_cash = Finder(statements, Holding, *_OF_CASH, statements.c.load_id == _NEWEST_CASH)
_open_breaks = Finder(breaks, Difference, breaks.c.fund_id == FUND, breaks.c.cleared_at.is_(None))


def add_statement(
    connection: Connection, fund: FundRow, day: date, holdings: Iterable[Holding], load_id: int
) -> None:
    insert_records(connection, statements, holdings, fund_id=fund.id, date=day, load_id=load_id)


def latest_statement_date(
    connection: Connection, fund: FundRow, through: date, *, with_cash: bool = False
) -> date | None:
    query = select(func.max(statements.c.date)).where(
        statements.c.fund_id == fund.id, statements.c.date <= through
    )
    day: date | None = connection.scalar(query.where(statements.c.symbol.is_(None)) if with_cash else query)
    return day


def read_statement(connection: Connection, fund: FundRow, day: date) -> tuple[Holding, ...]:
    """The statement for that day. A later one for the same day replaces it whole."""
    return tuple(_statement(connection, fund=fund.id, day=day))


def stated_cash(connection: Connection, fund: FundRow, day: date) -> list[Holding]:
    """From the last of that day's statements that gave it."""
    return _cash(connection, fund=fund.id, day=day)


def read_shares(connection: Connection, fund: FundRow, day: date) -> list[Holding]:
    """The books' own statement of shares for that day."""
    symbol = func.trackline.symbol_on(positions.c.security_id, positions.c.date)
    held = select(symbol, positions.c.security_id, positions.c.shares).where(
        positions.c.fund_id == fund.id, positions.c.date == day
    )
    return [
        Holding(symbol=name, security_id=identity, amount=Decimal(shares))
        for name, identity, shares in connection.execute(held)
    ]


def open_breaks(connection: Connection, fund: FundRow) -> list[Difference]:
    return _open_breaks(connection, fund=fund.id)


def replace_breaks(connection: Connection, fund: FundRow, day: date, found: Sequence[Difference]) -> None:
    """Make `found` the open breaks. One that persists unchanged keeps its row, and so its first date."""
    known = open_breaks(connection, fund)
    for gone in (difference for difference in known if difference not in found):
        same = (breaks.c[name] == getattr(gone, name) for name in ("symbol", "security_id", "currency"))
        still_open = breaks.c.fund_id == fund.id, breaks.c.cleared_at.is_(None)
        connection.execute(breaks.update().where(*still_open, *same).values(cleared_at=func.now()))
    insert_records(connection, breaks, (new for new in found if new not in known), fund_id=fund.id, date=day)
