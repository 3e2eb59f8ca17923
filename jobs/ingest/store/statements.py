"""The broker's statements of positions and cash."""

from collections import defaultdict
from datetime import date
from decimal import Decimal

from db.books.breaks import add_statement
from db.books.funds import FundRow
from db.market.securities import find_security
from jobs.ingest.store.context import LoadContext, Row, each_row
from schemas.books import Holding
from schemas.errors import InputError


def store_statements(load: LoadContext, rows: list[Row]) -> list[tuple[int, str]]:
    """A name that trackline does not know is kept: it is exactly what a reconciliation should find."""
    statements: dict[tuple[FundRow, date], dict[int | str | None, Holding]] = defaultdict(dict)

    def add(row: Row) -> None:
        fund = load.fund(row["fund"])
        day = row["date"]
        if day is None:
            raise InputError(
                "a statement needs a date: add a `date` column, or use `trackline reconcile --date`"
            )
        load.check_day(fund, day, trading=True)
        symbol, identity, amount = None, None, row["cash"]
        if row["shares"] is not None:
            symbol, amount = row["symbol"] or row["isin"], Decimal(str(row["shares"]))
            identity = find_security(load.connection, day, symbol=row["symbol"], isin=row["isin"])
        # Brokers list a holding once for each tax lot or sub-account.
        earlier = statements[fund, day].get(identity or symbol)
        total = amount + (earlier.amount if earlier else 0)
        statements[fund, day][identity or symbol] = Holding(symbol=symbol, security_id=identity, amount=total)

    refused = list(each_row(rows, add))
    for (fund, day), holdings in statements.items():
        add_statement(load.connection, fund, day, holdings.values(), load.load_id)
    return refused
