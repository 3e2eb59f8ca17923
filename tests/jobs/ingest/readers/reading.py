"""Reading content as `ingest` does, without a database."""

import io
import zipfile

import openpyxl

from jobs.ingest.readers.batches import read_batches
from jobs.ingest.readers.sources import unpack
from jobs.ingest.readers.tables import read_tables
from schemas.settings.workspace import Settings


def read(content, name="prices.csv", *, symbol=None, kind=None, **settings):
    settings = Settings.parse(settings, "test")
    content = content.encode() if isinstance(content, str) else content
    return [
        batch
        for source in unpack(name, content, settings.input)
        for table in read_tables(source, settings, kind, symbol)
        for batch in read_batches(table, settings)
    ]


def closes(batches):
    return sorted(
        (row.date.date().isoformat(), row.symbol, row.close)
        for batch in batches
        if batch.kind == "prices"
        for row in batch.rows.itertuples()
    )


def reasons(batches):
    return {refusal.line: refusal.reason for batch in batches for refusal in batch.refusals}


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
