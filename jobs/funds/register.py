"""A fund's identity: its name, its account, and the end of its life."""

from datetime import date

import structlog
from sqlalchemy import Connection

from db.alerts import resolve_alerts
from db.books.flows import flows_after
from db.books.funds import FundRow, last_settings, lock_fund, opening_settings, read_funds, touch_fund
from db.books.lifecycle import live_orders
from db.books.order_files import waiting_files
from db.books.register import absorb_unopened, last_order_under_name, rename_fund
from db.books.state import read_positions, read_valuation
from db.market.loads import begin_load, lock_input
from jobs.funds.orders.delivery import recover_staged
from jobs.funds.restate import apply_late_input
from jobs.text import counted
from jobs.workspace import Workspace
from schemas.alerts import AlertKind
from schemas.errors import DataError, InputError, SettingsError
from schemas.lifecycle import OrderState
from schemas.money import unit_of
from schemas.settings.fund import Execution, FundSettings
from schemas.settings.workspace import Settings

log = structlog.get_logger()


def lock_open_fund(connection: Connection, name: str, remark: str = "") -> tuple[FundRow, date]:
    """The fund and its last day."""
    fund = lock_fund(connection, name)
    if fund.last_day is None:
        raise DataError(f"{name} has not opened yet{remark}")
    if fund.closed_on:
        raise DataError(f"{name} was closed on {fund.closed_on}; `trackline fund reopen {name}` undoes that")
    return fund, fund.last_day


def refuse_to_rewrite_the_past(connection: Connection, fund: FundRow, settings: Settings) -> None:
    opened, market = opening_settings(connection, fund)
    own, table = settings.funds[fund.name], f"funds.{fund.name}"
    has_own = own.currency or opened.currency
    books = f"{table if has_own else 'market'}.currency"
    quotes = "market.currency" if has_own and not settings.market.quotes else "market.quotes"
    fixed = (
        *(
            (f"{table}.{key}", getattr(opened, key), getattr(own, key))
            for key in ("inception", "cash", "opening_positions")
        ),
        ("market.calendar", market.calendar, settings.market.calendar),
        (books, unit_of(market.currency), settings.currency_of(own)),
        (quotes, market.listing.currency, settings.market.listing.currency),
    )
    for key, then, now in fixed:
        if then != now:
            raise SettingsError(
                f"{key} was {then} at inception, and a change would rewrite "
                "the past: put it back, and use `trackline flow` for cash or a new name for a new fund"
            )


def refuse_paper_while_orders_are_live(connection: Connection, fund: FundRow, settings: FundSettings) -> None:
    """An order would be filled twice: on paper, and by the broker."""
    live = live_orders(connection, fund) if settings.execution is Execution.PAPER else ()
    if any(record.state is not OrderState.AWAITING_APPROVAL for record in live):
        raise SettingsError(
            f"funds.{fund.name}.execution cannot become paper while orders are queued or unsettled: "
            "put it back until they have settled"
        )


def refuse_a_name_in_use(connection: Connection, fund: FundRow, settings: FundSettings) -> None:
    """Order ids and files are named by fund and day, and those of a renamed fund keep its old name."""
    if last := last_order_under_name(connection, fund, settings.inception):
        raise SettingsError(
            f"a fund that has been renamed had orders under the name {fund.name} until {last}: "
            "choose another name, or a later inception"
        )


def refuse_an_account_in_use(connection: Connection, fund: FundRow, settings: Settings) -> None:
    """A fund under a new name would buy a second portfolio with the first one's money."""
    new = settings.funds[fund.name]
    if fund.confirmed_by or not (new.files.account or new.execution is Execution.MANUAL):
        return
    for other in (each for each in read_funds(connection) if each.last_day and not each.closed_on):
        listed = other.name in settings.funds
        old = settings.funds[other.name] if listed else last_settings(connection, other)
        if _may_share_an_account(new, old, listed=listed) and (holdings := what_it_holds(connection, other)):
            account = f"account {new.files.account}" if new.files.account else "what may be the same account"
            raise DataError(
                f"it would open on {account}, where {other.name} still has {holdings}. "
                "If it is that fund, use "
                f"`trackline fund rename {other.name} {fund.name}`; if it has money of its own, "
                f"`trackline fund confirm {fund.name}`"
            )


def what_it_holds(connection: Connection, fund: FundRow) -> str | None:
    if fund.last_day is None:
        return None
    names, orders = len(read_positions(connection, fund, fund.last_day)), len(live_orders(connection, fund))
    valuation = read_valuation(connection, fund, fund.last_day)
    if not (names or orders or valuation.nav):
        return None  # any cash that is left is owed as fees
    parts = {
        counted(names, "holding"): names,
        f"{valuation.cash:,} in cash": valuation.cash,
        f"{valuation.accrued:,} accrued": valuation.accrued,
        counted(orders, "live order"): orders,
    }
    return ", ".join(words for words, amount in parts.items() if amount) or None


def rename(workspace: Workspace, old: str, new: str) -> None:
    """Move the books to the name that the settings now give the fund. Its past order ids stay."""
    funds = workspace.settings.funds
    if old in funds or new not in funds:
        raise SettingsError(f"first change [funds.{old}] to [funds.{new}] in trackline.toml, and then rename")
    with workspace.engine.begin() as connection:
        lock_input(connection)
        fund, successor = _existing(connection, old), lock_fund(connection, new)
        if successor.last_day:
            raise InputError(f"{new} has books of its own, so {old} cannot take its name")
        recover_staged(workspace, connection, fund)
        if any(record.state is OrderState.SENDING for record in live_orders(connection, fund)):
            raise DataError(
                f"{workspace.orders / old} cannot be read, so whether the last orders left is not known"
            )
        load_id = begin_load(connection, "trackline fund rename")
        absorb_unopened(connection, successor, fund, load_id)
        rename_fund(connection, fund, new)
        refuse_to_rewrite_the_past(connection, renamed := lock_fund(connection, new), workspace.settings)
        touch_fund(connection, renamed)
    log.info("fund.renamed", fund=new, was=old)


def confirm(workspace: Workspace, name: str, person: str) -> None:
    workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        fund = lock_fund(connection, name)
        if fund.last_day:
            raise InputError(f"{name} is open already, so there is nothing to confirm")
        touch_fund(connection, fund, confirmed_by=person)
    log.info("fund.confirmed", fund=name, by=person)


def close(workspace: Workspace, name: str, *, force: bool) -> date:
    """Stop a fund for good. Its books stay. `force` is for one whose holdings have gone elsewhere."""
    with workspace.engine.begin() as connection:
        if name in workspace.settings.funds:
            apply_late_input(connection, workspace.settings, _existing(connection, name))
        fund, last_day = lock_open_fund(connection, _existing(connection, name).name)
        if live_orders(connection, fund) or any(owner == name for owner, _ in waiting_files(connection)):
            raise DataError(
                f"{name} has orders that are not settled or not delivered; see `trackline status`"
            )
        holdings = what_it_holds(connection, fund) or (
            "flows to come" if flows_after(connection, fund, last_day) else None
        )
        if holdings and not force:
            raise DataError(
                f"{name} still has {holdings}. Use `trackline flow {name} --redeem-all` to sell and pay out, "
                "or add --force if they have been transferred away"
            )
        resolve_alerts(connection, list(AlertKind), fund=name)
        touch_fund(connection, fund, closed_on=last_day)
    log.info("fund.closed", fund=name, holdings=holdings)
    return last_day


def reopen(workspace: Workspace, name: str) -> None:
    workspace.settings.fund(name)
    with workspace.engine.begin() as connection:
        fund = _existing(connection, name)
        if not fund.closed_on:
            raise InputError(f"{name} is not closed")
        touch_fund(connection, fund, closed_on=None)
    log.info("fund.reopened", fund=name)


def _existing(connection: Connection, name: str) -> FundRow:
    opened = sorted(fund.name for fund in read_funds(connection) if fund.last_day)
    if name not in opened:
        raise InputError(
            f"no fund called '{name}' has books; those that have are: {', '.join(opened[:20]) or 'none'}"
        )
    return lock_fund(connection, name)


def _may_share_an_account(new: FundSettings, old: FundSettings, *, listed: bool) -> bool:
    """A fund that has left the settings may be back as the new one, though neither names its account."""
    both_manual = new.execution is old.execution is Execution.MANUAL
    if new.files.account and old.files.account:
        return new.files.account.upper() == old.files.account.upper() and (both_manual or not listed)
    return both_manual and not listed
