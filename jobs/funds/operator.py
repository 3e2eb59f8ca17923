"""What an operator can tell the books: an adjustment, or the broker's statement."""

from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path

from sqlalchemy import Connection

from db.books.breaks import latest_statement_date, open_breaks
from db.books.funds import FundRow, lock_fund
from db.books.inputs import add_transfers, find_transfer
from db.market.listings import read_listed
from db.market.loads import begin_load, finish_load, lock_input
from db.market.securities import find_security
from jobs.funds.restate import apply_late_input
from jobs.ingest.batch import Batch
from jobs.ingest.readers.direct import read_file_batches, whole
from jobs.ingest.store.context import FAR_AHEAD, LoadContext, Row, records
from jobs.ingest.store.fills.units import WORST_RATE
from jobs.ingest.store.routing import own_rows
from jobs.ingest.store.statements import store_statements
from jobs.workspace import Workspace
from schemas.books import Difference, Entry, EntryKind
from schemas.errors import DataError, InputError
from schemas.inputs import Kind, LoadResult, Tally
from schemas.money import Money, cents
from service.fund.books.ledger import moving
from service.market.listings.fx import Fx


def adjust(
    workspace: Workspace,
    name: str,
    *,
    symbol: str | None,
    shares: int,
    cash: Decimal,
    day: date | None,
    reason: str,
    currency: str | None = None,
) -> tuple[date, list[Difference]]:
    """Correct shares or cash on a booked day: by default that of the disputed statement, else the last."""
    if bool(symbol) != bool(shares) or not (shares or cents(cash)):
        raise InputError("give --symbol with --shares, or --cash, or all three")
    workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        lock_input(connection)  # always before a fund, as ingest does
        stuck_before = _try_to_restate(connection, workspace, name)
        load = _begin_load(connection, workspace, name, "trackline adjust", None)
        fund = load.fund(name)
        last_day = _last_day(fund)
        breaks = open_breaks(connection, fund)
        of_cash = bool(cash) and any(gap.symbol is None for gap in breaks) and not symbol
        disputed = latest_statement_date(connection, fund, last_day, with_cash=of_cash) if breaks else None
        day = day or disputed or last_day
        load.check_day(fund, day, trading=True)
        if day > last_day:
            raise InputError(f"{day} is not booked yet; the books of {name} end on {last_day}")
        identity = find_security(connection, day, symbol=symbol) if symbol else None
        if symbol and identity is None:
            raise InputError(f"{symbol} is not a known security; load its prices first")
        entry = Entry(
            date=day,
            kind=EntryKind.ADJUSTMENT,
            reference=f"load {load.load_id}",
            reason=reason,
            security_id=identity,
            shares=shares,
        )
        fx = load.fx(fund, day)
        money = fx.money(cash, _known(currency or fx.currency, fx))
        add_transfers(connection, fund, [moving(entry, money, fx)], load.load_id)
        stuck = _try_to_restate(connection, workspace, name)
        # Books that were stuck already may take several adjustments to free.
        if stuck and not stuck_before:
            raise stuck
        breaks = open_breaks(connection, fund)
    if stuck:
        raise DataError(f"the adjustment is stored, but {stuck}")
    return day, breaks


def convert(
    workspace: Workspace, name: str, bought: Money, sold: Money, day: date | None, reference: str | None
) -> str:
    """Book a conversion that the broker has made. Returns what to tell the operator."""
    if not workspace.settings.fund(name).keep_balances:
        raise InputError(f"the broker converts each trade of {name}: give its rate as the fill's `fx_rate`")
    with workspace.engine.begin() as connection:
        lock_input(connection)
        load = _begin_load(connection, workspace, name, "trackline convert", None)
        fund = load.fund(name)
        last_day = _last_day(fund)
        day = day or last_day
        load.check_day(fund, day, trading=False)
        if day > last_day + FAR_AHEAD:
            raise InputError(f"{day} is long after the last booked day, {last_day}: check the date, or run")
        fx = load.fx(fund, day)
        legs = [
            fx.money(sign * each.amount, _known(each.currency, fx))
            for sign, each in ((1, bought), (-1, sold))
        ]
        if legs[0].currency == legs[1].currency or min(bought.amount, sold.amount) <= 0:
            raise InputError("give amounts above zero, in two different currencies")
        if abs(fx.value(legs[0]) + fx.value(legs[1])) > WORST_RATE * fx.value(legs[0]):
            raise InputError(
                f"{bought} were worth {fx.value(legs[0]):,} {fx.currency} on {day}, and {sold} were worth "
                f"{-fx.value(legs[1]):,}: check the amounts"
            )
        reason = f"bought {bought} for {sold}"
        entry = Entry(
            date=day, kind=EntryKind.CONVERSION, reference=reference or f"{day} {reason}", reason=reason
        )
        entries = [
            moving(replace(entry, reference=f"{entry.reference}, {side}"), leg, fx)
            for side, leg in zip(("bought", "sold"), legs, strict=True)
        ]
        if known := find_transfer(connection, fund, entries[0]):
            if (known.date, known.reason) != (day, reason):
                raise InputError(f"conversion {reference} is booked already: {known.reason} on {known.date}")
            return f"{name}: this conversion is booked already; give --id for a second one like it"
        add_transfers(connection, fund, entries, load.load_id)
        apply_late_input(connection, workspace.settings, fund)
    return f"{name}: {reason} on {day}"


def _known(unit: str, fx: Fx) -> str:
    if fx.worth(unit) is None:
        raise InputError(
            f"there is no rate from {unit} to {fx.currency} by {fx.day}: check the code, or load one"
        )
    return unit


def _try_to_restate(connection: Connection, workspace: Workspace, name: str) -> DataError | None:
    try:
        with connection.begin_nested():
            apply_late_input(connection, workspace.settings, lock_fund(connection, name))
    except DataError as error:
        return error
    return None


def reconcile_with(
    workspace: Workspace, name: str, path: Path | None, day: date | None
) -> tuple[date, list[Difference], list[LoadResult]]:
    """Load the statement, if one is given. Returns the date and the breaks of the latest, and the load."""
    workspace.settings.fund(name)
    with workspace.engine.connect() as connection:
        listed = read_listed(connection, workspace.settings.market.listing)
    batches = (
        read_file_batches(path, Kind.POSITIONS, workspace.settings, dated=not day, listed=listed)
        if path
        else []
    )
    rows, loads = records(whole(batches)) if batches else [], []
    with workspace.engine.begin() as connection:
        load = _begin_load(connection, workspace, name, path.name, Kind.POSITIONS) if path else None
        fund = lock_fund(connection, name)
        last_day = _last_day(fund)
        if load and path:
            ours = [row | {"date": row["date"] or day or last_day} for row in own_rows(load, name, rows)]
            _check_statement(path, ours, name, day, last_day)
            if refused := store_statements(load, ours):
                raise InputError(f"{path.name}, line {refused[0][0]}: {refused[0][1]}")
            loads.append(_count_statement(load, batches, len(ours)))
        apply_late_input(connection, workspace.settings, fund)
        stated = latest_statement_date(connection, fund, last_day)
        if stated is None:
            raise InputError(f"{name} has no statement yet: give the broker's file of positions")
        return stated, open_breaks(connection, fund), loads


def _count_statement(load: LoadContext, batches: list[Batch], ours: int) -> LoadResult:
    read, stored = sum(len(batch.rows) for batch in batches), len(load.new)
    skipped = sum(batch.skipped for batch in batches) + read - ours
    result = LoadResult(
        source=batches[0].source,
        kind=Kind.POSITIONS,
        rows=read,
        changed=stored,
        notes=(*(note for batch in batches for note in batch.notes), *load.notes),
        tally=Tally(stored=stored, known=ours - stored, skipped=skipped),
        unused=tuple(dict.fromkeys(name for batch in batches for name in batch.unused)),
        layout=batches[0].layout,
    )
    finish_load(load.connection, load.load_id, result)
    return result


def _check_statement(path: Path, rows: list[Row], name: str, day: date | None, last_day: date) -> None:
    if not rows:
        raise InputError(f"{path.name} has no positions of {name}")
    newest = max(row["date"] for row in rows)
    if day and newest != day:
        raise InputError(f"{path.name} is dated {newest}, not {day}")
    if newest > last_day:
        raise DataError(
            f"{path.name} is dated {newest}, and the books of {name} end on {last_day}: run that day first"
        )


def _begin_load(
    connection: Connection, workspace: Workspace, name: str, source: str, kind: Kind | None
) -> LoadContext:
    load_id = begin_load(connection, source, kind=kind)
    return LoadContext(connection=connection, settings=workspace.settings, load_id=load_id, default_fund=name)


def _last_day(fund: FundRow) -> date:
    if fund.last_day is None:
        raise DataError(f"{fund.name} has not opened yet")
    return fund.last_day
