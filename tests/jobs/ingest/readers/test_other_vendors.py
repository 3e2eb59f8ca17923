"""Small imitations of layouts for which there is no real sample."""

from fractions import Fraction

import pytest

from schemas.errors import InputError
from tests.jobs.ingest.readers.reading import closes, read, reasons

ONE_CLOSE = {
    "stooq": ("ab_us_d.csv", "Date,Open,High,Low,Close,Volume\n2023-01-17,9,11,8,10.5,7\n", "AB.US"),
    "stooq in Polish": (
        "ab_d.csv",
        "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen\n2023-01-17,9,11,8,10.5,7\n",
        "AB",
    ),
    "German bank": (
        "AB.csv",
        "Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke;Volumen\n17.01.2023;9;11;8;10,5;7;73\n",
        "AB",
    ),
    "polygon flat file": (
        "day.csv",
        "ticker,volume,open,close,high,low,window_start\nAB,7,9,10.5,11,8,1673931600000000000\n",
        "AB",
    ),
    "polygon bars": ("day.csv", "T,v,vw,o,c,h,l,t,n\nAB,7,10,9,10.5,11,8,1673989200000,3\n", "AB"),
    "eodhd": (
        "day.csv",
        "Code,Ex,Date,Open,Close,Adjusted_close,Volume\nAB,US,2023-01-17,9,10.5,10,7\n",
        "AB",
    ),
    "bloomberg": (
        "grid.csv",
        "Security,AB US Equity\nPeriod,D\n\nDate,PX_LAST,PX_VOLUME\n1/17/2023,10.5,7\n",
        "AB US Equity",
    ),
    "bloomberg builder": (
        "grid.csv",
        ",AB US Equity,\n,Last Price,Volume\nDates,PX_LAST,PX_VOLUME\n1/17/2023,10.5,7\n",
        "AB US Equity",
    ),
    "quantmod": (
        "r.csv",
        '"","A.B.Open","A.B.Close","A.B.Volume","A.B.Adjusted"\n"2023-01-17",9,10.5,7,10\n',
        "A.B",
    ),
    "flattened frame": ("frame.csv", "Date,Close_AB,Open_AB,Volume_AB\n2023-01-17,10.5,9,7\n", "AB"),
}


@pytest.mark.parametrize(("name", "content", "symbol"), ONE_CLOSE.values(), ids=ONE_CLOSE)
def test_the_close_and_the_volume_are_found(name, content, symbol):
    batches = read(content, name)
    assert closes(batches) == [("2023-01-17", symbol, 10.5)]
    assert batches[0].rows["volume"].tolist() == [7]
    assert reasons(batches) == {}


def test_columns_taken_for_tickers_are_named():
    (batch,) = read("date,T,O,H,L,C,V\n2023-01-17,1,2,3,4,5,6\n")
    assert batch.notes == ("took the columns for tickers: T, O, H, L, C and 1 more",)


def test_stooq_bulk_files_are_adjusted():
    (batch,) = read(
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>,<VOL>,<OPENINT>\nAB.US,D,20230117,000000,10.5,7,0\n"
    )
    assert batch.basis == "adjusted"


def test_polygon_actions():
    (splits,) = read("execution_date,split_from,split_to,ticker\n2023-01-17,3,2,AB\n")
    assert splits.rows["ratio"].tolist() == [Fraction(2, 3)]
    (dividends,) = read("cash_amount,dividend_type,ex_dividend_date,ticker\n0.23,CD,2023-01-17,AB\n")
    assert dividends.rows[["type", "cash"]].to_numpy().tolist() == [["dividend", 0.23]]


@pytest.mark.parametrize(
    ("name", "benchmark"), [("holdings-daily-us-en-xyz.csv", "XYZ"), ("OURS.csv", "OURS")]
)
def test_holdings_name_their_fund_in_the_title(name, benchmark):
    (batch,) = read(
        "Ticker Symbol:,XYZ\nHoldings:,As of 17-Jan-2023\n\nName,Ticker,Weight\nAb,AB,99.99%\nCd,CD,<0.01%\n",
        name,
    )
    assert batch.rows[["benchmark", "weight"]].to_numpy().tolist() == [
        [benchmark, 0.9999],
        [benchmark, 0.00005],
    ]


def test_a_wide_file_may_spell_out_its_index():
    assert closes(read("date,AB,CD,S&P 500\n2023-01-17,1,2,3\n"))[-1] == ("2023-01-17", "S&P 500", 3)


@pytest.mark.parametrize(("extra", "other"), [("shares", "positions"), ("weight", "holdings")])
def test_closes_beside_shares_or_weights_are_not_dropped_unseen(extra, other):
    content = f"date,symbol,close,{extra}\n2023-01-17,AB,10.5,1\n"
    with pytest.raises(InputError, match=f"could hold {other} or prices"):
        read(content)
    assert closes(read(content, columns={extra: "ignore"})) == [("2023-01-17", "AB", 10.5)]
