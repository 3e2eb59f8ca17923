"""Reading what an index's lists have to be matched with, and what puts one in doubt."""

from collections.abc import Callable, Collection, Mapping
from datetime import date

from sqlalchemy import Connection, func, select, text

from db.tables.market import members, profiles, tickers, weights
from schemas.market import TOTAL_SLACK, HeldListing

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


def list_totals(connection: Connection, benchmark_id: int) -> dict[date, float]:
    query = select(weights.c.date, func.sum(weights.c.weight)).where(weights.c.benchmark_id == benchmark_id)
    return {row[0]: row[1] for row in connection.execute(query.group_by(weights.c.date))}


def usual_total(
    totals: Callable[[int], Mapping[date, float]], benchmark_id: int, day: date, total: float
) -> float | None:
    """The earlier total that is nearest to one, if this list's is plainly further off."""
    if abs(total - 1) <= TOTAL_SLACK:
        return None
    earlier = (each for when, each in totals(benchmark_id).items() if when < day)
    best = min(earlier, key=lambda each: abs(each - 1), default=total)
    return best if abs(total - 1) > abs(best - 1) + TOTAL_SLACK else None


def held_listings(connection: Connection, through: date) -> tuple[HeldListing, ...]:
    query = text(
        """SELECT DISTINCT trackline.security_on(b.id, coalesce(q.date, :through)) AS benchmark_id,
               trackline.security_on(t.id, coalesce(q.date, :through)) AS security_id,
               q.date, q.kind <> 'members' AS is_weight
           FROM trackline.quarantine q JOIN trackline.tickers t ON t.key = upper(q.symbol)
           LEFT JOIN trackline.tickers b ON b.key = upper(q.rows -> 0 ->> 'benchmark')
           WHERE q.status = 'held' AND q.kind IN ('members', 'weights', 'holdings')
           ORDER BY 1, 2, 3, 4"""
    )
    return tuple(HeldListing(**row) for row in connection.execute(query, {"through": through}).mappings())
