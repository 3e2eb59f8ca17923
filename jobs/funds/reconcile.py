"""Comparing a fund's books with the broker's latest statement."""

from datetime import date

from sqlalchemy import Connection

from db.alerts import raise_alerts, resolve_alerts
from db.books.breaks import latest_statement_date, read_holdings, read_statement, replace_breaks, stated_cash
from db.books.funds import FundRow
from schemas.alerts import Alert, AlertKind
from schemas.books import Difference
from schemas.settings.fund import FundSettings
from service.fund.reconcile import differences


def reconcile(connection: Connection, fund: FundRow, settings: FundSettings) -> None:
    """Store the breaks against the newest statement that the books have reached, and clear the rest."""
    day = latest_statement_date(connection, fund, fund.last_day or date.min)
    if day is None:
        return
    statement = read_statement(connection, fund, day)
    found = differences(read_holdings(connection, fund, day), statement, settings.cash_tolerance)
    dates = dict.fromkeys(found, day)
    # A statement of shares alone says nothing of cash, so the last word on that stands.
    if all(line.symbol for line in statement) and (
        earlier := latest_statement_date(connection, fund, day, with_cash=True)
    ):
        ours, theirs = read_holdings(connection, fund, earlier)[-1], stated_cash(connection, fund, earlier)
        dates |= dict.fromkeys(differences([ours], [theirs], settings.cash_tolerance), earlier)
    replace_breaks(connection, fund, day, list(dates))
    kind = AlertKind.RECONCILIATION_BREAK
    alerts = [
        Alert(
            kind=kind,
            fund=fund.name,
            date=stated,
            subject=gap.symbol or "cash",
            message=f"{stated}: {describe_break(gap)}",
        )
        for gap, stated in dates.items()
    ]
    raise_alerts(connection, alerts)
    resolve_alerts(connection, [kind], fund=fund.name, keep=[(kind, alert.subject) for alert in alerts])


def describe_break(gap: Difference) -> str:
    what = f"shares of {gap.symbol}" if gap.symbol else "in cash"
    return f"the books have {gap.books:,} {what} and the broker has {gap.broker:,}"
