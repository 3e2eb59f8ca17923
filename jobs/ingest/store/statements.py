"""The broker's statements of positions and cash. One is stored whole or not at all."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal

from db.books.breaks import add_statement, read_statement
from db.books.funds import FundRow
from jobs.ingest.store.context import LoadContext, Row, each_row
from jobs.ingest.store.routing import Router, account_of
from jobs.ingest.store.tickers import named_security
from schemas.books import Holding
from schemas.errors import InputError


def store_statements(load: LoadContext, rows: list[Row], unread: Sequence[Row] = ()) -> list[tuple[int, str]]:
    """Returns the line and reason of each row refused. `unread` are the file's rows that failed earlier."""
    statements: dict[tuple[FundRow, date], list[Row]] = defaultdict(list)
    router = Router(load, [*rows, *unread])

    def place(row: Row) -> bool:
        fund = router.fund(row)
        if row["date"] is None:
            raise InputError(
                "a statement needs a date: add a `date` column, or use `trackline reconcile --date`"
            )
        load.check_day(fund, row["date"], trading=True)
        statements[fund, row["date"]].append(row)
        return False

    refused = each_row(load, rows, place)
    missing = [*unread, *(row for row, _ in refused)]
    reasons = [(int(row["line"]), str(reason)) for row, reason in refused]
    for (fund, day), own in statements.items():
        if gap := first_missing(load, [row | {"fund": fund.name} for row in own], missing):
            reason = f"the statement of {fund.name} for {day} is incomplete without line {gap['line']}"
            reasons += [(int(row["line"]), f"{reason}; correct that and load it again") for row in own]
        elif (holdings := _holdings(load, fund, own, day)) != set(read_statement(load.connection, fund, day)):
            ordered = sorted(holdings, key=lambda holding: (holding.symbol or "", holding.currency or ""))
            add_statement(load.connection, fund, day, ordered, load.load_id)
            load.new.extend(own)
    return reasons


def first_missing(load: LoadContext, statement: Sequence[Row], others: Iterable[Row]) -> Row | None:
    """The first of the other rows that may belong to the statement, which says that it lists everything."""
    day, fund, accounts = statement[0]["date"], statement[0]["fund"], set(map(account_of, statement))

    def may_belong(row: Row) -> bool:
        if day and row.get("date") not in (None, day):
            return False
        if fund and row.get("fund") in load.settings.funds:
            return bool(row["fund"] == fund)
        return account_of(row) is None or None in accounts or account_of(row) in accounts

    return next(filter(may_belong, others), None)


def _holdings(load: LoadContext, fund: FundRow, rows: list[Row], day: date) -> set[Holding]:
    """A name that trackline does not know is kept: it is exactly what a reconciliation should find."""
    holdings: dict[tuple[int | str | None, str | None], Holding] = {}
    for row in rows:
        symbol, identity, currency, amount = None, None, None, row["cash"]
        if row["shares"] is None:
            currency = None if row["currency"] == load.currency(fund) else row["currency"]
        else:
            symbol, amount = row["symbol"] or row["isin"], Decimal(str(row["shares"]))
            identity = named_security(load, row, day)
        # Brokers list a holding once for each tax lot or sub-account.
        earlier = holdings.get(key := (identity or symbol, currency))
        total = amount + (earlier.amount if earlier else 0)
        holdings[key] = Holding(symbol=symbol, security_id=identity, currency=currency, amount=total)
    return set(holdings.values())
