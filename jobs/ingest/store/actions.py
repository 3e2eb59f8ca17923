"""Storing corporate actions, and noticing a cancellation that misses the one it was meant for."""

from datetime import timedelta

import pandas as pd
from sqlalchemy import Connection

from db.market import store
from db.market.actions import actions_near
from jobs.ingest.batch import plain_cells
from jobs.ingest.store.prices import Stored
from schemas.inputs import Fault, Kind, Refusal
from service.market.tape import NEARBY_DAYS


def store_actions(connection: Connection, rows: pd.DataFrame, load_id: int, *, trusted: bool) -> Stored:
    stored = Stored(changed=store.store_actions(connection, rows, load_id))
    cancellations = rows[rows["status"] == "cancelled"]
    if trusted or cancellations.empty:
        return stored
    given = set(zip(rows["ticker_id"], rows["date"].dt.date, rows["type"], strict=True))
    for row in cancellations.to_dict("records"):
        day = row["date"].date()
        near = actions_near(connection, row["ticker_id"], day, timedelta(NEARBY_DAYS))
        if any((each.date, each.type) == (day, row["type"]) for each in near):
            continue
        missed = f"no {row['type']} of {row['symbol']} is stored for {day}"
        others = [e for e in near if not e.cancelled and (e.ticker_id, e.date, e.type) not in given]
        if not others:
            stored.notes.append(f"cancelled nothing at line {row['line']}: {missed}")
            continue
        reason = (
            f"{missed}, so nothing is cancelled; if the {others[0].type} of {others[0].date} is meant, load "
            "that as cancelled. Then reject this entry"
        )
        cells = plain_cells({name: row[name] for name in ("date", "symbol", "type", "new_symbol", "status")})
        stored.refusals.append(
            Refusal(kind=Kind.ACTIONS, line=row["line"], fault=Fault.UNMATCHED, reason=reason, rows=(cells,))
        )
    return stored
