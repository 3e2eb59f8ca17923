"""Where ingest hands over the rows that concern a fund."""

from functools import partial

import pandas as pd
from sqlalchemy import Connection

from jobs.funds.fills import store_fills
from jobs.funds.intake import Intake, each_row, records, store_flow, store_statements
from schemas.inputs import Kind
from schemas.settings.workspace import Settings


def load_broker_rows(
    connection: Connection, settings: Settings, kind: Kind, rows: pd.DataFrame, load_id: int, fund: str | None
) -> list[tuple[int, str]]:
    """Store fills, positions or flows. Returns the line and the reason of each row that is refused."""
    intake = Intake(connection=connection, settings=settings, load_id=load_id, default_fund=fund)
    if kind is Kind.FILLS:
        return store_fills(intake, records(rows))
    if kind is Kind.POSITIONS:
        return store_statements(intake, records(rows))
    flows = sorted(records(rows), key=lambda row: (row["date"], -row["amount"]))
    return sorted(each_row(flows, partial(store_flow, intake)))
