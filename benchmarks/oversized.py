"""How soon oversized input is refused under a memory cap, and what the limits cost an ordinary file."""

import bz2
import gzip
import io
import lzma
import resource
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from jobs.ingest.readers.grids import read_grids
from jobs.ingest.readers.sources import read_file, unpack
from schemas.errors import InputError
from schemas.settings.sources import InputSettings

MB = 2**20
MEMORY_CAP = 1024 * MB
SECONDS_CAP = 10
HEADER = b"date,symbol,close\n"
ROWS = b"2024-01-02,AAA,1\n" * (MB // 17)


def zipped(members: Iterable[tuple[str, Iterable[bytes]]], method: int = zipfile.ZIP_DEFLATED) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, blocks in members:
            with archive.open(name, "w", force_zip64=True) as member:
                member.writelines(blocks)
    return buffer.getvalue()


def workbook(rows: Iterable[object]) -> bytes:
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


def open_document(rows: int, columns: int) -> bytes:
    sheet = (
        '<office:document-content><office:body><office:spreadsheet><table:table table:name="S">'
        f'<table:table-row table:number-rows-repeated="{rows}"><table:table-cell office:value-type="float" '
        f'office:value="1" table:number-columns-repeated="{columns}"/></table:table-row></table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    return zipped(
        [
            ("mimetype", [b"application/vnd.oasis.opendocument.spreadsheet"]),
            ("META-INF/manifest.xml", [b"<manifest:manifest/>"]),
            ("content.xml", [sheet.encode()]),
        ]
    )


def one_value(value: object, rows: int, groups: int) -> bytes:
    column = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [value])
    table, buffer = pa.table({"symbol": column}), io.BytesIO()
    with parquet.ParquetWriter(buffer, table.schema, store_schema=False) as writer:
        for _ in range(groups):
            writer.write_table(table)
    return buffer.getvalue()


def prices(rows: int) -> pd.DataFrame:
    days = pd.bdate_range("2000-01-03", periods=rows // 500).strftime("%Y-%m-%d")
    symbols = [f"S{number}" for number in range(500)]
    closes = np.random.default_rng(0).uniform(5, 500, rows).round(2)
    return pd.DataFrame(
        {"date": np.repeat(days, 500), "symbol": np.tile(symbols, len(days)), "close": closes}
    )


def files() -> Iterator[tuple[str, list[bytes]]]:
    table = prices(1_000_000)
    text = table.to_csv(index=False).encode()
    packed = gzip.compress(text, 1)
    yield "A line of 900 MB", [HEADER, *[b"1" * MB] * 900]
    yield "100 million empty lines", [HEADER, *[b"\n" * MB] * 100]
    yield "A header of 40,000 columns over a million short rows", [b"a," * 40_000, b"\n", text]
    yield "gzip of 3 GB of one row", [gzip.compress(ROWS * 10)] * 300
    yield "gzip of 3 GB of varied rows", [packed] * (3072 * MB // len(text))
    yield "bzip2 of 3 GB of one row", [bz2.compress(b"1,1\n" * (MB // 4))] * 3072
    yield "xz of 3 GB of one row", [lzma.compress(ROWS * 10, preset=0)] * 300
    yield "zip of 600 MB of one row", [zipped([("a.csv", [ROWS] * 600)])]
    yield (
        "zip of 200,000 files",
        [zipped(((f"{n}.csv", [HEADER]) for n in range(200_000)), zipfile.ZIP_STORED)],
    )
    inner = zipped([("a.csv", [HEADER, ROWS * 20])])
    yield "zip of 500 zips of 20 MB", [zipped((f"{n}.zip", [inner]) for n in range(500))]
    yield "Excel with a stray cell at AX1000000", [workbook([["date"], *[[]] * 999_998, {"AX": 1}])]
    yield "OpenDocument with a cell repeated 90 million times", [open_document(900_000, 100)]
    yield "Parquet of one value in 200 million rows", [one_value("A", 1_000_000, 200)]
    yield "Parquet of a text of 100 kB in 100,000 rows", [one_value("A" * 100_000, 100_000, 1)]
    yield "Ordinary: a million closes as CSV", [text]
    yield "Ordinary: the same in gzip", [packed]
    yield (
        "Ordinary: the same in 500 zipped files",
        [
            zipped(
                (f"{name}.csv", [own.to_csv(index=False).encode()]) for name, own in table.groupby("symbol")
            )
        ],
    )
    yield "Ordinary: the same as Parquet", [table.to_parquet()]
    for rows in (50_000, 500):
        yield (
            f"Ordinary: {rows:,} closes in Excel",
            [workbook([list(table), *table[:rows].to_numpy().tolist()])],
        )


def attempt(path: Path) -> None:
    """Read a file as far as its cells, and print the outcome, the CPU time and the peak memory."""

    def seconds() -> float:
        return sum(
            sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )

    started, limits = seconds(), InputSettings()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (int(started) + 1 + SECONDS_CAP,) * 2)
    try:
        for source in unpack(path.name, read_file(path, limits), limits):
            read_grids(source, limits)
        outcome = "read"
    except InputError as error:
        outcome = "out of memory" if "alloc" in str(error) else "refused"
    except MemoryError:
        outcome = "out of memory"
    # getrusage would give the peak of the process that started this one.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    print(f"{outcome}|{seconds() - started:.2f} s|{int(status['VmHWM'].split()[0]) // 1024} MB")


def main() -> None:
    from benchmarks.common import print_table

    def measure(content: list[bytes]) -> list[str]:
        with tempfile.NamedTemporaryFile() as file:
            file.writelines(content)
            file.flush()
            command = [sys.executable, "-m", "benchmarks.oversized", file.name]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
        return (
            done.stdout.strip().split("|")
            if done.stdout
            else [f"killed by signal {-done.returncode}", "", ""]
        )

    print_table(
        f"Oversized input, with memory capped at {MEMORY_CAP // MB:,} MB",
        ("File", "Size", "Outcome", "CPU time", "Peak memory"),
        [(name, f"{sum(map(len, content)) / MB:,.2f} MB", *measure(content)) for name, content in files()],
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        attempt(Path(sys.argv[1]))
    else:
        main()
