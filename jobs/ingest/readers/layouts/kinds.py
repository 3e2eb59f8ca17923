"""Establishing what a table holds, from its headers and its first rows.

That a table has the columns of a kind is not enough: a list of trades has those of a statement, and nearly
everything has those of a list of securities. So whatever else it has must not point to another kind.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from jobs.brokers.interactive_brokers import FLEX_MARKS
from jobs.ingest.readers.dates import is_spelt_date
from jobs.ingest.readers.headers import REQUIRED, SYNONYMS, is_known, match_columns, missing_columns
from jobs.ingest.readers.layouts.table import Header, UnknownLayoutError, listed
from jobs.ingest.readers.numbers import is_number
from schemas.errors import InputError
from schemas.inputs import Kind

_SIDE = re.compile(
    r"(?i)(?:(?:you|market|limit|stop|stock|wertpapier) ?)?"
    r"(?:(?P<BUY>buy|bought|bot|purchased?|kauf|achat|compra|acquisto|koop|köp|買付?)"
    r"|(?P<SELL>sell|sold|sld|sale|verkauf|vente|venta|vendita|verkoop|sälj|売付?))\b"
)
_NO_PLAIN_TRADE = re.compile(
    r"(?i)\b(cancel\w*|cxl|correct\w*|revers\w*|storno|to (open|close|cover))\b|^\w+ short"
)

# Each is searched for in simplified headers.
_OF_TRADES = re.compile(
    r"commis|^comm$|fees?$|settle(ment)?date|proceeds|netamount|principal|^(trans|exec|fill)"
)
_OF_STATEMENTS = re.compile(
    r"unreali|gain|position|held|holding|ofacc|(market|mkt|current|^)val|mark(price)?$"
)
_OF_LOTS = re.compile(r"cost|balance|totalval|acquired")
_OF_BOOKS = re.compile(r"cost|unreali|gain")
_OF_OWNERS = re.compile(rf"{_OF_BOOKS.pattern}|acc(oun)?t")
_OF_WEIGHTS = re.compile(r"weight|wgt|gewicht|ponder|peso|poids|anteil|of(net|fund|total|index|nav|portf)")
_OF_QUOTES = re.compile(r"^(open|high|low|bid|ask|vol|chang|prev)")
_OF_CLOSES = re.compile(r"clos|cls|^ltp$|^settl")
_HARMLESS = re.compile(
    r"(id|code|no|number|key)$|cusip|sedol|cik|sic|wkn|valor|figi|acc(oun)?t|cap|lot|employ|year|founded|rank|updated|^$"
)
_VAGUE_CLOSES = ("price", "value", "kurs", "level", "last", "lastprice")


def names_side(text: str) -> bool:
    """Whether a broker's words for a transaction speak of buying or selling at all."""
    return any(map(_SIDE.fullmatch, re.findall(r"\w+", text)))


def side_of(text: str) -> str | None:
    """BUY or SELL, if a broker's words for a transaction begin by saying so and do not take it back."""
    found = _SIDE.match(text)
    return found.lastgroup if found and not _NO_PLAIN_TRADE.search(text) else None


def find_side(header: Header) -> Header:
    """Take the column that says buy and sell for the side, whatever its header."""
    found = match_columns(header.names, Kind.FILLS)
    if "=side" in header.names or not found.keys() & {"shares", "price"} or len(header.names) > 200:
        return header
    taken = {position for name, position in found.items() if name not in ("side", "trade_type")}
    counts = {
        position: sum(_SIDE.match(cell) is not None for cell in header.column(position))
        for position, name in enumerate(header.names)
        if position not in taken and not re.search("^=|rating|recommend|consensus|name|company", name)
    }
    best = max(counts, key=counts.__getitem__, default=None)
    if best is None or not counts[best] or counts.get(found.get("side", -1)):
        return header
    if "side" in found and all(len(cell) == 1 for cell in header.column(found["side"])):
        return header
    return replace(header, names=["=side" if at == best else name for at, name in enumerate(header.names)])


def lacking(header: Header, kind: Kind, *, dated: bool) -> list[str]:
    """The columns that a kind needs and the header does not have. `dated` if the file states one day."""
    found = match_columns(header.names, kind)
    missing = missing_columns(found, kind)
    closes = kind == Kind.PRICES and "symbol" in found
    plain = header.layout.kind == kind or not _is_vague(header.names, found.get("close"))
    if dated and closes and plain and "date" in missing:
        missing.remove("date")
    return missing


def is_trades(header: Header) -> bool:
    """Whether the header has a quantity or a price, and something that only a list of trades has."""
    names, found = header.names, match_columns(header.names, Kind.FILLS)
    if not found.keys() & {"shares", "price"}:
        return False
    if "side" in found:
        sides = {cell.casefold() for cell in header.column(found["side"])}
        if sides - {"long", "short", "l"} or not (sides or _any(_OF_STATEMENTS, names)):
            return True
    if found.keys() & {"fill_id", "order_id"} or {"tradeprice", "fillprice"} & {*names}:
        return True
    if _any(_OF_STATEMENTS, names):
        return {"date", "shares", "price", "commission"} <= found.keys()
    return "shares" in found and _any(_OF_TRADES, names)


def establish(header: Header, *, dated: bool) -> Kind | None:
    """The kind of a table, or None if the row heads none. A table that leaves doubt is refused."""
    names = header.names
    found = {kind: match_columns(names, kind) for kind in REQUIRED}
    fits = [kind for kind in REQUIRED if not lacking(header, kind, dated=dated)]
    fills, actions = found[Kind.FILLS].keys(), found[Kind.ACTIONS].keys()
    if Kind.POSITIONS in fits and "markprice" in names and FLEX_MARKS.intersection(names):
        return Kind.POSITIONS  # whose Side is Long or Short, and whose Weight is that of a metal
    if is_trades(header) or (Kind.FILLS in fits and "order_id" in fills):
        if len(missing := lacking(header, Kind.FILLS, dated=False)) == 1:
            raise InputError(describe_lack(header, Kind.FILLS, missing))
        return None if missing else Kind.FILLS
    if Kind.PRICES in fits and {"high", "low"} <= {*names} and not _any(_OF_OWNERS, names):
        fits = [kind for kind in fits if kind not in (Kind.FILLS, Kind.POSITIONS)]  # the quantity is a volume
    if Kind.FILLS in fits:
        fits.remove(Kind.FILLS)
        if fits[:1] == [Kind.POSITIONS] and ("tradedate" in names or not _any(_OF_STATEMENTS, names)):
            raise _either(header, Kind.FILLS, Kind.POSITIONS, "add a side column to trades")
    close = found[Kind.PRICES].get("close")
    priced = "shares" in fills or (close is not None and names[close] != "value")
    if "type" in actions and Kind.ACTIONS in fits and not priced:
        return Kind.ACTIONS
    # What is left of a broken file of one kind must not pass for a whole file of a simpler one.
    spoilt = {
        Kind.MEMBERS: not found[Kind.MEMBERS].keys()
        & {"benchmark", "end_date", "change", "added", "removed"},
        Kind.HOLDINGS: "shares" in fills and _any(_OF_BOOKS, names),
        Kind.POSITIONS: bool(fills & {"fill_id", "order_id"})
        or ("volume" in names and "close" in names)
        or ("type" in actions and "shares" not in fills),
        Kind.PRICES: bool(fills & {"fill_id", "order_id", "side"})
        or ("shares" in fills and "market_value" in found[Kind.POSITIONS] and _is_vague(names, close))
        or (close is not None and names[close] == "value" and not all(map(_is_plain_price_column, names))),
        Kind.FLOWS: bool(fills & {"symbol", "isin", "shares", "price"}) or "type" in actions,
        Kind.SECURITIES: "benchmark" in found[Kind.MEMBERS]
        or (len(found[Kind.SECURITIES]) == 1 and sum(map(bool, names)) > 1 and not header.limited)
        or ("date" in fills and not _describes_securities(header, found[Kind.SECURITIES]))
        or close is not None,
    }
    fits = [kind for kind in fits if not spoilt.get(kind)]
    # Beside closes, shares may be those in issue and weights an extra. Either guess would drop data unseen.
    if Kind.PRICES in fits[1:] and "close" in names and "fund" not in fills:
        raise _either(header, fits[0], Kind.PRICES, "remove the extra column")
    if fits and (doubt := _doubt(header, fits[0], found[fits[0]])):
        position, rival, meaning = doubt
        raise UnknownLayoutError(
            f"{header.source} could hold {fits[0]}, "
            f"or {rival} with no {meaning} column that trackline knows; "
            f"if '{header.cells[position][:40]}' or another column is that, name it under [columns] in "
            f'trackline.toml, as in "{header.cells[position][:40]}" = "{meaning}"; '
            f"otherwise give --kind {fits[0]}"
        )
    return fits[0] if fits else None


def _doubt(header: Header, kind: Kind, found: dict[str, int]) -> tuple[int, Kind, str] | None:
    """A column that nothing explains, with the kind that it could make the table and what it would be."""
    names, fills = header.names, match_columns(header.names, Kind.FILLS)
    for position, name in enumerate(names):
        cells = header.column(position)
        if position in found.values() or name.startswith("=") or not cells:
            continue
        if kind == Kind.SECURITIES and position in header.limited:
            continue
        dates = sum(map(is_spelt_date, cells[:10])) > len(cells[:10]) / 2
        numbers = not dates and sum(map(is_number, cells)) > len(cells) / 2
        owned = _any(_OF_OWNERS, names)
        if (
            numbers
            and kind in (Kind.POSITIONS, Kind.SECURITIES)
            and not owned
            and _are_weights(header, position)
        ):
            return position, Kind.HOLDINGS, "weight"
        if not (dates or numbers) or _HARMLESS.search(name):
            continue
        unknown = not is_known(header.cells[position])
        if kind == Kind.POSITIONS:
            if (
                _any(_OF_STATEMENTS, names)
                or "cash" in found
                or (_any(_OF_LOTS, names) and "price" not in fills)
            ):
                continue
            if dates and "date" not in found:
                return position, Kind.FILLS, "date"
            if numbers and unknown:
                return position, Kind.FILLS, "side" if "price" in fills else "price"
        elif kind == Kind.SECURITIES:
            if _OF_CLOSES.search(name) or (not _describes_securities(header, found) and numbers):
                return position, Kind.PRICES, "close"
        elif kind == Kind.PRICES and unknown and numbers and "price" in fills and "close" not in names:
            whole = not any(re.search(r"[.,]\d*[1-9]", re.sub(r"[.,]\d{3}\b", "", cell)) for cell in cells)
            if whole and "symbol" in found and not _any(_OF_QUOTES, names):
                return position, Kind.FILLS, "shares"
        elif kind == Kind.FLOWS and numbers and "fund" not in found:
            return position, Kind.FILLS, "shares"
    return None


def _describes_securities(header: Header, found: Collection[str]) -> bool:
    """Whether it has a column that a list of prices would not."""
    if header.limited or {"sector", "lot_size", "issuer", "broker_symbol", "tick_table"}.intersection(found):
        return True
    # Prices may come with an exchange and a currency too, so beside these there must be nothing but the date.
    return bool({"exchange", "currency"}.intersection(found)) and len(found) + 1 >= sum(
        map(bool, header.names)
    )


def _are_weights(header: Header, position: int) -> bool:
    if _OF_WEIGHTS.search(header.names[position]):
        return True
    texts = [cell.rstrip("% ").replace(",", ".") for cell in header.column(position)]
    numbers = [float(text) for text in texts if re.fullmatch(r"\d+\.\d+", text)]
    marked = "%" in header.cells[position] + header.column(position)[0]
    if marked and not re.search("ch(an)?g|yield|return|margin|growth|float", header.names[position]):
        return True
    return len(numbers) > 1 and (abs(sum(numbers) - 1) < 0.02 or abs(sum(numbers) - 100) < 2)


def _any(pattern: re.Pattern[str], names: Collection[str]) -> bool:
    return any(pattern.search(name.lstrip("=").replace("_", "")) for name in names)


def _is_vague(names: Sequence[str], close: int | None) -> bool:
    """Whether the close has a header that any price could have."""
    return close is not None and names[close] in _VAGUE_CLOSES


def _is_plain_price_column(name: str) -> bool:
    return not name or name.startswith("=") or any(name in names for names in SYNONYMS[Kind.PRICES].values())


def _either(header: Header, one: Kind, other: Kind, remedy: str) -> InputError:
    return InputError(f"{header.source} could hold {one} or {other}; {remedy}, or give --kind")


def nearest_kind(header: Header) -> Kind:
    """The kind of which a header has most and lacks least."""
    if header.layout.kind or is_trades(header):
        return header.layout.kind or Kind.FILLS

    def merit(kind: Kind) -> float:
        found = match_columns(header.names, kind)
        quoted = kind == Kind.PRICES and ("close" in found or _any(_OF_QUOTES, header.names))
        missing = missing_columns(found, kind)
        return len(found) + quoted - len(missing) if missing else 0  # else something has ruled it out

    return max((kind for kind in Kind if kind != Kind.SECURITIES), key=merit)


def describe_lack(header: Header, kind: Kind, missing: list[str]) -> str:
    shown = listed([cell[:30] for cell in header.cells if cell], 12)
    missing = ["symbol" if name == "order_id" else name for name in missing]  # either will do
    remedy = f'name it under [columns] in trackline.toml, as in "Their header" = "{missing[0]}"'
    if missing == ["date"] and kind == Kind.PRICES:
        remedy += ", or put the day in the file's name, as in closes_2024-01-31.csv"
    elif missing == ["close"]:
        remedy += ", or give --kind prices if each column is a ticker's closes"
    columns = " or ".join(missing)
    return f"{header.source} looks like {kind}, but has no {columns} column (it has: {shown}); {remedy}"
