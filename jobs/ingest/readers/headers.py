"""What columns are called in the wild, and which kind of input a header announces."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache

from jobs.brokers.interactive_brokers import FLEX_HEADERS, FLEX_MARKS
from schemas.errors import SettingsError
from schemas.inputs import Kind

# Headers are compared without case, accents, spaces or punctuation. The first that a file has is taken.
_DATE = (
    "date tradedate tradingdate tradingday pricedate closedate businessdate valuationdate asofdate asof"
    " reportdate datadate observationdate dates day datetime timestamp windowstart time dt datum fecha data"
)
_SYMBOL = (
    "symbol ticker tickersymbol issuerticker holdingticker stocksymbol sym tic code stockcode"
    " instrument security stock ric"
)
_NAME = "name securityname companyname company issuer description securitydescription security holding"
_SECTOR = "sector gicssector sectorname industry"
_BENCHMARK = "benchmark index indexsymbol indexcode indexname"
_WEIGHT = (
    "weight weights indexweight weighting portfolioweight targetweight weightpercent weightpct percentweight"
    " ofnetassets offund offunds percentoffund percentofassets allocation"
)
_SHARES = "shares quantity qty units"
_ISIN = "isin isincode"
_FUND = "fund fundname portfolio"
_ACCOUNT = (
    f"{FLEX_HEADERS['account']} brokeraccount accountid accountnumber accountno accountcode acctid acctno"
    " account acct"
)
_CURRENCY = "currency currencyprimary ccy"
_MARKET_VALUE = "marketvalue positionvalue mktvalue"

_NAMES: dict[Kind, dict[str, str]] = {
    Kind.PRICES: {
        "date": _DATE,
        "symbol": _SYMBOL,
        "close": "close unadjustedclose rawclose closeunadj closeprice closingprice closing closelast pxlast"
        " priceclose lastprice last price prc indexlevel level indexvalue nav value schlusskurs schluss kurs"
        " zuletzt cloture dernier cierre ultimo chiusura zamkniecie",
        "adjusted_close": "adjclose adjustedclose closeadj closeadjusted adjcloseprice "
        "adjustedprice adjprice",
        "volume": "volume vol totalvolume sharestraded pxvolume tottrdqty stucke stuecke volumen wolumen",
        "bid": "bid bidprice pxbid",
        "ask": "ask askprice offer pxask",
        "dividend": "dividends dividend divcash dividendamount exdividend",
        "split": "stocksplits splitfactor splitcoefficient splitratio splits split",
        "currency": _CURRENCY,
    },
    Kind.ACTIONS: {
        "date": f"exdate exdividenddate effectivedate exeffdate executiondate {_DATE}",
        "symbol": _SYMBOL,
        "type": "type action actiontype event eventtype kind",
        "value": "value amount ratio rate factor cashamount",
        "new_symbol": "newsymbol newticker into intosymbol acquirer",
        "cash": "cash cashpershare",
        "pay_date": "paydate paymentdate payabledate",
        "status": "status",
        "dividend": "dividends dividend divcash dividendamount",
        "split": "stocksplits splitfactor splitcoefficient splitratio splits split splitto",
        "split_from": "splitfrom",
    },
    Kind.SECURITIES: {
        "symbol": _SYMBOL,
        "name": _NAME,
        "sector": _SECTOR,
        "isin": _ISIN,
        "lot_size": "lotsize lot roundlot boardlot tradingunit",
    },
    Kind.MEMBERS: {
        "benchmark": _BENCHMARK,
        "symbol": f"{_SYMBOL} member constituent",
        "start_date": "startdate start from fromdate datefrom added dateadded entrydate",
        "end_date": "enddate end to todate dateto thru removed dateremoved exitdate",
    },
    Kind.WEIGHTS: {"benchmark": _BENCHMARK, "date": _DATE, "symbol": _SYMBOL, "weight": _WEIGHT},
    Kind.HOLDINGS: {
        "date": _DATE,
        "symbol": _SYMBOL,
        "weight": _WEIGHT,
        "name": _NAME,
        "sector": _SECTOR,
        "isin": _ISIN,
        "asset_class": "assetclass assettype securitytype",
        "market_value": _MARKET_VALUE,
    },
    Kind.FILLS: {
        "fill_id": f"fillid execid executionid {FLEX_HEADERS['fill_id']}",
        "order_id": f"{FLEX_HEADERS['order_id']} clientorderid clordid orderid",
        "date": f"filldate executiondate {_DATE}",
        "shares": f"{_SHARES} filledquantity fillqty lastqty",
        "price": "price fillprice tradeprice tprice executionprice execprice lastpx avgprice averageprice",
        "commission": f"commission commissions {FLEX_HEADERS['commission']} comm commfee",
        "commission_currency": f"commissioncurrency {FLEX_HEADERS['commission_currency']}",
        "fees": "fees fee taxes tax",
        "fund": _FUND,
        "symbol": _SYMBOL,
        "isin": _ISIN,
        "side": "side buysell direction action",
        "currency": _CURRENCY,
        "status": "status orderstatus ordstatus",
        "replaces": f"replaces execrefid {FLEX_HEADERS['replaces']}",
        "account": _ACCOUNT,
        "rebate": "rebate",
        "filled": "filled filledshares filledqty cumqty cumulativequantity",
        "reason": "reason text",
        "trade_id": FLEX_HEADERS["trade_id"],
        "trade_type": FLEX_HEADERS["trade_type"],
        "level_of_detail": FLEX_HEADERS["level_of_detail"],
    },
    Kind.POSITIONS: {
        "fund": _FUND,
        "date": _DATE,
        "symbol": _SYMBOL,
        "isin": _ISIN,
        "shares": f"{_SHARES} position sharesheld",
        "cash": "cash cashbalance endingcash",
        "account": _ACCOUNT,
        "level_of_detail": FLEX_HEADERS["level_of_detail"],
    },
    Kind.FLOWS: {
        "fund": _FUND,
        "date": f"valuedate {_DATE}",
        "amount": "amount flow cashflow",
        "flow_id": "flowid reference id",
        "note": "note notes memo comment description",
        "account": _ACCOUNT,
    },
}
SYNONYMS = {
    kind: {field: names.split() for field, names in fields.items()} for kind, fields in _NAMES.items()
}

# A kind needs one column out of each of its groups.
REQUIRED: dict[Kind, tuple[tuple[str, ...], ...]] = {
    Kind.FILLS: (("date",), ("shares",), ("price",), ("order_id", "symbol", "isin")),
    Kind.MEMBERS: (("symbol",), ("start_date",)),
    Kind.WEIGHTS: (("benchmark",), ("date",), ("symbol",), ("weight",)),
    Kind.HOLDINGS: (("symbol",), ("weight",)),
    Kind.POSITIONS: (("shares", "cash"), ("symbol", "isin", "cash")),
    Kind.PRICES: (("date",), ("close", "adjusted_close")),
    Kind.ACTIONS: (("date",), ("type", "dividend", "split"), ("value", "new_symbol", "dividend", "split")),
    Kind.FLOWS: (("date",), ("amount",)),
    Kind.SECURITIES: (("symbol",),),
}

UNUSED = frozenset(
    """open high low change changepercent adjopen adjhigh adjlow adjvolume capitalgains turnover vwap
    pxopen pxhigh pxlow erster eroffnung hoch tief ouverture plushaut plusbas apertura maximo minimo massimo
    otwarcie najwyzszy najnizszy""".split()  # noqa: SIM905
)
"""Columns of price files that trackline has no use for, and that must not be taken for tickers."""

_LETTERS = {"T": "ticker", "t": "date", "o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
"""Polygon's headers. Each is also a ticker, so they count only together, and in this case."""

_KNOWN = UNUSED | {name for fields in SYNONYMS.values() for names in fields.values() for name in names}


@lru_cache(maxsize=4096)
def simplify(header: str) -> str:
    """`Weight (%)`, ` weight ` and `5. Weight` are all `weight`."""
    plain = unicodedata.normalize("NFKD", header[:200]).casefold()
    plain = re.sub(r"^\s*\d+[a-z]?\. |(?<=\S)\s*[(\[](?![^)\]]*adj)[^)\]]*[)\]]", "", plain)
    return "".join(letter for letter in plain if letter.isalnum())


def is_known(header: str) -> bool:
    return simplify(header) in _KNOWN


def apply_mapping(header: Sequence[str], columns: Mapping[str, str]) -> list[str]:
    """Simplified headers, with those that `[columns]` names replaced by `=` and trackline's name."""
    fields = sorted({field for names in SYNONYMS.values() for field in names})
    mapping = {}
    for theirs, ours in columns.items():
        if ours not in fields and ours != "ignore":
            if theirs not in fields:
                nearest = get_close_matches(ours.lower(), fields, n=1, cutoff=0)[0]
                raise SettingsError(
                    f"columns.{theirs}: trackline has no column '{ours}'; "
                    f"the nearest valid name is '{nearest}'"
                )
            theirs, ours = ours, theirs  # written the other way round, which can mean only one thing
        mapping[" ".join(theirs.casefold().split())] = f"={ours}"
    letters = _LETTERS if {*"tohlc"} <= {*header} and len(header) < 12 else {}
    return [
        mapping.get(" ".join(name.casefold().split())) or letters.get(name) or simplify(name)
        for name in header
    ]


def match_columns(names: Sequence[str], kind: Kind) -> dict[str, int]:
    """The position of each of a kind's columns among simplified headers."""
    found: dict[str, int] = {}
    for field, synonyms in SYNONYMS[kind].items():
        for name in (f"={field}", *synonyms):
            if name in names and names.index(name) not in found.values():
                found[field] = names.index(name)
                break
    # A frame written with an unnamed index leaves its dates under no header at all.
    if kind == Kind.PRICES and "date" not in found and names[0] in ("", "unnamed0", "index"):
        found["date"] = 0
    if (
        kind == Kind.ACTIONS
        and "exdividenddate" in names
        and found.keys() & {"type", "value", "dividend"} == {"value"}
    ):
        found["dividend"] = found.pop("value")
    return found


def missing_columns(fields: Collection[str], kind: Kind) -> list[str]:
    if kind == Kind.FILLS and {"order_id", "date", "status"} <= {*fields}:
        return []  # a list of what became of orders needs no shares or prices
    return [group[0] for group in REQUIRED[kind] if not any(field in fields for field in group)]


def classify(names: Sequence[str]) -> list[Kind]:
    """The kinds that a header could announce: none, one, or two that only a person can tell apart."""
    found = {kind: match_columns(names, kind) for kind in REQUIRED}
    fits = [kind for kind in REQUIRED if not missing_columns(found[kind], kind)]
    fills, actions = found[Kind.FILLS].keys(), found[Kind.ACTIONS].keys()
    if Kind.FILLS in fits and not fills & {"fill_id", "order_id", "side", "commission"}:
        if "tradeprice" in names or "fillprice" in names:
            return [Kind.FILLS]
        fits.remove(Kind.FILLS)
        if fits[:1] == [Kind.POSITIONS] and not {*_MARKET_VALUE.split(), "value"}.intersection(names):
            return [Kind.FILLS, Kind.POSITIONS]
    if Kind.POSITIONS in fits and "markprice" in names and FLEX_MARKS.intersection(names):
        return [Kind.POSITIONS]  # whose Side is Long or Short, and whose Weight is that of a metal
    close = found[Kind.PRICES].get("close")
    priced = "shares" in fills or (close is not None and names[close] != "value")
    if "type" in actions and Kind.ACTIONS in fits and not priced:
        return [Kind.ACTIONS]
    # What is left of a broken file of one kind must not pass for a whole file of a simpler one.
    spoilt = {
        Kind.MEMBERS: not found[Kind.MEMBERS].keys() & {"benchmark", "end_date"},
        Kind.POSITIONS: bool(fills & {"fill_id", "order_id", "side"})
        or ("volume" in names and "close" in names)
        or ("type" in actions and "shares" not in fills),
        Kind.PRICES: bool(fills & {"fill_id", "order_id", "side"})
        or (close is not None and names[close] == "value" and not all(map(_is_plain_price_column, names))),
        Kind.FLOWS: bool(fills & {"symbol", "isin"}) or "type" in actions,
        Kind.SECURITIES: "benchmark" in found[Kind.MEMBERS]
        or (len(found[Kind.SECURITIES]) == 1 and sum(map(bool, names)) > 1)
        or ("date" in fills and not found[Kind.SECURITIES].keys() & {"sector", "lot_size"}),
    }
    fits = [kind for kind in fits if not spoilt.get(kind)]
    # Beside closes, shares may be those in issue and weights an extra. Either guess would drop data unseen.
    if Kind.PRICES in fits[1:] and "close" in names and "fund" not in fills:
        return [fits[0], Kind.PRICES]
    return fits[:1]


def _is_plain_price_column(name: str) -> bool:
    return not name or name.startswith("=") or any(name in names for names in SYNONYMS[Kind.PRICES].values())
