"""From a document to a grid of text cells. Nothing is typed yet, so a ticker such as 0700 or NA survives."""

import _csv
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv

from jobs.ingest.readers.headers import is_known
from jobs.ingest.readers.packing.limits import (
    CELL_BYTES,
    MEGABYTE,
    allowance,
    check_growth,
    check_members,
    check_width,
)
from jobs.ingest.readers.packing.markup import holds_tables, read_markup
from jobs.ingest.readers.packing.workbooks import Sheet, UnreadableError, read_sheets
from jobs.ingest.readers.sources import Format, Source, to_utf8
from schemas.arrays import Counts
from schemas.errors import InputError
from schemas.settings.sources import InputSettings

HEAD = 100
"""The rows in which the header must lie."""

_SEPARATORS = "\t;|,"
_LONGEST_CELL_LINES = 50
_ROWS_PER_BLOCK = 50_000
_WIDEST_SECTION = 128
_MOST_EMPTY_LINES = 1_000_000
_WORKBOOK_READER_BYTES = 256 * MEGABYTE
"""For the reader itself, and for a narrow sheet with a stray cell in its last row."""


@dataclass(frozen=True, kw_only=True)
class Grid:
    name: str
    columns: Sequence[pa.ChunkedArray]
    lines: Counts
    """The line of the file on which each row starts."""
    widths: Counts | None = None
    """The cells that each row of a text file had, before padding."""
    separator: str | None = None
    ends_abruptly: bool = False
    sheet: str = ""
    notes: tuple[str, ...] = ()

    def head(self) -> list[list[str]]:
        cells = [column[:HEAD].to_pylist() for column in self.columns]
        return [[cell.strip() for cell in row] for row in zip(*cells, strict=True)]


def read_grids(source: Source, limits: InputSettings) -> list[Grid]:
    """One grid, or one for each sheet of a workbook."""
    if source.format == Format.WORKBOOK:
        return _read_workbook(source, limits)
    if source.format == Format.PARQUET:
        return [_read_parquet(source, limits)]
    content, notes = to_utf8(source, limits.encoding)
    if holds_tables(content):
        return [
            replace(grid, notes=notes) for grid in _lay_out(source, read_markup(content.decode()), limits)
        ]
    return [_read_text(source, content, notes, limits)]


def _read_text(source: Source, content: bytes, notes: tuple[str, ...], limits: InputSettings) -> Grid:
    if not content or content.isspace():
        raise InputError(f"{source.name} is empty")
    if re.match(
        rb"\s*(<[!?a-zA-Z][^\n,;\t>]*[ \n][^\n]*>|<html|<!doctype|\{\s*\"|\[\s*[{\]])", content[:200], re.I
    ):
        raise InputError(f"{source.name} holds a web page, XML or JSON, not a table; export it as CSV")
    head = list(islice(io.BytesIO(content), HEAD))
    check_width(
        source.name, max(line.count(mark) for line in head for mark in _SEPARATORS.encode()) + 1, limits
    )
    sample = [line.decode().rstrip("\n") for line in head]
    separator = _find_separator(sample)
    widths = [len(cells) for _, cells in _records(sample, separator)]
    check_width(source.name, max(widths), limits)
    _check_height(source, content, max(widths), limits)
    # One spare column collects whatever lies beyond the widest row of the head.
    blocks = list(_blocks(content, sum(map(len, head)), separator, widths[-1], max(widths) + 1))
    widest = min(max(counts.max(initial=0) for _, _, counts in blocks), _WIDEST_SECTION)
    if widest > max(widths) + 1:  # a later section may have more columns
        _check_height(source, content, widest, limits)
        blocks = list(_blocks(content, sum(map(len, head)), separator, widths[-1], widest + 1))
    return Grid(
        name=source.name,
        columns=pa.concat_tables(table for table, _, _ in blocks).columns,
        lines=np.concatenate([lines for _, lines, _ in blocks]),
        widths=np.concatenate([counts for _, _, counts in blocks]),
        separator=separator,
        ends_abruptly=not content.endswith(b"\n"),
        notes=notes,
    )


def _check_height(source: Source, content: bytes, width: int, limits: InputSettings) -> None:
    """Short and empty lines are padded to the table's width, so they take far more than their bytes."""
    lines = content.count(b"\n")
    check_growth(source.name, _packed(source), CELL_BYTES * width * lines, limits)
    if lines > _MOST_EMPTY_LINES and len(content) < 4 * lines:
        raise InputError(
            f"{source.name} has {lines:,} lines, most with next to nothing in them; remove those"
        )


def _packed(source: Source) -> int:
    return source.packed or len(source.content)


def _find_separator(sample: list[str]) -> str:
    """The mark that reveals most known headers, or failing that the most rows of one width."""
    if declared := re.fullmatch(r'"?sep=(.)"?', sample[0].strip(" "), re.IGNORECASE):
        return declared[1]

    def merit(separator: str) -> tuple[int, int]:
        rows = [cells for _, cells in _records(sample, separator) if len(cells) > 1]
        known = max((sum(map(is_known, cells[:30])) for cells in rows), default=0)
        return known, max(Counter(map(len, rows)).values(), default=0)

    best = max(_SEPARATORS, key=merit)
    if merit(best)[0] == 0 and merit(" ") > (1, 0) and merit(" ")[1] > merit(best)[1]:
        return " "
    return best


def _records(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the index of its first line. A quote that is never closed spoils only its own line."""
    index = 0
    while index < len(lines):
        line, used = lines[index], 1
        if '"' not in line:
            cells = line.split() if separator == " " else line.split(separator)
        else:
            following = lines[index : index + (_LONGEST_CELL_LINES if line.count('"') % 2 else 1)]
            try:
                reader = _reader([f"{text}\n" for text in following], separator, strict=True)
                cells, used = next(reader), reader.line_num
                if (
                    used > 1
                    and any("\n" in cell and separator in cell for cell in cells)
                    and all(text.count(separator) == line.count(separator) > 1 for text in following[:used])
                ):
                    cells, used = line.split(separator), 1  # whole rows between two stray quotes
            except csv.Error:
                lenient = line.count('"') % 2 == 0 and len(line) < csv.field_size_limit()
                cells = next(_reader([line], separator, strict=False)) if lenient else line.split(separator)
        yield index, cells
        index += used


def _reader(lines: list[str], separator: str, *, strict: bool) -> "_csv.Reader":
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


_Block = tuple[pa.Table, Counts, Counts]


def _blocks(content: bytes, head_size: int, separator: str, usual_width: int, width: int) -> Iterator[_Block]:
    """Titles and footers are parsed line by line, and the regular bulk between them by Arrow."""
    tail_start = content.rfind(b"\n", 0, max(len(content) - 16_384, 0)) + 1
    body = None
    if tail_start - head_size > MEGABYTE // 4 and separator != " ":
        body = _parse_regular(content, head_size, tail_start, separator, usual_width)
    if body is None:
        yield from _parse_irregular(content, 1, separator, width)
        return
    yield from _parse_irregular(content[:head_size], 1, separator, width)
    blank = pa.repeat(pa.scalar("", pa.large_string()), len(body))
    columns = body.columns + [blank] * (width - usual_width)
    yield _table(columns), np.arange(len(body)) + HEAD + 1, np.full(len(body), usual_width)
    yield from _parse_irregular(content[tail_start:], HEAD + len(body) + 1, separator, width)


def _parse_regular(content: bytes, start: int, end: int, separator: str, width: int) -> pa.Table | None:
    """The rows between two offsets, if each is one line of `width` cells."""
    names = [str(index) for index in range(width)]
    if content.find(b'"') >= 0 and (
        content.count(b'"', 0, start) % 2
        or content.count(b'"', start, end) % 2
        or content.find(f'{separator} "'.encode(), start, end) >= 0
    ):
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(content)[start:end],
            pyarrow.csv.ReadOptions(column_names=names, block_size=16 * MEGABYTE, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    return table if len(table) == content.count(b"\n", start, end) else None


def _parse_irregular(content: bytes, first_line: int, separator: str, width: int) -> Iterator[_Block]:
    records = _records(content.decode().removesuffix("\n").split("\n"), separator)
    while block := list(islice(records, _ROWS_PER_BLOCK)):
        rows = [
            cells if len(cells) <= width else [*cells[: width - 1], "".join(cells[width - 1 :])]
            for _, cells in block
        ]
        lines = np.array([index for index, _ in block]) + first_line
        yield _table(_transpose(rows, width)), lines, np.array([len(cells) for _, cells in block])


def _transpose(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    return [
        pa.array(cells[1:], pa.large_string()) for cells in zip_longest([""] * width, *rows, fillvalue="")
    ]


def _table(columns: Sequence[pa.Array]) -> pa.Table:
    return pa.table(columns, names=[str(index) for index in range(len(columns))])


def _read_workbook(source: Source, limits: InputSettings) -> list[Grid]:
    # A sheet's cells are held twice while they are laid out.
    memory = _WORKBOOK_READER_BYTES + 2 * allowance(_packed(source), limits)
    try:
        sheets = read_sheets(source.content, memory)
    except UnreadableError as error:
        raise InputError(f"{source.name} cannot be opened as a workbook ({error}); save it again") from None
    except MemoryError:
        raise InputError(
            f"{source.name} needs over {memory // MEGABYTE:,} MB to open; delete any stray cell far from the "
            "table, split it, or raise input.max_unpack_ratio and input.max_unpacked_mb"
        ) from None
    return _lay_out(source, sheets, limits)


def _lay_out(source: Source, sheets: list[Sheet], limits: InputSettings) -> list[Grid]:
    if not sheets:
        raise InputError(f"{source.name} is empty")
    check_members(source.name, len(sheets), limits)
    widths = [max(map(len, rows)) for _, _, rows in sheets]
    check_width(source.name, max(widths), limits)
    if source.format == Format.TEXT:  # a workbook's own process has kept it within bounds
        cells = sum(width * len(rows) for width, (_, _, rows) in zip(widths, sheets, strict=True))
        check_growth(source.name, _packed(source), CELL_BYTES * cells, limits)
    return [
        Grid(
            name=source.name if len(sheets) == 1 else f"{source.name}/{name}",
            columns=_table(_transpose(rows, width)).columns,
            lines=np.arange(len(rows)) + first_line,
            sheet=name,
        )
        for width, (name, first_line, rows) in zip(widths, sheets, strict=True)
    ]


def _read_parquet(source: Source, limits: InputSettings) -> Grid:
    from jobs.ingest.readers.packing.parquet import read_columns

    try:
        columns, nested = read_columns(source.name, source.content, _packed(source), limits)
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise InputError(f"{source.name} cannot be read as Parquet ({error}); write it again") from None
    if not columns:
        raise InputError(f"{source.name} has no column of plain values")
    notes = (f"left out columns of lists or records: {', '.join(nested)}",) if nested else ()
    return Grid(name=source.name, columns=columns, lines=np.arange(len(columns[0])), notes=notes)
