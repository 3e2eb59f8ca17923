"""Storing a securities file, whose currencies say what every close and fill of a security is worth."""

from datetime import date

import pandas as pd
from sqlalchemy import Connection

from db.mandates.attributes import store_securities, unpriced_symbols
from db.market.listings import booked_securities, read_listed
from jobs.ingest.batch import plain_cells
from jobs.ingest.store.prices import Stored
from jobs.text import listed
from schemas.inputs import Fault, Kind, Refusal
from schemas.listings import Listing


def store_listed(
    connection: Connection, rows: pd.DataFrame, default: Listing, load_id: int, *, trusted: bool
) -> Stored:
    refusals = [] if trusted else _changes_of_unit(connection, rows, default)
    rows = rows[~rows["line"].isin([refusal.line for refusal in refusals])]
    changed = 0 if rows.empty else store_securities(connection, rows, load_id)
    stored = Stored(changed=changed, refusals=refusals)
    if unpriced := unpriced_symbols(connection, load_id):
        stored.notes.append(f"no prices are stored for {listed(unpriced)}: check the spelling")
    return stored


def _changes_of_unit(connection: Connection, rows: pd.DataFrame, default: Listing) -> list[Refusal]:
    """Vendors write GBP for pence. No check on prices sees that, and a fund would trade on its new NAV."""
    stated = rows[rows["currency"].notna()]
    booked = booked_securities(connection, stated["ticker_id"].unique().tolist()) if len(stated) else {}
    if not booked:
        return []
    stored, refusals = read_listed(connection, default), []
    for row in stated[stated["ticker_id"].isin(booked)].to_dict("records"):
        day = date.min if pd.isna(row["date"]) else row["date"].date()
        if row["currency"] != (unit := stored.of(booked[row["ticker_id"]], day).currency):
            cells = plain_cells({name: value for name, value in row.items() if name != "ticker_id"})
            reason = (
                f"a fund has booked {row['symbol']} in {unit}, and this row says {row['currency']}: "
                f"accept it if its closes and fills are in {row['currency']}, which restates the books"
            )
            line = int(cells.pop("line"))
            refusals.append(
                Refusal(kind=Kind.SECURITIES, line=line, fault=Fault.UNMATCHED, reason=reason, rows=(cells,))
            )
    return refusals
