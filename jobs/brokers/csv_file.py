"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from jobs.text import as_text


def csv_file(header: str, rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header.split(","))
    for row in rows:
        writer.writerow(
            re.sub(r"[\r\n]+", " ", as_text(cell)) if isinstance(cell, str) else cell for cell in row
        )
    return text.getvalue().encode()
