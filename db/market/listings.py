"""Where each security is listed. That is kept among its dated attributes."""

import re
from collections.abc import Collection
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection, text

from schemas.listings import Listed, Listing, Listings
from schemas.market import History, value_on

ALWAYS = date(1900, 1, 1)
"""The day from which a row without a date holds."""
LISTING = ("exchange", "currency", "tick_table")

# Like a profile, an undated value describes each bearer of the ticker, but none that has since taken it over.
_VALUES = text("""
    SELECT name, security_id, date, value FROM (
        SELECT a.name, l.security_id, a.date, a.value, row_number() OVER own AS number,
            lag(a.value) OVER own AS previous
        FROM trackline.attributes a JOIN trackline.labels l USING (ticker_id)
        LEFT JOIN trackline.handovers h USING (ticker_id, start_date)
        WHERE a.name = ANY(CAST(:names AS text[])) AND (a.date <= :last OR a.name = ANY(:backfilled))
            AND CASE WHEN a.date <> :always THEN l.security_id = trackline.security_on(a.ticker_id, a.date)
                WHEN h.start_date IS NULL THEN true
                ELSE h.start_date <= (SELECT loaded_at FROM trackline.loads WHERE id = a.load_id) END
        WINDOW own AS (PARTITION BY a.name, l.security_id ORDER BY a.date, l.start_date, l.symbol)
    ) history WHERE value IS DISTINCT FROM previous ORDER BY name, security_id, number
""")
# One step along the index for each currency, where DISTINCT would read every rate.
_IN_USE = text("""
    WITH RECURSIVE pairs AS (
        (SELECT base, quote FROM trackline.rates ORDER BY 1, 2 LIMIT 1)
        UNION ALL SELECT next.* FROM pairs, LATERAL (
            SELECT base, quote FROM trackline.rates WHERE (base, quote) > (pairs.base, pairs.quote)
            ORDER BY 1, 2 LIMIT 1) next
    ) SELECT ARRAY(SELECT base FROM pairs UNION SELECT quote FROM pairs),
        EXISTS (SELECT FROM trackline.attributes WHERE name = ANY(:names))
""")
_BEARERS = text("""
    SELECT DISTINCT ON (key) key, security_id FROM trackline.labels JOIN trackline.tickers ON id = ticker_id
    ORDER BY key, start_date DESC
""")
# Unlike a listing, a broker's symbol does not follow a rename: the old one may pass to another company.
_BROKER_SYMBOLS = text("""
    SELECT DISTINCT ON (key) key, value FROM trackline.attributes JOIN trackline.tickers ON id = ticker_id
    WHERE name = 'broker_symbol' AND date <= :day ORDER BY key, date DESC
""")
_BOOKED = text("""
    SELECT ticker_id, security_id FROM (
        SELECT DISTINCT ON (ticker_id) ticker_id, security_id FROM trackline.labels
        WHERE ticker_id = ANY(CAST(:ids AS integer[])) ORDER BY ticker_id, start_date DESC
    ) bearers WHERE security_id IN (SELECT security_id FROM trackline.ledger WHERE shares <> 0)
""")


def booked_securities(connection: Connection, ticker_ids: Collection[int]) -> dict[int, int]:
    """The latest bearer of each of these tickers, if a fund has ever held it."""
    return {row.ticker_id: row.security_id for row in connection.execute(_BOOKED, {"ids": list(ticker_ids)})}


def read_values(connection: Connection, names: Collection[str], last: date) -> dict[str, dict[int, History]]:
    """Each security's values of these attributes. Those whose first value is backfilled come whole."""
    found: dict[str, dict[int, History]] = {}
    given = {"names": sorted(names), "last": last, "always": ALWAYS, "backfilled": ["sector", *LISTING]}
    for name, security_id, day, value in connection.execute(_VALUES, given):
        found.setdefault(name, {}).setdefault(security_id, []).append((day, value))
    return found


def read_listed(connection: Connection, default: Listing) -> Listed:
    names = [*LISTING, "country"]
    rated, any_listed = connection.execute(_IN_USE, {"names": names}).one()
    values = read_values(connection, names, date.max) if any_listed else {}
    ids = sorted({identity for own in values.values() for identity in own})
    found = {
        identity: _listings({name: own[identity] for name, own in values.items() if identity in own}, default)
        for identity in ids
    }
    bearers = connection.execute(_BEARERS) if found else ()
    tickers = {key: identity for key, identity in bearers if identity in found}
    return Listed(default=default, securities=found, tickers=tickers, rated=frozenset(rated))


def _listings(histories: dict[str, History], default: Listing) -> Listings:
    def on(day: date) -> Listing:
        given = {name: value_on(history, day, backfill=True) or "" for name, history in histories.items()}
        # A column of countries may hold names, which serve a mandate but say nothing of taxes.
        code = re.fullmatch("[A-Z]{2}", given.pop("country", ""))
        return replace(default, **given, country=code[0] if code else None)

    return tuple((day, on(day)) for day in sorted({day for own in histories.values() for day, _ in own}))


def broker_symbols(connection: Connection, day: date) -> dict[str, str]:
    """What the broker calls each ticker, in capitals, for which that is given."""
    return {row.key: row.value for row in connection.execute(_BROKER_SYMBOLS, {"day": day})}
