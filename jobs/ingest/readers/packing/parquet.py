"""A Parquet file's columns as text. It stores equal values in almost no space, so its size says little."""

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from jobs.ingest.readers.packing.limits import CELL_BYTES, check_growth, check_width
from schemas.settings.sources import InputSettings


def read_columns(
    name: str, content: bytes, packed: int, limits: InputSettings
) -> tuple[list[pa.ChunkedArray], list[str]]:
    """Each column under its header, and the names of those left unread because they hold lists or records."""
    file = parquet.ParquetFile(pa.BufferReader(content))
    metadata, schema = file.metadata, file.schema_arrow
    check_width(name, metadata.num_columns, limits)
    stored = sum(metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
    row = sum(max(CELL_BYTES, file.schema.column(index).length) for index in range(metadata.num_columns))
    check_growth(name, packed, max(stored, row * metadata.num_rows), limits)

    nested = [field.name for field in schema if pa.types.is_nested(field.type)]
    plain = [field.name for field in schema if not pa.types.is_nested(field.type)]
    # As a dictionary, a long text that fills a column is held once, and can be measured before it is copied.
    file = parquet.ParquetFile(pa.BufferReader(content), metadata=metadata, read_dictionary=plain)
    typed = dict(zip(plain, file.read(plain).columns, strict=True))
    check_growth(name, packed, sum(map(_text_bytes, typed.values())), limits)

    # pandas writes its index last, and gives an unnamed one a made-up name.
    index = [
        each
        for each in (schema.pandas_metadata or {}).get("index_columns", [])
        if isinstance(each, str) and each in typed
    ]
    columns = []
    for column in index + [each for each in plain if each not in index]:
        header = pa.array(["" if column.startswith("__index_level") else column], pa.large_string())
        columns.append(pa.chunked_array([header, *map(_as_text, typed.pop(column).chunks)]))
    return columns, nested


def _text_bytes(column: pa.ChunkedArray) -> int:
    if not pa.types.is_dictionary(column.type):
        return 0
    return sum(
        pc.sum(pc.binary_length(chunk.dictionary.cast(pa.large_string())).take(chunk.indices)).as_py() or 0
        for chunk in column.chunks
    )


def _as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary.cast(pa.large_string()).take(cells.indices)
    return cells.cast(pa.large_string()).fill_null("")
