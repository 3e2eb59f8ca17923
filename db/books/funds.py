"""The register of funds, the settings each has run under, and the log of their jobs."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, select
from sqlalchemy.dialects.postgresql import insert

from db.books.rows import FUND, Finder, insert_rows, shared_columns
from db.tables.books import fund_days, fund_settings, funds, runs
from db.tables.orders import rebalances
from schemas.books import RunStatus
from schemas.money import unit_of
from schemas.orders import Reason
from schemas.settings.fund import FundSettings
from schemas.settings.market import MarketSettings

# FOR NO KEY UPDATE, so that rows which merely refer to the fund can be inserted meanwhile.
_LOCK = select(funds).where(funds.c.name == bindparam("name")).with_for_update(key_share=True)
_TOUCH = funds.update().where(funds.c.id == FUND)
_KNOWN_SETTINGS = select(fund_settings.c.id).where(
    fund_settings.c.fund_id == FUND, fund_settings.c.digest == bindparam("digest")
)
_SETTINGS_BY_DAY = (
    select(fund_days.c.date, fund_settings)
    .join_from(fund_days, fund_settings)
    .where(fund_days.c.fund_id == FUND)
    .order_by(fund_days.c.date)
)
_OPENING_SETTINGS = _SETTINGS_BY_DAY.limit(1)


@dataclass(frozen=True, kw_only=True, slots=True)
class FundRow:
    id: int
    name: str
    last_day: date | None
    revision: int
    seen_load: int
    closed_on: date | None = None
    confirmed_by: str | None = None
    legacy_forecast: bool = False

    def complete(self, settings: FundSettings) -> FundSettings:
        """The settings, with the defaults that depend on the release that opened the fund."""
        return settings.with_legacy_forecast() if self.legacy_forecast else settings


def read_funds(connection: Connection) -> list[FundRow]:
    return Finder(funds, FundRow)(connection)


def lock_fund(connection: Connection, name: str) -> FundRow:
    """Wait to be the fund's only writer until the transaction ends. A new name is registered."""
    row = connection.execute(_LOCK, {"name": name}).first()
    if row is None:
        connection.execute(insert(funds).values(name=name).on_conflict_do_nothing())
        row = connection.execute(_LOCK, {"name": name}).one()
    return FundRow(**{name: getattr(row, name) for name in shared_columns(funds, FundRow)})


def touch_fund(connection: Connection, fund: FundRow, **changes: Any) -> int:
    """Record that the locked fund has changed, and return its new revision."""
    connection.execute(_TOUCH, {"fund": fund.id, "revision": fund.revision + 1, **changes})
    return fund.revision + 1


def store_settings(
    connection: Connection, fund: FundRow, settings: FundSettings, market: MarketSettings
) -> int:
    """The id of this version of the locked fund's settings."""
    currency, quotes = settings.currency or unit_of(market.currency), market.listing.currency
    values = {
        "settings": fund.complete(settings).model_dump(mode="json", by_alias=True),
        "calendar": market.calendar,
        "currency": currency,
        "quotes": None if quotes == currency else quotes,
    }
    digest = hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
    if known := connection.scalar(_KNOWN_SETTINGS, {"fund": fund.id, "digest": digest}):
        return int(known)
    new = fund_settings.insert().values(fund_id=fund.id, digest=digest, **values)
    return int(connection.execute(new.returning(fund_settings.c.id)).scalar_one())


def settings_of_days(connection: Connection, fund: FundRow, since: date) -> dict[date, FundSettings]:
    """The settings under which each day was booked, oldest first."""
    rows = connection.execute(_SETTINGS_BY_DAY.where(fund_days.c.date >= since), {"fund": fund.id}).all()
    versions = {
        identity: _parse(row).model_copy(update={"currency": unit_of(row.currency)})
        for identity, row in {row.id: row for row in rows}.items()
    }
    return {row.date: versions[row.id] for row in rows}


def settings_of_decision(connection: Connection, fund: FundRow, day: date) -> FundSettings:
    query = (
        select(fund_settings)
        .join(rebalances, rebalances.c.settings_id == fund_settings.c.id)
        .where(rebalances.c.fund_id == fund.id, rebalances.c.date == day)
    )
    return _parse(connection.execute(query).one())


def opening_settings(connection: Connection, fund: FundRow) -> tuple[FundSettings, MarketSettings]:
    """The market's `currency` is the fund's."""
    row = connection.execute(_OPENING_SETTINGS, {"fund": fund.id}).one()
    return _parse(row), MarketSettings(calendar=row.calendar, currency=row.currency, quotes=row.quotes)


def day_before(connection: Connection, fund: FundRow, day: date) -> date | None:
    """The last day that the fund booked before this one."""
    query = select(func.max(fund_days.c.date)).where(fund_days.c.fund_id == fund.id, fund_days.c.date < day)
    previous: date | None = connection.scalar(query)
    return previous


def owe(connection: Connection, fund: FundRow, reason: Reason | None) -> None:
    """Have the locked fund trade at its next close."""
    last = fund_days.c.fund_id == fund.id, fund_days.c.date == fund.last_day
    connection.execute(fund_days.update().where(*last).values(owed=reason))


def last_settings(connection: Connection, fund: FundRow) -> FundSettings:
    query = _SETTINGS_BY_DAY.where(fund_days.c.date == fund.last_day)
    return _parse(connection.execute(query, {"fund": fund.id}).one())


def last_currency(connection: Connection, fund: FundRow) -> str | None:
    query = select(fund_settings.c.currency).where(fund_settings.c.fund_id == fund.id)
    currency: str | None = connection.scalar(query.order_by(fund_settings.c.id.desc()).limit(1))
    return currency


def symbols_since(connection: Connection, fund: FundRow, symbols: Collection[str]) -> dict[str, date]:
    """For each of these that came into the fund's strategy after inception, the last day without it."""
    query = (
        select(fund_settings.c.settings, func.max(fund_days.c.date).label("last"))
        .join_from(fund_days, fund_settings)
        .where(fund_days.c.fund_id == fund.id)
        .group_by(fund_settings.c.id)
        .order_by("last")
    )
    since: dict[str, date] = {}
    for row in connection.execute(query) if symbols else ():
        since |= dict.fromkeys(set(symbols) - _parse(row).strategy.symbols, row.last)
    return since


def booked_at(connection: Connection, fund: FundRow) -> datetime:
    """When the fund's last day was booked."""
    last = runs.c.fund_id == fund.id, runs.c.date == fund.last_day, runs.c.status != RunStatus.FAILED
    moment: datetime = connection.execute(select(runs.c.finished_at).where(*last)).scalar_one()
    return moment


def finish_run(
    connection: Connection, fund: FundRow, problem: str | None, due_at: datetime | None, **more: object
) -> None:
    connection.execute(
        funds.update().where(funds.c.id == fund.id).values(run_problem=problem, run_due_at=due_at, **more)
    )


def _parse(row: Row[*tuple[Any, ...]]) -> FundSettings:
    settings = FundSettings.parse(row.settings, "stored settings")
    return settings if "history" in row.settings["strategy"] else settings.with_legacy_forecast()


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
    insert_rows(connection, runs, [row])
