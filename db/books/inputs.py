"""Flows and adjustments, and input that came after its day was booked."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, bindparam, column, func, select, table, union_all

from db.books.funds import FundRow
from db.books.rows import AFTER, DAY, FUND, Finder, insert_records
from db.tables.accounts import fills
from db.tables.books import ledger, transfers
from db.tables.market import actions, loads
from db.tables.orders import orders
from schemas.books import Entry

_transfers = Finder(
    transfers,
    Entry,
    transfers.c.fund_id == FUND,
    transfers.c.date > AFTER,
    transfers.c.date <= DAY,
    ~transfers.c.in_full,
)

# Any change to an action counts, if the fund has ever held or ordered the security.
_EVER_HELD = union_all(*(select(t.c.security_id).where(t.c.fund_id == FUND) for t in (ledger, orders)))
_late_closes, _late_rates = (
    table(name, column("fund_id"), column("load_id"), column("date"), schema="trackline")
    for name in ("late_closes", "late_rates")
)
_late = union_all(
    *(
        select(facts.c.date, facts.c.load_id).where(
            facts.c.load_id > bindparam("seen"), facts.c.date <= DAY, ours
        )
        for facts, ours in (
            (fills, fills.c.fund_id == FUND),
            (transfers, transfers.c.fund_id == FUND),
            (actions, actions.c.security_id.in_(_EVER_HELD)),
            (_late_closes, _late_closes.c.fund_id == FUND),
            (_late_rates, _late_rates.c.fund_id == FUND),
        )
    )
).subquery()
_LATE_INPUT = select(func.min(_late.c.date), func.array_agg(loads.c.source.distinct())).where(
    loads.c.id == _late.c.load_id
)


@dataclass(frozen=True, kw_only=True, slots=True)
class LateInput:
    first_day: date
    sources: tuple[str, ...]


def newest_load(connection: Connection) -> int:
    return int(connection.scalar(select(func.max(loads.c.id))) or 0)


def read_transfers(connection: Connection, fund: FundRow, after: date, through: date) -> list[Entry]:
    return _transfers(connection, fund=fund.id, after=after, day=through)


def find_transfer(connection: Connection, fund: FundRow, like: Entry) -> Entry | None:
    """The one of the same kind and reference."""
    same = (
        transfers.c.fund_id == fund.id,
        transfers.c.kind == like.kind,
        transfers.c.reference == like.reference,
    )
    return next(iter(Finder(transfers, Entry, *same)(connection)), None)


def late_input(connection: Connection, fund: FundRow) -> LateInput | None:
    """Fills, transfers, corporate actions, closes and rates that changed after their day was booked."""
    key = {"fund": fund.id, "day": fund.last_day, "seen": fund.seen_load}
    first_day, sources = connection.execute(_LATE_INPUT, key).one()
    return LateInput(first_day=first_day, sources=tuple(sources)) if first_day else None


def add_transfers(
    connection: Connection,
    fund: FundRow,
    entries: Iterable[Entry],
    load_id: int | None,
    *,
    in_full: bool = False,
) -> None:
    insert_records(connection, transfers, entries, fund_id=fund.id, load_id=load_id, in_full=in_full)
