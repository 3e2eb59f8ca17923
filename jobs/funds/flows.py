"""A flow that an operator keys, and what the fund will do about it."""

from datetime import date, timedelta
from decimal import Decimal

from sqlalchemy import Connection

from db.books.flows import KEYED, full_redemption
from db.books.funds import FundRow
from db.books.state import read_state
from db.market.loads import begin_load
from jobs.funds.decisions import can_still_decide
from jobs.ingest.store.context import LoadContext
from jobs.ingest.store.flows import store_flow, worth
from jobs.workspace import Workspace
from schemas.errors import DataError, InputError
from schemas.inputs import Kind
from schemas.settings.fund import FundSettings
from service.market.calendar import Calendar
from service.market.schedule import next_rebalance


def book_flow(
    workspace: Workspace,
    name: str,
    amount: Decimal | None,
    day: date | None,
    *,
    flow_id: str | None = None,
    note: str | None = None,
    again: bool = False,
) -> list[str]:
    """Add a subscription or, if negative, a redemption; None takes everything. Returns what to tell.

    By default it is dated on the first day that is not booked yet.
    """
    settings = workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        load_id = begin_load(connection, KEYED, kind=Kind.FLOWS)
        load = LoadContext(
            connection=connection,
            settings=workspace.settings,
            load_id=load_id,
            default_fund=name,
            trusted=again,
        )
        fund = load.fund(name)
        day = day or (fund.last_day + timedelta(days=1) if fund.last_day else settings.inception)
        if amount is None and not (fund.last_day and (amount := -worth(load, fund, day)) < 0):
            raise DataError(f"{name} has nothing to redeem on {day}")
        assert amount is not None
        winding_up = full_redemption(connection, fund, date.max)
        row = {"date": day, "amount": amount, "flow_id": flow_id, "note": note}
        if not store_flow(load, row, fund, keyed=True):
            raise InputError("this flow is booked already; if it is a second one, give it its own --id")

        calendar = load.calendar(settings.inception, max(day, fund.last_day or day))
        if bool(winding_up) != bool(full_redemption(connection, fund, date.max)):
            plan = _full_redemption_plan(connection, fund, settings, calendar, day, amount)
        else:
            plan = _plan(connection, fund, settings, calendar, day, amount)
    kind = "subscription" if amount > 0 else "redemption"
    return [f"{name}: {kind} of {abs(amount):,.2f} at the first close from {day}", *load.notes, plan]


def _full_redemption_plan(
    connection: Connection,
    fund: FundRow,
    settings: FundSettings,
    calendar: Calendar,
    day: date,
    amount: Decimal,
) -> str:
    if amount > 0:
        return (
            f"The fund is no longer being wound up. `trackline orders request {fund.name}` invests its cash."
        )
    when = _when(connection, fund, settings, calendar, day, ahead=True)
    return f"Everything will be sold {when}. The proceeds are paid out once the sales are booked."


def _plan(
    connection: Connection,
    fund: FundRow,
    settings: FundSettings,
    calendar: Calendar,
    day: date,
    amount: Decimal,
) -> str:
    triggers = settings.triggers
    when = _when(connection, fund, settings, calendar, day, ahead=triggers.flows)
    if amount < 0:
        return f"What cash does not cover will be raised by sales {when}."
    if triggers.flows:
        return f"It will be invested {when}, or later if orders are still open."

    close = _first_close(calendar, day)
    owed = fund.last_day and read_state(connection, fund).rebalancing.owed
    after = max(close - timedelta(days=1), fund.last_day or date.min)
    planned = next_rebalance(settings.rebalance, calendar, settings.inception, after)
    if close <= calendar.after(fund.last_day or settings.inception - timedelta(days=1)) and (
        owed or not fund.last_day
    ):
        planned = calendar.after(after)
    idle = f", or sooner if idle cash exceeds {triggers.idle_cash:.2%} of NAV" if triggers.idle_cash else ""
    return (
        "It stays in cash until "
        f"{f'the rebalance of {planned}' if planned else 'a rebalance is requested'}{idle}. "
        f"To invest it sooner, use `trackline orders request {fund.name}` on its day, or set triggers.flows."
    )


def _when(
    connection: Connection,
    fund: FundRow,
    settings: FundSettings,
    calendar: Calendar,
    day: date,
    *,
    ahead: bool,
) -> str:
    """The trade date of the first decision that will count the flow."""
    close = _first_close(calendar, day)
    decision = max(calendar.before(close) if ahead else close, _first_close(calendar, settings.inception))
    if fund.last_day is None or decision > fund.last_day:
        return f"on {calendar.after(decision)}"
    trade_date = calendar.after(fund.last_day)
    if can_still_decide(connection, fund, settings, trade_date, None):
        return f"on {trade_date}, if `trackline run` or the service runs before that close"
    return f"on {calendar.after(trade_date)}, since it is too late for more orders on {trade_date}"


def _first_close(calendar: Calendar, day: date) -> date:
    return calendar.after(day - timedelta(days=1))
