"""Storing the rows about a fund's account, by kind."""

from functools import partial

import pandas as pd
from sqlalchemy import Connection

from jobs.ingest.store.context import LoadContext, each_row, records
from jobs.ingest.store.fills import store_fills
from jobs.ingest.store.flows import store_flow
from jobs.ingest.store.statements import store_statements
from schemas.inputs import Kind
from schemas.settings.workspace import Settings


def load_broker_rows(
    connection: Connection, settings: Settings, kind: Kind, rows: pd.DataFrame, load_id: int, fund: str | None
) -> list[tuple[int, str]]:
    """Store fills, positions or flows. Returns the line and the reason of each row that is refused."""
    load = LoadContext(connection=connection, settings=settings, load_id=load_id, default_fund=fund)
    if kind is Kind.FILLS:
        return store_fills(load, records(rows))
    if kind is Kind.POSITIONS:
        return store_statements(load, records(rows))
    flows = sorted(records(rows), key=lambda row: (row["date"], -row["amount"]))
    return sorted(each_row(flows, partial(store_flow, load)))
