"""A workbook's cells as text, read by a process of its own whose memory is capped.

calamine lays a sheet out as a full rectangle and copies a shared text into every cell that names it. So a
small file in any of its four formats can ask for all the memory, and calamine aborts the process if that is
refused. This module is also that process's script, so it imports nothing of trackline's.
"""

import io
import marshal
import resource
import sys
from contextlib import suppress

Sheet = tuple[str, int, list[list[str]]]
"""Its name, the number of its first row, and its rows."""

_OUT_OF_MEMORY = ("MemoryError", "memory allocation", "Cell limit exceeded")  # Python, Rust and calamine


class UnreadableError(Exception):
    """The content is no workbook, or a damaged one."""


def read_sheets(content: bytes, memory: int) -> list[Sheet]:
    """The visible sheets that are not empty. Raises MemoryError if they need more than `memory` bytes."""
    import subprocess

    done = subprocess.run(
        [sys.executable, "-P", __file__, str(memory)], input=content, capture_output=True, check=False
    )
    said = done.stderr.decode(errors="replace").strip()
    if done.returncode == 0:
        sheets: list[Sheet] = marshal.loads(done.stdout)
        return sheets
    if any(words in said for words in _OUT_OF_MEMORY):
        raise MemoryError
    raise UnreadableError(said.rpartition("\n")[2] or f"its reader ended with code {done.returncode}")


def _main(memory: int) -> None:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    before = resource.getrlimit(resource.RLIMIT_DATA)
    with suppress(ValueError):  # a lower limit is in force already
        resource.setrlimit(resource.RLIMIT_DATA, (memory, before[1]))
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        opened = [
            book.get_sheet_by_name(sheet.name)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    except CalamineError as error:
        sys.exit(str(error))
    resource.setrlimit(resource.RLIMIT_DATA, before)  # the rest is in proportion to what has fitted
    sheets = [
        (sheet.name, sheet.start[0] + 1, [[_cell_text(cell) for cell in row] for row in sheet.to_python()])
        for sheet in opened
        if sheet.start is not None
    ]
    sys.stdout.buffer.write(marshal.dumps(sheets))


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()  # what the ticker TRUE turns into
    if isinstance(cell, float):
        text = f"{cell:.15g}"
        # A fourth decimal keeps 1.234 from ever being taken for a thousand and more.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    return str(cell).replace("\0", "")


if __name__ == "__main__":
    _main(int(sys.argv[1]))
