"""The ticker and the day that a file states once, in its title or its name."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import PurePosixPath

from jobs.ingest.readers.dates import is_date
from jobs.ingest.readers.layouts.declared import matches
from schemas.settings.layouts import LayoutSettings

_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|gz|bz2|xz|zip))+$", re.IGNORECASE)
_NO_TICKER = re.compile(
    r"(?i)(prices?|closes?|quotes?|data|daily|eod|export|output|out|input|file|table|sheet|book|stocks?|history"
    r"|historical(data|quotes|prices)?|index|bench|test|temp|tmp|new|copy|final|stdin|csv|etf|usd|holdings?|fund"
    r"|dividends?|splits?|actions?|members?|constituents?|weights?|changes?|download|adjusted|raw|ohlcv?|latest"
    r"|yahoo|yfinance|tiingo|stooq|bloomberg|refinitiv|factset|ishares|spdr|vanguard|xtrackers|of|to|from)\d*"
)
_NOT_ALONE = re.compile(
    r"PLC|INC|LTD|CORP|ADR|NYSE|NASDAQ|AMEX|LSE|TSE|TSX|NSE|BSE|XETRA|EUR|GBP|JPY|INR|CHF"
)
"""Words in capitals that stand beside a company's name."""
_TICKER_PART = re.compile(r"\^?(?:[A-Z0-9&]+(?:[.=][A-Z0-9]+)*)")
_INTERVAL = re.compile(r"\d{1,2}(d|D|wk|mo|y|Y)|v\d+|Q[1-4]|max")
_SUBJECTS = (
    re.compile(
        r"(?i:(?:fund |etf |index )?(?:ticker(?: symbol)?|symbol)|security|ric)\s*:?\s*?[ :]"
        r"([\^.]?[A-Z0-9][\w./&-]*(?: [A-Z]{2}(?: Equity)?| Index)?)"
    ),
    re.compile(r"([A-Z0-9][A-Z0-9./-]* (?:[A-Z]{2} Equity|Index))"),
    re.compile(r".* (?:ETF|Fund|Shares) \(([A-Z]{2,5})\)"),
)

_MONTH = r"[^\W\d_]{3,10}\.?"
_DAY = re.compile(
    r"(?<!\d)(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|(?:19|20)\d{6}"
    rf"|\d\d?(?:st|nd|rd|th)?[-/. ]{{0,2}}{_MONTH}[-/., ]{{0,2}}\d{{4}}|\d\d?-{_MONTH}-\d\d"
    rf"|{_MONTH}[- ]\d\d?(?:st|nd|rd|th)?[-, ]+\d{{4}}|\d{{4}}年\d\d?月\d\d?日)(?!\d)"
)
_AS_OF = re.compile(
    r"(?i)\b(as ?of|as at|as on|(holdings|position|statement|valuation|report|trade|business) date|^date|"
    r"period"
    r"|stand|stichtag|per|au|al|am|op)\b"
)
_ANOTHER_DAY = re.compile(
    r"(?i)inception|launch|auflage|generated|created|printed|download|export|\brun\b|start"
)
_LONGEST_TITLE = 200
_EVENING = re.compile(r"(?i)(?<![\d:])(0?[4-9]|1[01]):\d\d(:\d\d)? ?p\.?m\b")
_MORNING = re.compile(r"(?i)\d:\d\d(:\d\d)? ?a\.?m\b")


def _stem(source: str) -> str:
    return re.sub(r" ?\(\d+\)$| - Copy$", "", _EXTENSIONS.sub("", PurePosixPath(source).name))


def symbol_from_title(title: Sequence[str], layout: LayoutSettings) -> str | None:
    for line in (line for line in title if len(line) < _LONGEST_TITLE):
        own = layout.subject_in_title and matches(layout.subject_in_title, line)
        if found := own or next(filter(None, (form.fullmatch(line) for form in _SUBJECTS)), None):
            return found[1]
    return None


def symbol_from_name(source: str) -> str | None:
    """The ticker in `AAPL.csv`, `aapl.us.txt` or `vendor_AAPL_2024.csv`.

    None unless the rest of the name is plainly something else: `FTSE 100` is not FTSE, nor `Volvo B` B.
    """
    stem = _stem(source)
    if stooq := re.fullmatch(r"(\^?[a-z0-9-]+)([_.][a-z]{2})?_d", stem):
        stem = stooq[1] + (stooq[2] or "").replace("_", ".")
    if re.fullmatch(r"\^?([a-z]{1,5}|\d{4,6})([.-][A-Za-z]{1,2})?", stem) and not _NO_TICKER.fullmatch(stem):
        return None if re.fullmatch(r"(19|20)\d\d(\d\d)?", stem) else stem.upper()
    undated = _DAY.sub(lambda found: " " if is_date(found[0]) else found[0], stem)
    undated = re.sub(r"(?<![^ _-])((19|20)\d\d(-?[01]\d)?|\d{9,})(?![^ _-]|[_-][A-Z]{1,2}\b)", " ", undated)
    words = list(re.finditer(r"[^ ,_-]+", undated))
    plain = [bool(_NO_TICKER.fullmatch(word[0]) or _INTERVAL.fullmatch(word[0])) for word in words]
    parts = [at for at, word in enumerate(words) if not plain[at] and _TICKER_PART.fullmatch(word[0])]
    if not parts or parts[-1] - parts[0] >= len(parts):
        return None
    symbol = undated[words[parts[0]].start() : words[parts[-1]].end()]
    if re.search("[ ,]", symbol) or not re.search("[A-Z]", symbol) or _NOT_ALONE.fullmatch(symbol):
        return None
    # Other words may be the rest of a name, unless they are in lower case and set off from a whole ticker.
    for at, word in enumerate(words):
        if not plain[at] and at not in parts:
            set_off = any(plain[min(at, parts[-1]) : max(at, parts[0])]) or (
                at < parts[0] and len(symbol) > 2
            )
            if not (word[0].islower() and set_off):
                return None
    return symbol


def stated_day(
    title: Sequence[str], surroundings: Sequence[str], source: str, sheet: str, layout: LayoutSettings
) -> tuple[str, str] | None:
    """The day of a table without dates, as written, and where it was found."""
    near = [line for line in (*title, *surroundings) if len(line) < _LONGEST_TITLE]
    for line in near:
        label = _AS_OF.search(line)
        if label and not _ANOTHER_DAY.search(line) and (days := list(_days(line[label.end() :]))):
            return days[-1], "title"
    for form in layout.date_in_name:
        with suppress(ValueError):
            return datetime.strptime(_stem(source), form).date().isoformat(), "name"  # noqa: DTZ007
    unlabelled = " | ".join(line for line in title if line in near and not _ANOTHER_DAY.search(line))
    names = [("name", name.replace("_", " ")) for name in reversed(PurePosixPath(source).parts)]
    for origin, text in (("sheet", sheet), *names, ("title", unlabelled)):
        if len(distinct := {*_days(text)}) == 1:
            return distinct.pop(), origin
    return None


def day_of_statement(lines: Sequence[str], stated: tuple[str, str] | None) -> tuple[str, str] | None:
    """A statement shows the moment at which it was made, which is a day's close only in the evening."""
    for line in lines:
        days = list(_days(line)) if len(line) < _LONGEST_TITLE else []
        if days and (stated is None or stated[1] != "title" or stated[0] == days[-1]):
            if _MORNING.search(line):
                return None
            if stated is None and _EVENING.search(line):
                return days[-1], "time stamp"
    return stated


def _days(text: str) -> Iterator[str]:
    start = 0
    while found := _DAY.search(text, start):
        if is_date(found[0]):
            yield found[0]
            start = found.end()
        else:
            start = found.start() + 1
