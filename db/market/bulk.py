"""Writing many rows at once, and keeping what they replace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.csv
from sqlalchemy import Connection, Table, text

from db.engine import driver
from schemas.inputs import Kind

_ROWS_PER_WRITE = 100_000


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How rows of one kind are matched with stored ones. The fragments of SQL call them `new` and `old`."""

    kind: Kind
    table: Table
    keys: Sequence[str]
    fields: Sequence[str]
    optional: Sequence[str] = ()
    """Fields whose stored value stands if a new row leaves them blank."""
    dated_by: str = "date"
    source: str = "load_id"
    also_matching: str = "true"
    also_setting: str = ""
    named_by: str = "field"
    """What the record of a correction calls the value."""
    subject: tuple[str, str] = ("ticker_id", "old.ticker_id")
    """The column of that record which says whose it is, and what goes there."""


def copy_rows(connection: Connection, table: str, rows: pd.DataFrame, constants: Mapping[str, int]) -> None:
    """COPY a frame. Each float goes as the shortest decimal that reads back as it, which NUMERIC keeps."""
    rows = rows.dropna(axis="columns", how="all")
    statement = f"COPY {table} ({', '.join([*rows.columns, *constants])}) FROM STDIN (FORMAT csv)"
    with driver(connection).cursor() as cursor, cursor.copy(statement) as copy:
        for start in range(0, len(rows), _ROWS_PER_WRITE):
            part = rows.iloc[start : start + _ROWS_PER_WRITE].assign(**constants)
            columns = [pa.array(part[name]) for name in part]
            columns = [
                cells.cast(pa.date32()) if pa.types.is_timestamp(cells.type) else cells for cells in columns
            ]
            sink = pa.BufferOutputStream()
            pyarrow.csv.write_csv(
                pa.table(columns, names=list(part)), sink, pyarrow.csv.WriteOptions(include_header=False)
            )
            copy.write(memoryview(sink.getvalue()))


def merge(connection: Connection, layout: Layout, rows: pd.DataFrame, load_id: int) -> int:
    """Add new rows and correct changed ones, recording each value replaced. Returns how many there were."""
    if rows.empty:
        return 0
    table, fields = layout.table.fullname, [*layout.fields, *layout.optional]
    columns = [*layout.keys, *fields, "line"]
    connection.execute(
        text(f"CREATE TEMP TABLE staged AS SELECT {', '.join(columns)} FROM {table} WITH NO DATA")
    )
    copy_rows(connection, "pg_temp.staged", rows[columns], {})
    connection.execute(text("ANALYZE pg_temp.staged"))

    same_row = " AND ".join([*(f"old.{key} = new.{key}" for key in layout.keys), layout.also_matching])
    value = {
        name: f"coalesce(new.{name}, old.{name})" if name in layout.optional else f"new.{name}"
        for name in fields
    }
    differs = {name: f"old.{name} IS DISTINCT FROM {value[name]}" for name in fields}
    filled_in = {name: f" AND old.{name} IS NOT NULL" if name in layout.optional else "" for name in fields}
    changes = ", ".join(
        f"('{name}', old.{name}::text, {value[name]}::text, {differs[name]}{filled_in[name]})"
        for name in fields
    )
    sources = sorted({layout.source, "load_id"})
    statements = (
        f"""INSERT INTO trackline.corrections
                (kind, {layout.subject[0]}, date, field, old_value, new_value,
                    old_load_id, old_line, load_id, line)
            SELECT :kind, {layout.subject[1]}, {f"old.{layout.dated_by}" if layout.dated_by else "NULL"},
                {layout.named_by}, was, becomes,
                old.{layout.source}, old.line, :load, new.line
            FROM pg_temp.staged new JOIN {table} old ON {same_row},
                LATERAL (VALUES {changes}) change (field, was, becomes, replaced)
            WHERE replaced ORDER BY new.line""",
        f"""UPDATE {table} old SET {", ".join(f"{name} = {value[name]}" for name in fields)}, line = new.line,
                {", ".join(f"{name} = :load" for name in sources)} {layout.also_setting}
            FROM pg_temp.staged new WHERE {same_row} AND ({" OR ".join(differs.values())})""",
        f"""INSERT INTO {table} ({", ".join([*columns, *sources])})
            SELECT {", ".join([*columns, *(":load" for _ in sources)])} FROM pg_temp.staged new
            WHERE NOT EXISTS (SELECT FROM {table} old WHERE {same_row}) ORDER BY line""",
    )
    counts = [
        connection.execute(text(sql), {"kind": layout.kind.value, "load": load_id}).rowcount
        for sql in statements
    ]
    connection.execute(text("DROP TABLE pg_temp.staged"))
    return counts[1] + counts[2]
