"""The dated columns of securities files: the issuer, the sector, and any that a mandate may limit."""

from collections.abc import Collection
from datetime import date, datetime

import pandas as pd
from sqlalchemy import Connection, text

from db.market.bulk import Layout, merge
from db.market.listings import ALWAYS, LISTING, read_values
from db.market.store import store_profiles
from db.tables.mandates import attributes
from schemas.inputs import ATTRIBUTE, Kind
from schemas.market import History

_LAYOUT = Layout(
    kind=Kind.SECURITIES,
    table=attributes,
    keys=("name", "ticker_id", "date"),
    fields=("value",),
    named_by="old.name",
)
_KEEP_SECTORS = text("""
    INSERT INTO trackline.attributes (name, ticker_id, date, value, load_id, line)
    SELECT 'sector', ticker_id, :always, sector, load_id, line FROM trackline.profiles p
    WHERE ticker_id = ANY(CAST(:ids AS integer[])) AND sector IS NOT NULL AND NOT EXISTS (
        SELECT FROM trackline.attributes WHERE name = 'sector' AND ticker_id = p.ticker_id)
""")
_NAME_BY_ISSUER = text("""
    UPDATE trackline.profiles p SET name = a.value FROM trackline.attributes a
    WHERE a.name = 'issuer' AND a.ticker_id = p.ticker_id AND a.load_id = :load AND p.name IS NULL
""")
# A listing says what the closes mean, so the funds that have booked any must look at them again.
_REVISE = text("""
    INSERT INTO trackline.revisions
    SELECT DISTINCT :load, id, CAST(:always AS date), last_priced
    FROM trackline.attributes JOIN trackline.tickers ON id = ticker_id
    WHERE load_id = :load AND name IN ('exchange', 'currency') AND last_priced IS NOT NULL
    ON CONFLICT DO NOTHING
""")
_LINES_STORED = text("""
    SELECT count(*) FROM (SELECT line FROM trackline.attributes WHERE load_id = :load
        UNION SELECT line FROM trackline.profiles WHERE load_id = :load) lines
""")
# One step along the index for each name, where DISTINCT would read every row.
_NAMES = text("""
    WITH RECURSIVE names (name) AS (
        SELECT min(name) FROM trackline.attributes
        UNION ALL
        SELECT (SELECT min(name) FROM trackline.attributes WHERE name > names.name) FROM names
        WHERE name IS NOT NULL
    ) SELECT name FROM names WHERE name IS NOT NULL
""")
_CHANGED = text("""
    SELECT EXISTS (SELECT FROM trackline.attributes WHERE name = ANY(CAST(:names AS text[])) AND date <= :last
        AND (date > :day OR load_id IN (SELECT id FROM trackline.loads WHERE loaded_at > :moment)))
""")
_UNPRICED = text("""
    SELECT symbol FROM trackline.tickers WHERE last_priced IS NULL
        AND id IN (SELECT ticker_id FROM trackline.attributes WHERE load_id = :load)
        AND EXISTS (SELECT FROM trackline.tickers WHERE last_priced IS NOT NULL) ORDER BY key
""")


def store_securities(connection: Connection, rows: pd.DataFrame, load_id: int) -> int:
    """Store each row's attributes, and each ticker's latest profile. Counts the rows with anything new."""
    dated = rows["date"].notna()
    if dated.any():  # the sector that was known without a date still holds until the first dated one
        redated = rows.loc[dated & rows["sector"].notna(), "ticker_id"].unique().tolist()
        connection.execute(_KEEP_SECTORS, {"ids": redated, "always": ALWAYS})
    rows = rows.assign(date=rows["date"].fillna(pd.Timestamp(ALWAYS))).sort_values("date", kind="stable")
    columns = [
        "issuer",
        *LISTING,
        "broker_symbol",
        *(["sector"] if dated.any() else []),
        *rows.filter(like=ATTRIBUTE).columns,
    ]
    values = rows[["ticker_id", "date", "line", *columns]].melt(
        ["ticker_id", "date", "line"], var_name="name"
    )
    values = values.assign(name=values["name"].str.removeprefix(ATTRIBUTE)).dropna(subset="value")
    if merge(connection, _LAYOUT, values, load_id):
        connection.execute(_REVISE, {"load": load_id, "always": ALWAYS})

    profiles = rows[["ticker_id", "name", "sector", "isin", "lot_size", "line"]]
    store_profiles(connection, profiles.groupby("ticker_id", as_index=False, sort=False).last(), load_id)
    connection.execute(_NAME_BY_ISSUER, {"load": load_id})
    return int(connection.execute(_LINES_STORED, {"load": load_id}).scalar_one())


def read_attributes(
    connection: Connection, wanted: Collection[str], last: date
) -> dict[str, dict[int, History]]:
    """Every attribute that is stored, with the values of those that are `wanted`."""
    if not wanted:
        return {}
    return {name: {} for name in connection.scalars(_NAMES)} | read_values(connection, wanted, last)


def attributes_changed(
    connection: Connection, names: Collection[str], moment: datetime, day: date, last: date
) -> bool:
    """Whether the day `last` has any value that a decision on `day`, made at that moment, did not see."""
    values = {"names": sorted(names), "moment": moment, "day": day, "last": last}
    return bool(names and connection.scalar(_CHANGED, values))


def unpriced_symbols(connection: Connection, load_id: int) -> list[str]:
    """Those to which the load gave a value, and which have no close although others have."""
    return list(connection.scalars(_UNPRICED, {"load": load_id}))
