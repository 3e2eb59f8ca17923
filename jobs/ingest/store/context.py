"""What fills, flows and statements share on their way into the books."""

import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd
from sqlalchemy import Connection

from db.books.funds import FundRow, lock_fund
from schemas.errors import InputError, SettingsError
from schemas.settings.fund import Execution
from schemas.settings.workspace import Settings
from service.market.calendar import Calendar, trading_calendar

Row = dict[str, Any]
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
        return [name for name, fund in funds.items() if fund.execution is Execution.MANUAL] or list(funds)

    def fund(self, name: str | None) -> FundRow:
        candidates = self.candidates
        name = name or self.default_fund or (candidates[0] if len(candidates) == 1 else None)
        if name is None:
            raise InputError(
                "it could be for any fund: add a `fund` column, or use `trackline ingest --fund`"
            )
        self.settings.fund(name)
        return lock_fund(self.connection, name)

    def check_day(self, fund: FundRow, day: date, *, trading: bool) -> None:
        inception = self.settings.fund(fund.name).inception
        if day < inception:
            raise InputError(f"{day} is before the inception of {fund.name} on {inception}")
        if trading and day not in self.calendar(day, day):
            raise InputError(f"{self.settings.market.calendar} was closed on {day}")

    def calendar(self, first: date, last: date) -> Calendar:
        return trading_calendar(self.settings.market.calendar, first, last, self.settings.market.closures)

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
