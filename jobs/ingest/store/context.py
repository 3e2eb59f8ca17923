"""What fills, flows and statements share on their way into the books."""

import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import Any, TypeVar, cast

import pandas as pd
from sqlalchemy import Connection

from db.books.funds import FundRow, lock_fund, read_funds
from db.market.listings import broker_symbols, read_listed
from db.market.panel import price_span
from jobs.ingest.store.rates import read_fx
from schemas.errors import InputError, SettingsError
from schemas.listings import Listed
from schemas.settings.fund import Execution
from schemas.settings.workspace import Settings
from service.market.calendar import Calendar
from service.market.listings.exchanges import open_exchange
from service.market.listings.fx import Fx

Row = dict[str, Any]
Found = TypeVar("Found")
FAR_AHEAD = timedelta(days=14)
Refused = tuple[Row, Exception]

GENERATED = "trackline-"
"""How an id begins that did not come with its row."""


class DoubtError(InputError):
    """The row may well be true, so `trackline quarantine accept` stores it."""


def records(rows: pd.DataFrame) -> list[Row]:
    """The rows of a checked table, with None for what was not given."""
    names = [str(name) for name in rows.columns]
    return [
        {name: None if pd.isna(value) else value for name, value in zip(names, values, strict=True)}
        for values in rows.itertuples(index=False)
    ]


@dataclass(frozen=True, kw_only=True)
class LoadContext:
    """One file on its way in. An InputError from any of these refuses a row, not the file."""

    connection: Connection
    settings: Settings
    load_id: int
    default_fund: str | None
    trusted: bool = False
    """An operator has accepted these rows from quarantine, and so overrules what was only a doubt."""
    notes: list[str] = field(default_factory=list)
    """What whoever loads the file should be told."""
    new: list[Row] = field(default_factory=list)
    """The rows that have changed something."""
    _seen: Counter[object] = field(default_factory=Counter)
    _read: dict[object, object] = field(default_factory=dict)

    def doubt(self, reason: str) -> None:
        """Refuse the row, unless an operator has accepted it."""
        if not self.trusted:
            raise DoubtError(reason)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    @property
    def candidates(self) -> list[str]:
        """The funds that a row may be for when it names none."""
        funds = self.settings.funds
        manual = [name for name, fund in funds.items() if fund.execution is Execution.MANUAL] or list(funds)
        return [name for name in manual if name not in self._closed] or manual

    @cached_property
    def _closed(self) -> set[str]:
        return {fund.name for fund in read_funds(self.connection) if fund.closed_on}

    @cached_property
    def _newest_close(self) -> date | None:
        span = price_span(self.connection)
        return span[1] if span else None

    def fund(self, name: str | None) -> FundRow:
        candidates = self.candidates
        name = name or self.default_fund or (candidates[0] if len(candidates) == 1 else None)
        if name is None:
            raise InputError(
                "it could be for any fund: add a `fund` column, or use `trackline ingest --fund`"
            )
        self.settings.fund(name)
        fund = lock_fund(self.connection, name)
        if fund.closed_on:
            raise InputError(
                f"{name} was closed on {fund.closed_on}; `trackline fund reopen {name}` undoes that"
            )
        return fund

    def check_day(self, fund: FundRow, day: date, *, trading: bool, exchange: str | None = None) -> None:
        """`trading` is for what reports a session that has taken place, unlike a flow."""
        inception = self.settings.fund(fund.name).inception
        if day < inception:
            raise InputError(f"{day} is before the inception of {fund.name} on {inception}")
        if not trading:
            return
        # Exchanges east of Greenwich reach a date before UTC does.
        if day > datetime.now(UTC).date() + timedelta(days=1):
            raise InputError(f"{day} is in the future")
        if day not in self.calendar(day, day, exchange):
            raise InputError(f"{exchange or self.settings.market.calendar} was closed on {day}")
        if self._newest_close and day > self._newest_close + FAR_AHEAD:
            self.doubt(
                f"{day} is long after the last close, of {self._newest_close}; accept it if the date is right"
            )

    def calendar(self, first: date, last: date, exchange: str | None = None) -> Calendar:
        market = self.settings.market
        return open_exchange(market, exchange or market.calendar, first, last).calendar

    @cached_property
    def listed(self) -> Listed:
        return read_listed(self.connection, self.settings.market.listing)

    def currency(self, fund: FundRow) -> str:
        return self.settings.currency_of(self.settings.fund(fund.name))

    def fx(self, fund: FundRow, day: date) -> Fx:
        return self._once(read_fx, self.settings, self.listed, self.currency(fund), day)

    def broker_symbols(self, day: date) -> dict[str, str]:
        return self._once(broker_symbols, day)

    def _once(self, read: Callable[..., Found], *given: object) -> Found:
        key = read, *(each for each in given if isinstance(each, str | date))
        if key not in self._read:
            self._read[key] = read(self.connection, *given)
        return cast(Found, self._read[key])

    def generate_id(self, *facts: object, among: object = None) -> str:
        """An id for a row without one, the same whenever it is sent.

        Twins in one file are numbered, and each `among`, such as an account, counts its own.
        """
        digest = hashlib.sha256(" ".join(map(str, facts)).encode()).hexdigest()[:12]
        self._seen[digest, among] += 1
        return f"{GENERATED}{digest}-{self._seen[digest, among]}"


def each_row(load: LoadContext, rows: list[Row], store: Callable[[Row], bool]) -> list[Refused]:
    """`store` returns whether its row changed anything."""
    refused: list[Refused] = []
    for row in rows:
        try:
            if store(row):
                load.new.append(row)
        except (InputError, SettingsError) as refusal:
            refused.append((row, refusal))
    return refused
