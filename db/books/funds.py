"""The register of funds, the settings each has run under, and the log of their jobs."""

import hashlib
import json
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, Row, func, select
from sqlalchemy.dialects.postgresql import insert

from db.tables.books import fund_days, fund_settings, funds, runs
from schemas.books import RunStatus
from schemas.settings.fund import FundSettings
from schemas.settings.sources import MarketSettings


@dataclass(frozen=True, kw_only=True, slots=True)
class FundRow:
    id: int
    name: str
    last_day: date | None
    revision: int
    seen_load: int


def last_days(connection: Connection) -> dict[str, date | None]:
    return {row.name: row.last_day for row in connection.execute(select(funds.c.name, funds.c.last_day))}


def lock_fund(connection: Connection, name: str) -> FundRow:
    """Wait to be the fund's only writer until the transaction ends. A new name is registered."""
    # FOR NO KEY UPDATE, so that rows which merely refer to the fund can be inserted meanwhile.
    query = select(funds).where(funds.c.name == name).with_for_update(key_share=True)
    row = connection.execute(query).first()
    if row is None:
        connection.execute(insert(funds).values(name=name).on_conflict_do_nothing())
        row = connection.execute(query).one()
    return FundRow(**row._mapping)


def touch_fund(connection: Connection, fund: FundRow, **changes: Any) -> int:
    """Record that the locked fund has changed, and return its new revision."""
    connection.execute(
        funds.update().where(funds.c.id == fund.id).values(revision=fund.revision + 1, **changes)
    )
    return fund.revision + 1


def store_settings(
    connection: Connection, fund: FundRow, settings: FundSettings, market: MarketSettings
) -> int:
    """The id of this version of the locked fund's settings."""
    values = {
        "settings": settings.model_dump(mode="json", by_alias=True),
        "calendar": market.calendar,
        "currency": market.currency,
    }
    digest = hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
    known = select(fund_settings.c.id).where(
        fund_settings.c.fund_id == fund.id, fund_settings.c.digest == digest
    )
    new = (
        fund_settings.insert().values(fund_id=fund.id, digest=digest, **values).returning(fund_settings.c.id)
    )
    return int(connection.scalar(known) or connection.execute(new).scalar_one())


def settings_of_days(
    connection: Connection, fund: FundRow, first: date, last: date
) -> dict[date, tuple[FundSettings, MarketSettings]]:
    """The settings under which each day was booked, oldest first."""
    query = (
        select(fund_days.c.date, fund_settings)
        .join_from(fund_days, fund_settings)
        .where(fund_days.c.fund_id == fund.id, fund_days.c.date.between(first, last))
        .order_by(fund_days.c.date)
    )
    rows = connection.execute(query).all()
    versions = {identity: _parse(row) for identity, row in {row.id: row for row in rows}.items()}
    return {row.date: versions[row.id] for row in rows}


def opening_settings(connection: Connection, fund: FundRow) -> tuple[FundSettings, MarketSettings]:
    query = select(fund_settings).join_from(fund_days, fund_settings).where(fund_days.c.fund_id == fund.id)
    return _parse(connection.execute(query.order_by(fund_days.c.date).limit(1)).one())


def day_before(connection: Connection, fund: FundRow, day: date) -> date | None:
    """The last day that the fund booked before this one."""
    query = select(func.max(fund_days.c.date)).where(fund_days.c.fund_id == fund.id, fund_days.c.date < day)
    previous: date | None = connection.scalar(query)
    return previous


def _parse(row: Row[Any]) -> tuple[FundSettings, MarketSettings]:
    market = MarketSettings(calendar=row.calendar, currency=row.currency)
    return FundSettings.parse(row.settings, "stored settings"), market


def record_run(
    connection: Connection, fund: FundRow, run_id: str, day: date | None, status: RunStatus, reason: str
) -> None:
    row = {
        "run_id": run_id,
        "job": "daily",
        "fund_id": fund.id,
        "date": day,
        "status": status,
        "reason": reason,
    }
    connection.execute(runs.insert(), row)
