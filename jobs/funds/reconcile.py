"""Comparing a fund's books with the broker's latest statement."""

from datetime import date

from sqlalchemy import Connection

from db.alerts import raise_alerts, resolve_alerts
from db.books.breaks import latest_statement_date, read_shares, read_statement, replace_breaks, stated_cash
from db.books.funds import FundRow
from db.books.state import read_balances, read_valuation
from db.market.listings import read_listed
from jobs.ingest.store.rates import read_fx
from schemas.alerts import Alert, AlertKind
from schemas.books import Difference, Holding
from schemas.settings.workspace import Settings
from service.fund.books.reconcile import cash_lines, differences


def reconcile(connection: Connection, fund: FundRow, settings: Settings) -> None:
    """Store the breaks against the newest statement that the books have reached, and clear the rest."""
    day = latest_statement_date(connection, fund, fund.last_day or date.min)
    if day is None:
        return
    statement = read_statement(connection, fund, day)
    own, listed = settings.fund(fund.name), read_listed(connection, settings.market.listing)
    fx = read_fx(connection, settings, listed, settings.currency_of(own), day)
    books = [*read_shares(connection, fund, day), *_cash(connection, fund, day)]
    dates = dict.fromkeys(differences(books, statement, own.cash_tolerance, fx), day)
    # A statement of shares alone says nothing of cash, so the last word on that stands.
    if all(line.symbol for line in statement) and (
        earlier := latest_statement_date(connection, fund, day, with_cash=True)
    ):
        ours, theirs = _cash(connection, fund, earlier), stated_cash(connection, fund, earlier)
        dates |= dict.fromkeys(differences(ours, theirs, own.cash_tolerance, fx), earlier)
    replace_breaks(connection, fund, day, list(dates))
    kind = AlertKind.RECONCILIATION_BREAK
    alerts = [
        Alert(
            kind=kind,
            fund=fund.name,
            date=stated,
            subject=gap.symbol or gap.currency or "cash",
            message=f"{stated}: {describe_break(gap)}",
        )
        for gap, stated in dates.items()
    ]
    raise_alerts(connection, alerts)
    resolve_alerts(connection, [kind], fund=fund.name, keep=[(kind, alert.subject) for alert in alerts])


def _cash(connection: Connection, fund: FundRow, day: date) -> list[Holding]:
    return cash_lines(read_valuation(connection, fund, day).cash, read_balances(connection, fund, day))


def describe_break(gap: Difference) -> str:
    what = f"shares of {gap.symbol}" if gap.symbol else f"in {gap.currency or 'cash'}"
    return f"the books have {gap.books:,} {what} and the broker has {gap.broker:,}"
