"""The first schema: market data, books and operations, with their `ops` views."""

from pathlib import Path

from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    connection = op.get_bind()
    connection.exec_driver_sql("CREATE SCHEMA ops")
    connection.exec_driver_sql("COMMENT ON SCHEMA ops IS 'The views that operations staff query.'")
    for part in ("tables", "views"):
        for area in ("market", "books", "operations"):
            script = (Path(__file__).with_name(revision) / f"{area}_{part}.sql").read_text(encoding="utf-8")
            connection.exec_driver_sql(script, execution_options={"no_parameters": True})
