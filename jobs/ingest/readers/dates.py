"""Dates as people write them. The order of day and month is settled for a whole file, never for one cell."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from schemas.errors import InputError

Zone = Callable[[], tzinfo]
"""Looks up the exchange's time zone, which most files never need."""

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_CLOCK = re.compile(
    r"(?:t|,?\s+|;)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)?\s*(?P<half>[ap]m)?"
    r"\s*(?:(?P<utc>z|utc|gmt)|[a-z]{2,5}|[a-z]+/[a-z_]+)?\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_NUMERIC = re.compile(r"(\d{1,4})\s*([-/. ])\s*(\d{1,2})\s*\2\s*(\d{1,4})\.?")
_REMEMBERED = 2**15  # a file for each ticker repeats the same dates
_SERIAL_ZERO = date(1899, 12, 30)


def date_order(source: str, columns: Mapping[str, pd.Series], usual: str | None = None) -> str:
    """The order that a file's dates prove, else `usual` for its layout. Every index is a line number."""
    proofs: dict[str, str] = {}
    doubt = None
    for cells in columns.values():
        distinct = cells.drop_duplicates()
        for line, text in distinct[~distinct.str.match(r"\d{4}-")].items():
            parts = _NUMERIC.fullmatch(_CLOCK.sub("", _tidy(text)))
            if parts is None or len(parts[1]) > 2:
                continue
            readings = {order: _from_parts(parts, order) for order in ("dmy", "mdy")}
            possible = [order for order, day in readings.items() if day]
            if len(possible) == 1:
                proofs.setdefault(possible[0], f"line {line} has '{text}'")
            elif readings["dmy"] != readings["mdy"] and parts[2] != ".":  # nobody writes month.day.year
                doubt = doubt or f"line {line}: '{text}'"
    if len(proofs) == 2:
        raise InputError(
            f"{source} mixes orders of day and month: {proofs['dmy']} and {proofs['mdy']}; "
            'correct it, or set input.date_order to "dmy" or "mdy"'
        )
    if doubt and not proofs and not usual:
        raise InputError(
            f'{source}, {doubt} could have the day or the month first; set input.date_order to "dmy" or "mdy"'
        )
    return next(iter(proofs), usual or "dmy")


def parse_dates(cells: pd.Series, order: str, zone: Zone | None) -> NDArray[np.datetime64]:
    """Days, with NaT for what is blank or no date. Each distinct text is read once."""
    codes, texts = pd.factorize(cells)

    def read(zone: Zone | None) -> NDArray[np.datetime64]:
        return np.array([parse_date(text, order, zone) for text in texts], dtype="datetime64[D]")

    days = read(zone)
    # Plain dates that were stored as midnight UTC and printed further west fall on the evening before.
    if np.is_busday(days, weekmask="Sun").any() and np.is_busday(in_utc := read(lambda: UTC)).all():
        days = in_utc
    return days.astype("datetime64[s]")[np.asarray(codes, dtype=np.intp)]


def parse_date(text: str, order: str, zone: Zone | None = None) -> date | None:
    """The trading day that a text means. A moment with an offset is moved to the exchange's time zone."""
    text = _tidy(text)
    try:
        if re.fullmatch(r"\d{9,10}(\.0+)?|\d{12,13}|\d{15,16}|\d{18,19}", text) and not re.fullmatch(
            r"(19|20)\d{10}", text
        ):
            seconds = float(text) / 1000 ** (len(text.partition(".")[0]) // 3 - 3)  # down to nanoseconds
            return _trading_day(datetime.fromtimestamp(seconds, UTC), zone)
        clock = _CLOCK.search(text)
        day = _parse_day(text[: clock.start()] if clock else text, order)
        if day is None or clock is None or not (clock["utc"] or clock["sign"]):
            return day
        hour = int(clock["hour"]) % 12 + 12 * (clock["half"] == "pm") if clock["half"] else int(clock["hour"])
        offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
        moment = time(
            hour, int(clock["minute"]), tzinfo=timezone(-offset if clock["sign"] == "-" else offset)
        )
        return _trading_day(datetime.combine(day, moment), zone)
    except (ValueError, OverflowError):
        return None


def is_date(text: str) -> bool:
    return any(parse_date(text, order) for order in ("dmy", "mdy"))


def is_spelt_date(text: str) -> bool:
    """A date that could not be a price or a quantity."""
    return not re.fullmatch(r"[\d]{1,7}([.,]\d+)?|\d{9,}", text) and is_date(text)


def _trading_day(moment: datetime, zone: Zone | None) -> date:
    # Midnight is how a plain date looks once a program has given it a time, in whatever zone.
    if zone is None or moment.time() == time.min:
        return moment.date()
    if moment.astimezone(UTC) == datetime.combine(moment.date(), time.min, UTC):
        return moment.date()
    return moment.astimezone(zone()).date()


@lru_cache(maxsize=_REMEMBERED)
def _tidy(text: str) -> str:
    if not text.isascii():
        text = (
            re.sub("[年月년월]", "-", text)
            .rstrip("日일")
            .translate(dict.fromkeys(range(0x2010, 0x2016), "-"))
        )
        text = "".join(
            letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter)
        )
    return _WEEKDAY.sub("", text[:80].strip().lower())


@lru_cache(maxsize=_REMEMBERED)
def _parse_day(text: str, order: str) -> date | None:
    if parts := _NUMERIC.fullmatch(text):
        return _from_parts(parts, "ymd" if len(parts[1]) > 2 else order)
    if packed := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0+|[;t -]?\d{4}(?:\d\d)?z?)?", text):
        return _from_numbers(packed[1], packed[2], packed[3])
    if re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text):
        return _SERIAL_ZERO + timedelta(days=int(text[:5]))
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of)\b", " ", text))
    numbers = [word for word in words if word.isdigit()]
    if len(words) != 3 or len(numbers) != 2:
        return None
    name = next(word for word in words if not word.isdigit())
    months = [month for month, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}"]
    if len(name) < 3 or len(months) != 1:
        return None
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return _from_numbers(year, str(months[0]), day)


def _from_parts(parts: re.Match[str], order: str) -> date | None:
    named = dict(zip(order, (parts[1], parts[3], parts[4]), strict=True))
    return _from_numbers(named["y"], named["m"], named["d"])


def _from_numbers(year: str, month: str, day: str) -> date | None:
    century = {2: 2000 if int(year) < 69 else 1900, 4: 0}.get(len(year))
    try:
        return None if century is None else date(century + int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return None
