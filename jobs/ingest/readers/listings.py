"""Reading listings and exchange rates, and holding other rows to their listing's days and currency."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from jobs.ingest.readers.layouts.currencies import PAIR
from jobs.ingest.readers.layouts.table import listed
from jobs.ingest.readers.numbers import is_blank, marked_currencies
from jobs.ingest.readers.rows import Rows, units_of
from schemas.arrays import Mask
from schemas.inputs import Fault
from schemas.listings import Listing
from schemas.money import MINOR_UNITS, major
from service.market.adjustments import significant
from service.market.calendar import EXTEND
from service.market.listings.exchanges import country_of, mic_of, open_exchange
from service.market.listings.ticks import find_table, unknown_table


def read_listings(rows: Rows) -> None:
    """The columns of a securities file that say where each trades."""
    rows.read_texts("exchange", "currency", "broker_symbol", "tick_table")
    values, market = rows.values, rows.settings.market
    given = values["exchange"].where(~is_blank(rows.text("exchange")))
    values["exchange"] = given.map({text: mic_of(text) for text in given.dropna().unique()}).astype("str")
    unknown = given.notna() & values["exchange"].isna()
    abroad = [code for code in values["exchange"].dropna().unique() if _is_abroad(rows, code)]
    # A list of one market's stocks may name its segments, which keep the same days.
    at_home = values["currency"].isna() | (values["currency"] == market.listing.currency)
    segment = unknown & at_home & ~given.str.fullmatch("(?i)X[A-Z0-9]{3}") & (not abroad)
    rows.refuse(
        unknown & ~segment,
        lambda row: (
            f"the exchange of {values['symbol'][row]}, '{given[row][:60]}', is not known: "
            "give its MIC, such as XLON, or that of an exchange with the same trading days"
        ),
    )
    values["exchange"] = values["exchange"].where(~unknown | segment, given)
    if segment.any():
        rows.notes.append(f"took {listed(given[segment].unique().tolist())} for parts of {market.calendar}")
    rows.refuse(
        values["exchange"].isin(abroad) & values["currency"].isna() & ~_has_own_currency(rows),
        lambda row: f"{values['symbol'][row]} is listed on {values['exchange'][row]}, so give its currency",
    )
    tables = [name for name in values["tick_table"].dropna().unique() if not find_table(market, name)]
    rows.refuse_cells(values["tick_table"].isin(tables), "tick_table", unknown_table(market))


def _is_abroad(rows: Rows, code: str) -> bool:
    home = country_of(mic_of(rows.settings.market.calendar) or "")
    return code != rows.settings.market.calendar and (home is None or country_of(code) != home)


def _has_own_currency(rows: Rows) -> pd.Series:
    """By what is stored already."""

    def known(symbol: str) -> bool:
        return any(each.currency != rows.listed.default.currency for _, each in rows.listed.of_ticker(symbol))

    return rows.values["symbol"].astype("str").map(known, na_action="ignore").fillna(value=False).astype(bool)


def by_listing(rows: Rows) -> Iterator[tuple[Mask, Listing, bool]]:
    """The rows of each listing, and whether that is their own and not the market's."""
    symbols, days = rows.values["symbol"].astype("category"), rows.values["date"].to_numpy()
    own = (
        [rows.listed.of_ticker(symbol) for symbol in symbols.cat.categories] if rows.listed.securities else []
    )
    if not any(own):
        yield np.ones(len(days), dtype=bool), rows.listed.default, False
        return
    distinct, codes = list(rows.listed.distinct), symbols.cat.codes.to_numpy()
    places = np.array([*(distinct.index(each[0][1]) if each else -1 for each in own), -1], np.int16)[codes]
    for code, listings in enumerate(own):
        for since, listing in listings[1:]:
            places[(codes == code) & (days >= np.datetime64(since))] = distinct.index(listing)
    for place in np.unique(places).tolist():
        yield places == place, distinct[place] if place >= 0 else rows.listed.default, place >= 0


def trading_days(rows: Rows, code: str) -> pd.DatetimeIndex:
    span = rows.values["date"][rows.good]
    exchange = open_exchange(rows.settings.market, code, span.min().date(), span.max().date())
    return pd.DatetimeIndex(np.array(exchange.calendar.days, dtype="datetime64[s]"))


def refuse_the_future(rows: Rows) -> None:
    # A day's grace, since it is already tomorrow at some exchanges.
    latest = datetime.now(UTC).date() + timedelta(days=1)
    rows.refuse_cells(rows.values["date"] > pd.Timestamp(latest), "date", "is in the future")


def refuse_closed_days(rows: Rows) -> None:
    refuse_the_future(rows)
    if not rows.good.any():
        return
    days = rows.values["date"]
    calendars = {code: trading_days(rows, code) for code in rows.listed.exchanges}
    somewhere = days.isin(np.concatenate(list(calendars.values()))).to_numpy()
    for these, listing, own in by_listing(rows):
        code, sessions = listing.exchange, calendars[listing.exchange]
        # An index has no listing, and has a level whenever any of its members trades.
        these[these] = ~days[these].isin(sessions) if own else ~somewhere[these]
        beyond = days > sessions[-1] + pd.Timedelta(days=3)
        rows.refuse_cells(
            these & beyond, "date", f"is past the known days of {code}: {EXTEND}", Fault.CLOSED_MARKET
        )
        # A vendor of several exchanges pads one's holiday with the last close, or with trades made elsewhere.
        rows.skip(these & somewhere, f"on holidays of {code}")
        rows.refuse_cells(these, "date", f"is not a trading day: {code} was closed", Fault.CLOSED_MARKET)


def refuse_other_units(rows: Rows) -> None:
    theirs = units_of(rows.cells["currency"])
    for these, listing, own in by_listing(rows):
        source = (
            "that of its listing"
            if own
            else "market.quotes"
            if rows.settings.market.quotes
            else "market.currency"
        )
        advice = f"is not {source}, {listing.currency}; if it is right, say so in a securities file"
        rows.refuse_cells(these & ~theirs.isin(("", listing.currency)), "currency", advice)


def read_cash_currency(rows: Rows) -> None:
    """That of an action's cash, by its column or by the amount's own sign. It needs a rate."""
    values = rows.values
    pays = ((values["cash"] > 0) & (values["status"] != "cancelled")).to_numpy()
    stated, units = units_of(rows.text("currency")), pd.Series("", index=values.index, dtype="str")
    for these, listing, _ in by_listing(rows):
        units[these] = listing.currency
    for name in ("value", "cash"):
        for row, possible in marked_currencies(rows.text(name)[pays]).items():
            fitting = [each for each in (stated[row], major(units[row])) if each in possible] or possible
            clear = stated[row] in ("", fitting[0]) and (len(possible) == 1 or fitting is not possible)
            stated[row] = fitting[0] if clear else " or ".join(possible)
    convertible = stated.map(major).isin(rows.listed.rated) | (stated.map(major) == units.map(major))
    rows.refuse(
        pays & (stated != "") & ~convertible,
        lambda row: (
            f"the amount is in {stated[row][:60]}, which is not the currency of the quotes, {units[row]}, "
            f"and has no rate: load rates and accept this entry, or load the amount in {units[row]}"
        ),
    )
    values["currency"] = stated.where(pays & (stated != "") & (stated != units))


def roll_to_trading_days(rows: Rows) -> None:
    """An action dated on a closed day takes effect at the next opening."""
    for these, listing, _ in by_listing(rows) if rows.good.any() else ():
        given, days = rows.values.loc[these & rows.good, "date"], trading_days(rows, listing.exchange)
        rolled = pd.Series(days[np.minimum(days.searchsorted(given), len(days) - 1)], index=given.index)
        known = given.between(days[0] - pd.Timedelta(days=9), days[-1])
        rows.values.loc[given.index, "date"] = rolled.where(known, given)
    early = rows.good & (rows.values["pay_date"] < rows.values["date"])
    rows.values.loc[early, "pay_date"] = rows.values.loc[early, "date"]


def read_rates(rows: Rows) -> None:
    if "pair" in rows.cells and not {"base", "quote"} <= {*rows.cells}:
        parts = rows.cells["pair"].str.upper().str.extract(f"^{PAIR.pattern}$").fillna("")
        rows.refuse_cells(parts[0] == "", "pair", "is not two currencies, such as EUR/USD")
        rows.cells = rows.cells.assign(base=parts[0], quote=parts[1])
    rows.read_dates("date")
    rows.read_texts("base", "quote")
    rows.read_numbers("rate")
    rows.values["rate"] = significant(rows.values["rate"].to_numpy(), 15)
    for name in ("base", "quote"):
        rows.refuse_cells(
            rows.values[name].isin(MINOR_UNITS), name, "is a minor unit: give its currency's rate"
        )
    refuse_the_future(rows)
