"""Subscriptions and redemptions."""

from datetime import date
from decimal import Decimal

from db.books.funds import FundRow, day_before
from db.books.inputs import add_transfers, find_transfer, read_transfers
from db.books.state import read_valuation
from jobs.ingest.store.context import LoadContext, Row
from schemas.books import Entry, EntryKind
from schemas.errors import InputError
from schemas.money import cents


def store_flow(load: LoadContext, row: Row) -> bool:
    """Returns whether the flow is new."""
    fund = load.fund(row["fund"])
    load.check_day(fund, row["date"], trading=False)
    amount = cents(row["amount"])
    if not amount:
        raise InputError("the amount is zero")
    flow = Entry(
        date=row["date"],
        kind=EntryKind.FLOW,
        reference=row["flow_id"] or load.generate_id(fund.name, row["date"], amount),
        reason=row["note"] or ("subscription" if amount > 0 else "redemption"),
        cash=amount,
    )
    if known := find_transfer(load.connection, fund, flow):
        if known != flow:
            raise InputError(
                f"flow {flow.reference} is booked as {known.cash} on {known.date}: offset it with another"
            )
        return False
    if amount < 0 and -amount > (worth := _worth(load, fund, flow.date)):
        raise InputError(f"a redemption of {-amount} is more than the {worth} that {fund.name} is worth")
    add_transfers(load.connection, fund, [flow], load.load_id)
    return True


def _worth(load: LoadContext, fund: FundRow, day: date) -> Decimal:
    """The last NAV before the day, plus the flows since."""
    settings = load.settings.fund(fund.name)
    previous = day_before(load.connection, fund, day)
    valuation = read_valuation(load.connection, fund, previous) if previous else None
    if valuation is None and settings.opening_positions:
        return Decimal("Infinity")  # not known until the fund has been valued
    since = read_transfers(load.connection, fund, previous or date.min, day)
    flows = sum(entry.cash for entry in since if entry.kind is EntryKind.FLOW)
    return (valuation.nav if valuation else settings.cash) + flows
