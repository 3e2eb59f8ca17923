"""`trackline explain`: why a fund traded on a day, or did not."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from sqlalchemy import Connection

from db.books.funds import FundRow, last_currency, lock_fund
from db.books.rebalances import read_rebalance
from db.books.summary import order_outcomes, provenance, quiet_day
from jobs.brokers.ticket import ticket
from jobs.text import align, printable
from jobs.workspace import Workspace
from schemas.errors import InputError
from schemas.lifecycle import OrderState


def explain(workspace: Workspace, name: str, day: date) -> str:
    with workspace.engine.connect() as connection:  # rolls back
        fund = lock_fund(connection, name)
        if fund.last_day is None:
            workspace.settings.fund(name)
        currency = last_currency(connection, fund) or workspace.settings.currency_of(
            workspace.settings.fund(name)
        )
        return "\n".join(_explain(connection, fund, day, currency))


def _explain(connection: Connection, fund: FundRow, day: date, currency: str) -> Iterator[str]:
    if rebalance := read_rebalance(connection, fund, day, cancelled=True):
        yield ticket(rebalance, currency)
        yield from _outcomes(connection, fund, day)
        yield from _provenance(connection, fund, day)
        return
    quiet = quiet_day(connection, fund.name, day)
    if quiet is None:
        booked = f"its books end on {fund.last_day}" if fund.last_day else "it has not opened"
        raise InputError(f"{day} is not a booked trading day of {fund.name}; {booked}")
    if not quiet.complete:
        cause = "the day had no benchmark level or too few prices"
    elif quiet.owed:
        cause = (
            f"a trade was owed ({quiet.owed}), but the fund was catching up to a later close or statement, "
            "or waiting for open or unsettled orders"
        )
    else:
        cause = f"no trigger fired, and the next calendar date was {quiet.next_rebalance or 'not set'}"
    yield f"Fund {fund.name} made no decision on {day}: {cause}."
    for decided in quiet.filled_from:
        yield f"\nIts trades that day filled the orders of {decided}.\n"
        yield from _explain(connection, fund, decided, currency)


def _outcomes(connection: Connection, fund: FundRow, day: date) -> Iterator[str]:
    outcomes = order_outcomes(connection, fund.name, day)
    rows = [
        (
            row.order_id,
            row.symbol,
            f"{row.status}, unsettled" if row.state == OrderState.UNSETTLED else row.status,
            f"{row.filled_shares:,}",
            f"{row.weight:.2%}",
            f"{row.target or 0:.2%}",
        )
        for row in outcomes
    ]
    if rows:
        table = [("Order", "Symbol", "Status", "Filled", "Weight before", "Target"), *rows]
        # A cash trade has no target of its own.
        yield from align(
            table if any(row.target for row in outcomes) else [row[:-1] for row in table], left=3
        )
        yield from (printable(f"{row.order_id}: {row.reason}") for row in outcomes if row.reason)
        yield ""


def _provenance(connection: Connection, fund: FundRow, day: date) -> Iterator[str]:
    record = provenance(connection, fund.name, day)
    yield f"Decided by trackline {record.code_version} with solver {record.solver or 'none'}"
    yield f"Digest of the inputs: {record.inputs_digest or 'none'}"
    if record.approved_by:
        yield printable(f"Approved by {record.approved_by} at {record.approved_at:%Y-%m-%d %H:%M} UTC")
    now = dict(_flatten(record.settings))
    then = dict(_flatten(record.earlier or record.settings))
    changes = [
        f"{key} from {then.get(key)} to {now.get(key)}" for key in then | now if then.get(key) != now.get(key)
    ]
    if changes:
        yield printable("Changed since the rebalance before: " + "; ".join(changes))
    yield "The settings in full are in ops.rebalances."


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
