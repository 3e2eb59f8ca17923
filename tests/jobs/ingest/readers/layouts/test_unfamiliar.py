"""Made-up files in the layouts of further sources. Their right results were fixed before any was read."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from schemas.errors import InputError
from tests.jobs.ingest.readers.layouts.samples import shown
from tests.jobs.ingest.readers.reading import read, reasons

FOLDER = Path(__file__).with_name("unfamiliar")


@dataclass
class Case:
    kind: str
    rows: str
    """As `shown` gives them, in any order, between bars and without the year and month of January 2024."""
    layout: str | None = None
    market: str = "XNYS USD"
    symbol: str | None = None


TRADES = "16 QORV BUY 100 52.5{}|17 ZELT SELL 50 17.3{}"
READ = {
    "QORVANE_historical_price.txt": Case(
        "prices",
        "16 QORV 41.04 110250|17 QORV 41.26 98100|18 QORV 41.72 120400",
        "euronext_history",
        "XPAR EUR",
        "QORV",
    ),
    "wkn_ZZ1234_historic.csv": Case(
        "prices", "16 ZELT 61.78 401020|17 ZELT 62.02 388150|18 ZELT 62.56 412300", None, "XETR EUR", "ZELT"
    ),
    "2024-01-16.csv.gz": Case("prices", "16 QORV 52.84 1204500|16 ZELT 17.25 88200|16 ZELTpA 24.95 1200"),
    "xnas-itch-20240116-20240117.ohlcv-1d.csv": Case(
        "prices",
        "16 QORV 52.84 304500|17 QORV 53.11 288100|16 ZELT 17.25 21200|17 ZELT 17.41 19800",
        "databento_bars",
    ),
    "ZZIDX500.csv": Case(
        "prices", "11 ZZIDX500 4180.24|12 ZZIDX500 4183.83|16 ZZIDX500 4165.98|17 ZZIDX500 4139.21"
    ),
    "h_3mzx5e.txt": Case("prices", "16 ZX5E 3446.51|17 ZX5E 3403.08|18 ZX5E 3453.05", None, "XETR EUR"),
    "QORVANE.mst": Case(
        "prices", "16 QORVANE 60.9 303563|17 QORVANE 60.45 211870|18 QORVANE 61.6 250114", None, "XWAR PLN"
    ),
    "QORV.csv": Case("prices", "16 QORV 100.8 4816000|17 QORV 101.8 4400000|18 QORV 102.4 4520000"),
    "daily_20240117.csv": Case(
        "prices",
        "16 609901.SH 9.34 1158007|17 609901.SH 9.24 1304052|16 609902.SH 31.44 498030|17 609902.SH 31.62 "
        "512000",
        "tushare_daily",
        "XSHG CNY",
    ),
    "bars.csv": Case(
        "prices", "16 QORV 52.84 1204500|17 QORV 53.11 1100200|16 ZELT 17.25 88200|17 ZELT 17.41 79100"
    ),
    "QORV_B-2024-01-16-2024-01-18.csv": Case(
        "prices", "16 QORV_B 175.2 46010|17 QORV_B 174 51200|18 QORV_B 175.5 48128", None, "XSTO SEK"
    ),
    "securities.csv": Case("prices", "16 QORV 275.8 1000000|17 QORV 278.1 900000", None, "XMOS RUB"),
    "ARK_ZETA_ETF_ARKY_HOLDINGS.csv": Case(
        "holdings", "ARKY 16 QORV 0.52|ARKY 16 ZELT 0.3|ARKY 16 MRVO 0.175"
    ),
    "invesco_zzq_etf_holdings.csv": Case("holdings", "ZZQ 16 QORV 0.52|ZZQ 16 ZELT 0.3|ZZQ 16 MRVO 0.18"),
    "TidalFG_Holdings_ZZUS.csv": Case(
        "holdings", "ZZUS 16 QORV 0.52|ZZUS 16 ZELT 0.35|ZZUS 16 MRVO 0.12", symbol="ZZUS"
    ),
    "ZBOVDia_16-01-24.csv": Case(
        "holdings", "ZBOV 16 QORV3 0.52125|ZBOV 16 ZELT4 0.30375|ZBOV 16 MRVO11 0.175", "b3_portfolio"
    ),
    "ASXListedCompanies.csv": Case(
        "securities",
        "QRV QORVANE LIMITED Materials|1E5 1E5 MINING LIMITED Materials|ZLT ZELTRON GROUP, "
        "LIMITED Capital Goods",
    ),
    "nasdaqlisted.txt": Case(
        "securities", "QORV Qorvane, Inc. - Common Stock|ZELT Zeltron Corp - Class A Common Stock"
    ),
    "dividends_QORV.csv": Case("actions", "2024-02-09 QORV dividend 0.26|2024-05-10 QORV dividend 0.27"),
    "splits.csv": Case("actions", "17 QORV split|18 ZELT split"),
    "OfxDownload.csv": Case("fills", TRADES.format(" 0", " 0.01"), "vanguard_trades"),
    "DownloadTxnHistory.csv": Case("fills", TRADES.format(" 4.95", " 4.95")),
    "3f2a9c1e-7b44-5d10-9a6e-0c8d2b7e5f31.csv": Case("fills", TRADES.format("", "")),
    "trading-account-statement_2024-01-16_2024-01-18_en_1a2b3c.csv": Case("fills", TRADES.format("", "")),
    "tastytrade_transactions_history_x5WZ00001_240116_to_240118.csv": Case(
        "fills", TRADES.format(" 0 0.08", " 0 0.06"), "tastytrade_trades"
    ),
    "Activities_for_16Jan2024_to_18Jan2024.xlsx": Case(
        "fills", "16 QORV.TO BUY 100 52.5 4.95|17 ZELT.TO SELL 50 17.3 4.95", None, "XTSE CAD"
    ),
    "tradebook-ZZ1234-EQ.csv": Case(
        "fills", "16 QORVANE BUY 100 1525.5|17 ZELTRON SELL 50 417.3", "zerodha_trades"
    ),
    "from_2024-01-16_to_2024-01-18_MTcwNTU5.csv": Case(
        "fills", "16 QORV BUY 100 525|17 ZELT SELL 50 173", "trading212_trades", "XLON GBX"
    ),
    "PortfolioDownload.csv": Case("positions", "16 QORV 300|16 ZELT 150|16 7096.82"),
    "holdings.csv": Case("positions", "QORVANE 300|Z&M 150"),
}


@pytest.mark.parametrize("name", READ)
def test_it_is_read_rightly(name):
    case = READ[name]
    market = dict(zip(("calendar", "currency"), case.market.split(), strict=True))
    (batch,) = read((FOLDER / name).read_bytes(), name, symbol=case.symbol, market=market)
    assert (batch.kind, batch.layout, batch.basis, reasons([batch])) == (case.kind, case.layout, "raw", {})
    assert sorted(row.replace("2024-01-", "") for row in shown(batch)) == sorted(case.rows.split("|"))


@pytest.mark.parametrize(
    "name", ["COTAHIST_D16012024.ZIP", "STOCK_DAY_9901_202401.csv", "data_4127_20240116.csv"]
)
def test_it_is_refused(name):
    with pytest.raises(InputError, match=r"\[columns\]"):
        read((FOLDER / name).read_bytes(), name)


def load_trades(make_loader, name, market):
    fund = 'benchmark = "X"\ninception = 2024-01-02\ncash = 100_000\nexecution = "manual"'
    loader = make_loader(f"[market]\n{market}\n[funds.f]\n{fund}\n")
    loader.load("symbol,isin\nQORV,NL00ZZ000014\nZELT,NL00ZZ000022\n")
    return loader, loader.load((FOLDER / name).read_text(), name=name).tally


def test_trades_under_the_brokers_own_order_ids_are_held(make_loader):
    _, tally = load_trades(make_loader, "Transactions.csv", 'calendar = "XAMS"\ncurrency = "EUR"')
    assert (tally.stored, tally.held) == (0, 2)


def test_trades_in_pence_are_booked_in_the_pounds_of_the_quotes(make_loader):
    name = "from_2024-01-16_to_2024-01-18_MTcwNTU5.csv"
    loader, _ = load_trades(make_loader, name, 'calendar = "XLON"\ncurrency = "GBP"')
    booked = loader.rows("SELECT symbol, shares, price::text FROM ops.fills ORDER BY 1")
    assert booked == [("QORV", 100, "5.25"), ("ZELT", 50, "1.73")]
