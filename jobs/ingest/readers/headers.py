"""What columns are called in the wild, and which of them each kind of input needs."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache

from jobs.brokers.interactive_brokers import FLEX_HEADERS
from schemas.errors import SettingsError
from schemas.inputs import Kind


@lru_cache(maxsize=4096)
def simplify(header: str) -> str:
    """`Weight (%)`, ` weight ` and `5. Weight` are all `weight`."""
    plain = unicodedata.normalize("NFKD", header[:200]).casefold()
    plain = re.sub(r"^\s*\d+[a-z]?\. |(?<=\S)\s*[(\[](?![^)\]]*adj)[^)\]]*[)\]]", "", plain)
    return "".join(letter for letter in plain if letter.isalnum())


# Headers are compared without case, accents, spaces or punctuation. The first that a file has is taken.
_DATE = (
    "date tradedate tradingdate tradingday pricedate closedate businessdate valuationdate asofdate asof"
    " reportdate datadate observationdate dates day datetime timestamp windowstart time dt datum fecha data"
    " transactiondate activitydate tsevent dtyyyymmdd handelstag 日付"
)
_SYMBOL = (
    "symbol ticker tickersymbol issuerticker holdingticker stocksymbol sym tic code stockcode"
    " instrument security stock ric stockticker secid tscode asxcode nsesymbol scripcode securitycode "
    "localcode コード 銘柄コード"
)
_NAME = (
    "name securityname companyname company issuer description securitydescription security holding "
    "holdingname"
    " investmentname nameofcompany 銘柄名"
)
_SECTOR = "sector gicssector sectorname industry gicsindustrygroup sektor secteur settore 業種"
_BENCHMARK = "benchmark index indexsymbol indexcode indexname"
_WEIGHT = (
    "weight weights indexweight weighting portfolioweight targetweight weightpercent weightpct percentweight"
    " ofnetassets offund offunds percentoffund percentofassets allocation ofmarketvalue"
    " percentofnetassets percentageofnetassets weightings marketweight gewichtung gewicht ponderation"
)
_SHARES = "shares quantity qty units noofshares numberofshares"
_ISIN = "isin isincode isinnumber"
_FUND = "fund fundname portfolio"
_ACCOUNT = (
    f"{FLEX_HEADERS['account']} brokeraccount accountid accountnumber accountno accountcode acctid acctno"
    " account acct"
)
_CURRENCY = "currency currencyprimary ccy"
_MARKET_VALUE = "marketvalue positionvalue mktvalue mktval currentvalue totalvalue marktwert"
_ASSET_CLASS = "assetclass assettype securitytype assetcategory anlageklasse classedactif"
_FEES = (
    "fees fee taxes tax otherfees regfee regfees regulatoryfee regulatoryfees secfee secfees exchangefee"
    " exchangefees clearingfee clearingfees transactionfee transactionfees stampduty stampdutyreservetax levy"
)
OTHER_FEES = frozenset(("=fees", *_FEES.split()))
"""A fill's fees are the sum of all such columns, unless one gives their total."""

_NAMES: dict[Kind, dict[str, str]] = {
    Kind.PRICES: {
        "date": _DATE,
        "symbol": _SYMBOL,
        "close": "unadjustedclose rawclose closeunadj close closeprice closingprice closing closelast pxlast"
        " priceclose lastprice last price prc indexlevel level indexvalue nav value schlusskurs schluss kurs"
        " zuletzt cloture dernier cierre ultimo chiusura zamkniecie closingvalue closinglevel prccd 終値",
        "split_adjusted_close": "",
        "adjusted_close": "adjclose adjustedclose closeadj closeadjusted adjcloseprice "
        "adjustedprice adjprice",
        "volume": "volume vol totalvolume sharestraded pxvolume tottrdqty stucke stuecke volumen wolumen"
        " totaltradedquantity tradedvolume cshtrd 出来高",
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
        "cash": "cash cashpershare subscriptionprice",
        "pay_date": "paydate paymentdate payabledate",
        "currency": _CURRENCY,
        "status": "status",
        "dividend": "dividends dividend divcash dividendamount",
        "split": "stocksplits splitfactor splitcoefficient splitratio splits split splitto",
        "split_from": "splitfrom",
    },
    Kind.SECURITIES: {
        "symbol": _SYMBOL,
        "issuer": "issuer issuerid issuername",
        "name": _NAME,
        "sector": _SECTOR,
        "isin": _ISIN,
        "lot_size": "lotsize lot roundlot boardlot tradingunit marketlot",
        "exchange": "mic exchangemic primaryexchange listingexchange exchange",
        "currency": f"quotecurrency tradingcurrency pricecurrency {_CURRENCY}",
        "broker_symbol": "brokersymbol brokerticker",
        "tick_table": "ticktable ticksize",
    },
    Kind.MEMBERS: {
        "benchmark": _BENCHMARK,
        "symbol": f"{_SYMBOL} member constituent",
        "start_date": "startdate start from fromdate datefrom added dateadded entrydate",
        "end_date": "enddate end to todate dateto thru removed dateremoved exitdate",
        "announced": "announced announcedon announcementdate dateannounced startannounced",
        "end_announced": "endannounced",
        # A list of changes has these, which are known by their cells.
        **dict.fromkeys(("change", "added", "removed"), ""),
    },
    Kind.WEIGHTS: {"benchmark": _BENCHMARK, "date": _DATE, "symbol": _SYMBOL, "weight": _WEIGHT},
    Kind.HOLDINGS: {
        "fund": "fundticker etfticker fundsymbol benchmark indexsymbol indexcode indexname fund",
        "date": _DATE,
        "symbol": _SYMBOL,
        "weight": _WEIGHT,
        "name": _NAME,
        "sector": _SECTOR,
        "isin": _ISIN,
        "asset_class": _ASSET_CLASS,
        "market_value": _MARKET_VALUE,
    },
    Kind.FILLS: {
        "fill_id": f"fillid execid executionid {FLEX_HEADERS['fill_id']}",
        "order_id": f"{FLEX_HEADERS['order_id']} clientorderid clordid orderid",
        "date": f"filldate executiondate {_DATE}",
        "shares": f"lastqty fillqty filledquantity executedquantity {_SHARES}",
        "price": "fillprice tradeprice tprice executionprice execprice lastpx price avgprice averageprice"
        " shareprice unitprice pricepershare priceshare",
        "average_price": "avgprice averageprice avgfillprice averagefillprice",
        "commission": f"commission commissions {FLEX_HEADERS['commission']} comm commfee feescomm"
        " commissionsandfees commissionandfees commissionfees commissionsfees brokerage",
        "commission_currency": f"commissioncurrency {FLEX_HEADERS['commission_currency']}",
        "fx_rate": "fxrate",
        "fees": f"totalfees {_FEES}",
        "net_amount": "netamount netcash netproceeds settlementamount totalamount amount total",
        "fund": _FUND,
        "symbol": _SYMBOL,
        "isin": _ISIN,
        "side": "side buysell bs direction action",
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
        "name": _NAME,
        "asset_class": _ASSET_CLASS,
        "market_value": f"{_MARKET_VALUE} value",
        "currency": _CURRENCY,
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
        "currency": _CURRENCY,
    },
    Kind.RATES: {
        "date": f"timeperiod {_DATE}",
        "base": "base basecurrency baseccy fromcurrency currencydenom",
        "quote": "quote quotecurrency quoteccy tocurrency countercurrency termcurrency currency",
        "pair": "pair currencypair ccypair",
        "rate": "rate fxrate exchangerate spotrate obsvalue mid spot",
    },
}
SYNONYMS = {
    kind: {field: [*map(simplify, names.split())] for field, names in fields.items()}
    for kind, fields in _NAMES.items()
}

# A kind needs one column out of each of its groups.
REQUIRED: dict[Kind, tuple[tuple[str, ...], ...]] = {
    Kind.RATES: (("date",), ("base", "pair"), ("quote", "pair"), ("rate",)),
    Kind.FILLS: (("date",), ("shares",), ("price",), ("order_id", "symbol", "isin")),
    Kind.MEMBERS: (("symbol", "added", "removed"), ("start_date",)),
    Kind.WEIGHTS: (("benchmark",), ("date",), ("symbol",), ("weight",)),
    Kind.HOLDINGS: (("symbol", "isin"), ("weight",)),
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

_ALSO_TICKERS = {"base", "mic", "mid", "spot"}
_KNOWN = (
    UNUSED | {n for fields in SYNONYMS.values() for names in fields.values() for n in names} - _ALSO_TICKERS
)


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
