"""The cells of an .xls file that is really text: Excel 2003's XML, or a web page's tables.

Such files are seldom well formed, so both are read by the forgiving parser for HTML, which also never expands
a declared entity.
"""

import re
from html.parser import HTMLParser

from jobs.ingest.readers.packing.workbooks import Sheet

_WIDEST_SPAN = 256
"""An .xls sheet has no more columns."""


def holds_tables(content: bytes) -> bool:
    return content.lstrip()[:1] == b"<" and re.search(rb"(?i)<(ss:)?table[\s>]", content) is not None


def read_markup(text: str) -> list[Sheet]:
    """The sheets that are not empty. A page's tables make one sheet. Rows may differ in length."""
    parser = _Tables()
    parser.feed(text)
    parser.close()
    parser.end_cell()
    return [(name, 1, rows) for name, rows in parser.sheets if any(map(any, rows))]


class _Tables(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.sheets: list[tuple[str, list[list[str]]]] = [("", [])]
        self._cell: list[str] | None = None
        self._span = self._depth = 1
        self._above: dict[int, tuple[str, int]] = {}
        """By column, a cell that spans rows, and the last row that it reaches."""
        self._ignoring = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag, rows = tag.removeprefix("ss:"), self.sheets[-1][1]
        given = {name.removeprefix("ss:"): value or "" for name, value in attrs}

        def number(name: str, usual: int) -> int:
            return (
                min(int(given[name]), _WIDEST_SPAN)
                if re.fullmatch(r"\d{1,9}", given.get(name, ""))
                else usual
            )

        if tag in ("worksheet", "table", "tr", "row", "td", "th", "cell"):
            self.end_cell()
        if tag == "worksheet":
            self.sheets.append((given.get("name", ""), []))
        elif tag in ("tr", "row") or (tag == "table" and rows):
            rows.append([])
        elif tag in ("td", "th", "cell") and rows:
            row = rows[-1]
            while (above := self._above.get(len(row))) and len(rows) <= above[1]:
                row.append(above[0])
            row += [""] * (number("index", 0) - 1 - len(row))
            self._cell, self._depth = [], number("rowspan", 1)
            self._span = number("colspan", 1) + number("mergeacross", 0)
        elif tag == "br":
            self.handle_data(" ")
        elif tag in ("sup", "comment", "script", "style"):  # a footnote's mark would pass for a digit
            self._ignoring = True

    def handle_endtag(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        if tag in ("table", "tr", "row", "td", "th", "cell"):
            self.end_cell()
        elif tag in ("sup", "comment", "script", "style"):
            self._ignoring = False

    def handle_data(self, data: str) -> None:
        if self._cell is not None and not self._ignoring:
            self._cell.append(data)

    def unknown_decl(self, data: str) -> None:
        if data.startswith("CDATA["):
            self.handle_data(data.removeprefix("CDATA["))

    def end_cell(self) -> None:
        if self._cell is not None:
            rows, text = self.sheets[-1][1], " ".join("".join(self._cell).split())
            if self._depth > 1:
                self._above[len(rows[-1])] = text, len(rows) + self._depth - 1
            rows[-1] += [text, *[""] * (self._span - 1)]
        self._cell, self._ignoring = None, False
