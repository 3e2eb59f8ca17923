"""Reading what a list of changes or of ISINs has to be matched with."""

from collections.abc import Collection
from datetime import date

from sqlalchemy import Connection, select

from db.tables.market import members, profiles, tickers

Spans = dict[date, date | None]
"""A name's times in an index: each first day in, with the first day out."""


def read_spans(connection: Connection, benchmark_ids: Collection[int]) -> dict[tuple[int, int], Spans]:
    """By benchmark and ticker. Memberships that follow from lists of holdings are not among them."""
    query = select(members.c.benchmark_id, members.c.ticker_id, members.c.start_date, members.c.end_date)
    spans: dict[tuple[int, int], Spans] = {}
    for benchmark_id, ticker_id, start, end in connection.execute(
        query.where(members.c.benchmark_id.in_(benchmark_ids), ~members.c.from_holdings)
    ):
        spans.setdefault((benchmark_id, ticker_id), {})[start] = end
    return spans


def tickers_by_isin(connection: Connection, isins: Collection[str]) -> dict[str, list[str]]:
    """Each ISIN's tickers. Of several, only those that were priced last are given."""
    query = select(profiles.c.isin, tickers.c.symbol, tickers.c.last_priced).join(
        tickers, tickers.c.id == profiles.c.ticker_id
    )
    found: dict[str, dict[str, date]] = {}
    for isin, symbol, last_priced in connection.execute(query.where(profiles.c.isin.in_(isins))):
        found.setdefault(isin, {})[symbol] = last_priced or date.min
    return {
        isin: sorted(symbol for symbol, day in days.items() if day == max(days.values()))
        for isin, days in found.items()
    }
