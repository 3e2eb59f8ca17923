"""The broker's fills, and what they are checked against."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from math import prod

from sqlalchemy import ColumnElement, Connection, any_, bindparam, exists, func, select, tuple_

from db.books.funds import FundRow
from db.books.rows import AFTER, DAY, FUND, Finder, as_row, insert_records, insert_rows, shared_columns
from db.market.actions import splits_after
from db.tables.accounts import fills, held_fills
from db.tables.books import funds
from db.tables.market import labels, prices, quarantine
from schemas.books import Fill, FillState, HeldTrade
from schemas.inputs import Review
from schemas.orders import Order

_BOOKED = fills.c.state == FillState.BOOKED
_FROM_THE_BROKER = fills.c.load_id.is_not(None)
_fills = Finder(fills, Fill, fills.c.fund_id == FUND, fills.c.date > AFTER, fills.c.date <= DAY, _BOOKED)
_STILL_HELD = held_fills.c.entry_id == quarantine.c.id, quarantine.c.status == Review.HELD
_held = Finder(held_fills, HeldTrade, held_fills.c.fund_id == FUND, *_STILL_HELD)


@dataclass(frozen=True, kw_only=True, slots=True)
class Version:
    """A trade as one report gave it."""

    fill: Fill
    correction: bool = False
    trade_id: str | None = None
    account: str | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Trade:
    """One trade at the broker, with every version of it, oldest first."""

    origin: str
    reuse: int
    versions: tuple[Version, ...]
    stands: bool
    load_id: int
    """The load that last changed it."""

    @property
    def fill(self) -> Fill:
        return self.versions[-1].fill

    @property
    def key(self) -> tuple[str, int]:
        return self.origin, self.reuse


def read_fills(connection: Connection, fund: FundRow, after: date, through: date) -> list[Fill]:
    booked = _fills(connection, fund=fund.id, after=after, day=through)
    return sorted(booked, key=lambda fill: (fill.date, fill.fill_id))


def held_trades(connection: Connection, fund: FundRow) -> list[HeldTrade]:
    """The fills, corrections and busts in quarantine that are known to be this fund's."""
    return _held(connection, fund=fund.id)


def held_owners(connection: Connection) -> dict[int, str]:
    """The fund of each of those, by its entry in quarantine."""
    query = select(held_fills.c.entry_id, funds.c.name).where(
        funds.c.id == held_fills.c.fund_id, *_STILL_HELD
    )
    return {entry_id: name for entry_id, name in connection.execute(query)}  # noqa: C416


def place_held(connection: Connection, entries: Mapping[int, tuple[FundRow, HeldTrade] | None]) -> None:
    """Record whose these entries are. None is nobody's."""
    stale = held_fills.delete().where(held_fills.c.entry_id == any_(bindparam("ids")))
    connection.execute(stale, {"ids": list(entries)})
    rows = (
        as_row(held_fills, placed[1], entry_id=entry_id, fund_id=placed[0].id)
        for entry_id, placed in entries.items()
        if placed
    )
    insert_rows(connection, held_fills, rows)


def trades_named(connection: Connection, fund: FundRow, *ids: str | None) -> list[Trade]:
    """The trades that have gone by any of these ids, on any day."""
    given = [each for each in ids if each]
    return _trades(connection, fund, fills.c.fill_id.in_(given) | fills.c.trade_id.in_(given))


def trades_on(connection: Connection, fund: FundRow, day: date, security_id: int) -> list[Trade]:
    return _trades(connection, fund, fills.c.date == day, fills.c.security_id == security_id)


def filled_on_paper(connection: Connection, order: Order) -> bool:
    return bool(
        connection.scalar(select(exists().where(fills.c.order_id == order.order_id, ~_FROM_THE_BROKER)))
    )


def trades_of(connection: Connection, fund: FundRow, order: Order) -> list[Trade]:
    """The order's trades that stand."""
    found = _trades(connection, fund, fills.c.order_id == order.order_id, _BOOKED)
    return sorted(found, key=lambda trade: trade.fill.date)


def _trades(connection: Connection, fund: FundRow, *wanted: ColumnElement[bool]) -> list[Trade]:
    ours, key = (fills.c.fund_id == fund.id, _FROM_THE_BROKER), (fills.c.origin, fills.c.reuse)
    keys = select(*key).where(*ours, *wanted).correlate(None)
    query = select(fills).where(*ours, tuple_(*key).in_(keys)).order_by(fills.c.id)
    trades: dict[tuple[str, int], Trade] = {}
    for row in connection.execute(query):
        fill = Fill(**{name: getattr(row, name) for name in shared_columns(fills, Fill)})
        version = Version(fill=fill, correction=row.correction, trade_id=row.trade_id, account=row.account)
        earlier = trades.get((row.origin, row.reuse))
        trades[row.origin, row.reuse] = Trade(
            origin=row.origin,
            reuse=row.reuse,
            versions=(*(earlier.versions if earlier else ()), version),
            stands=row.state is FillState.BOOKED,
            load_id=row.load_id,
        )
    return list(trades.values())


def add_trade(connection: Connection, fund: FundRow, version: Version, load_id: int) -> None:
    origin = version.fill.fill_id
    alike = fills.c.fund_id == fund.id, fills.c.origin == origin, _FROM_THE_BROKER
    reuse = connection.execute(select(func.count(fills.c.reuse.distinct())).where(*alike)).scalar_one()
    _add(connection, fund, (origin, reuse), version, load_id)


def correct_trade(
    connection: Connection, fund: FundRow, trade: Trade, version: Version, load_id: int
) -> None:
    withdraw_trade(connection, fund, trade, FillState.CORRECTED, load_id)
    _add(connection, fund, trade.key, version, load_id)


def withdraw_trade(
    connection: Connection, fund: FundRow, trade: Trade, state: FillState, load_id: int
) -> None:
    connection.execute(fills.update().where(*_of(fund, trade), _BOOKED).values(state=state, load_id=load_id))


def name_trade(connection: Connection, fund: FundRow, trade: Trade, trade_id: str) -> None:
    """Add the second id, which the first report of a trade may have lacked."""
    unnamed = fills.c.trade_id.is_(None)
    connection.execute(fills.update().where(*_of(fund, trade), unnamed).values(trade_id=trade_id))


def _add(connection: Connection, fund: FundRow, key: tuple[str, int], version: Version, load_id: int) -> None:
    details = as_row(fills, version, origin=key[0], reuse=key[1], state=FillState.BOOKED)
    insert_records(connection, fills, [version.fill], fund_id=fund.id, load_id=load_id, **details)


def _of(fund: FundRow, trade: Trade) -> tuple[ColumnElement[bool], ...]:
    return fills.c.fund_id == fund.id, fills.c.origin == trade.origin, fills.c.reuse == trade.reuse


def accounts_traded(connection: Connection, fund: str) -> set[str]:
    """The accounts that the fund's fills have named."""
    ours = funds.c.name == fund, fills.c.fund_id == funds.c.id, fills.c.account.is_not(None), _BOOKED
    return set(connection.scalars(select(fills.c.account).where(*ours).distinct()))


def recent_closes(connection: Connection, security_id: int, day: date) -> list[Decimal]:
    """The closes of the week to that day, whether or not they have passed their checks."""
    tickers = select(labels.c.ticker_id).where(labels.c.security_id == security_id)
    week = prices.c.date.between(day - timedelta(days=7), day)
    return list(connection.scalars(select(prices.c.close).where(prices.c.ticker_id.in_(tickers), week)))


def split_since(connection: Connection, order: Order, day: date) -> Fraction:
    """How many of that day's shares one of the order's has become."""
    splits = splits_after(connection, [order.security_id], order.date)
    return prod((split.ratio for split in splits if split.ratio and split.date <= day), start=Fraction(1))
