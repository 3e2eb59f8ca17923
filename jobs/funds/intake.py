"""Taking in rows that concern a fund: what all kinds share, then flows and statements."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any

import pandas as pd
from sqlalchemy import Connection

from db.books.breaks import add_statement
from db.books.funds import FundRow, day_before, lock_fund
from db.books.inputs import add_transfers, find_transfer, read_transfers
from db.books.state import read_valuation
from db.market.securities import find_security
from schemas.books import Entry, EntryKind, Holding
from schemas.errors import InputError, SettingsError
from schemas.money import cents
from schemas.settings.fund import Execution
from schemas.settings.workspace import Settings
from service.market.calendar import Calendar, trading_calendar

Row = dict[str, Any]

MADE_UP = "trackline-"
"""How an id begins that did not come with its row."""


def records(rows: pd.DataFrame) -> list[Row]:
    """The rows of a checked table, with None for what was not given."""
    names = [str(name) for name in rows.columns]
    return [
        {name: None if pd.isna(value) else value for name, value in zip(names, values, strict=True)}
        for values in rows.itertuples(index=False)
    ]


@dataclass(frozen=True, kw_only=True)
class Intake:
    """One file on its way in. An InputError from any of these refuses a row, not the file."""

    connection: Connection
    settings: Settings
    load_id: int
    default_fund: str | None
    _seen: Counter[str] = field(default_factory=Counter)

    def fund(self, name: str | None) -> FundRow:
        funds = self.settings.funds
        manual = [name for name, fund in funds.items() if fund.execution is Execution.MANUAL]
        candidates = manual or list(funds)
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

    def made_up_id(self, *facts: object) -> str:
        """An id for a row without one, the same whenever it is sent. Twins in one file are numbered."""
        digest = hashlib.sha256(" ".join(map(str, facts)).encode()).hexdigest()[:12]
        self._seen[digest] += 1
        return f"{MADE_UP}{digest}-{self._seen[digest]}"


def each_row(rows: list[Row], store: Callable[[Row], object]) -> Iterator[tuple[int, str]]:
    for row in rows:
        try:
            store(row)
        except (InputError, SettingsError) as refusal:
            yield int(row["line"]), str(refusal)


def store_flow(intake: Intake, row: Row) -> bool:
    """Returns whether the flow is new."""
    fund = intake.fund(row["fund"])
    intake.check_day(fund, row["date"], trading=False)
    amount = cents(row["amount"])
    if not amount:
        raise InputError("the amount is zero")
    flow = Entry(
        date=row["date"],
        kind=EntryKind.FLOW,
        reference=row["flow_id"] or intake.made_up_id(fund.name, row["date"], amount),
        reason=row["note"] or ("subscription" if amount > 0 else "redemption"),
        cash=amount,
    )
    if known := find_transfer(intake.connection, fund, flow):
        if known != flow:
            raise InputError(
                f"flow {flow.reference} is booked as {known.cash} on {known.date}: offset it with another"
            )
        return False
    if amount < 0 and -amount > (worth := _worth(intake, fund, flow.date)):
        raise InputError(f"a redemption of {-amount} is more than the {worth} that {fund.name} is worth")
    add_transfers(intake.connection, fund, [flow], intake.load_id)
    return True


def _worth(intake: Intake, fund: FundRow, day: date) -> Decimal:
    """The last NAV before the day, plus the flows since."""
    settings = intake.settings.fund(fund.name)
    previous = day_before(intake.connection, fund, day)
    valuation = read_valuation(intake.connection, fund, previous) if previous else None
    if valuation is None and settings.opening_positions:
        return Decimal("Infinity")  # not known until the fund has been valued
    since = read_transfers(intake.connection, fund, previous or date.min, day)
    flows = sum(entry.cash for entry in since if entry.kind is EntryKind.FLOW)
    return (valuation.nav if valuation else settings.cash) + flows


def store_statements(intake: Intake, rows: list[Row]) -> list[tuple[int, str]]:
    """A name that trackline does not know is kept: it is exactly what a reconciliation should find."""
    statements: dict[tuple[FundRow, date], dict[int | str | None, Holding]] = defaultdict(dict)

    def add(row: Row) -> None:
        fund = intake.fund(row["fund"])
        day = row["date"]
        if day is None:
            raise InputError(
                "a statement needs a date: add a `date` column, or use `trackline reconcile --date`"
            )
        intake.check_day(fund, day, trading=True)
        symbol, identity, amount = None, None, row["cash"]
        if row["shares"] is not None:
            symbol, amount = row["symbol"] or row["isin"], Decimal(str(row["shares"]))
            identity = find_security(intake.connection, day, symbol=row["symbol"], isin=row["isin"])
        # Brokers list a holding once for each tax lot or sub-account.
        earlier = statements[fund, day].get(identity or symbol)
        total = amount + (earlier.amount if earlier else 0)
        statements[fund, day][identity or symbol] = Holding(symbol=symbol, security_id=identity, amount=total)

    refused = list(each_row(rows, add))
    for (fund, day), holdings in statements.items():
        add_statement(intake.connection, fund, day, holdings.values(), intake.load_id)
    return refused
