"""Comparing a fund's books with the broker's latest statement."""

from datetime import date

from sqlalchemy import Connection

from db.alerts import raise_alerts, resolve_alerts
from db.books.breaks import latest_statement_date, read_holdings, read_statement, replace_breaks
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
    found = list(differences(read_holdings(connection, fund, day), statement, settings.cash_tolerance))
    replace_breaks(connection, fund, day, found)
    kind = AlertKind.RECONCILIATION_BREAK
    alerts = [
        Alert(
            kind=kind,
            fund=fund.name,
            date=day,
            subject=gap.symbol or "cash",
            message=f"{day}: {describe_break(gap)}",
        )
        for gap in found
    ]
    raise_alerts(connection, alerts)
    resolve_alerts(connection, [kind], fund=fund.name, keep=[(kind, alert.subject) for alert in alerts])


def describe_break(gap: Difference) -> str:
    what = f"shares of {gap.symbol}" if gap.symbol else "in cash"
    return f"the books have {gap.books:,} {what} and the broker has {gap.broker:,}"
