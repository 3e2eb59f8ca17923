"""The checks on each kind of row, and the layouts of vendors."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import pandas as pd
import pytest

from jobs.ingest.readers.direct import read_rows
from schemas.errors import InputError
from tests.jobs.ingest.readers.reading import closes, read, reasons

TABLES = {
    "prices": "date,symbol,close,volume,bid,ask\n2024-01-02,A,5,100,4.9,5.1\n",
    "actions": "date,symbol,type,value,new_symbol,pay_date\n2024-01-02,A,dividend,0.5,,\n",
    "securities": "symbol,lot_size,isin\nA,100,US0378331005\n",
    "members": "benchmark,symbol,start_date,end_date\nX,A,2020-01-02,9999-12-31\n",
    "weights": "benchmark,date,symbol,weight\nX,2024-01-02,A,0.5\n",
    "fills": "fill_id,order_id,date,shares,price,commission\nF,O,2024-01-02,10,5,1\n",
    "positions": "fund,date,symbol,shares,cash\nf,2024-01-02,A,10,\n",
    "flows": "fund,date,amount\nf,2024-01-02,-5\n",
}


@pytest.mark.parametrize(
    ("kind", "row", "reason"),
    [
        ("prices", "2024-01-03,A,0,,,", "close '0' must be above zero"),
        ("prices", "2024-01-03,A,inf,,,", "close 'inf' is too"),
        ("prices", "2024-01-03,A,null,,,", "close is missing"),
        ("prices", "2024-01-03,A,about 5,,,", "is not a number"),
        ("prices", '2024-01-03,A,"5,25",,,', "is not a number with '.'"),
        ("prices", "2024-01-03,A,1,234.5,100,4,5", "needs quotes"),
        ("prices", "2024-01-03,,5,,,", "symbol is missing"),
        ("prices", "2024-01-03,A,5,-1,,", "volume '-1' must not be negative"),
        ("prices", "2024-01-03,A,5,,5.1,4.9", "the bid is above the ask"),
        ("prices", "2024-01-15,A,5,,,", "XNYS was closed"),
        ("prices", "2024-02-30,A,5,,,", "is not a date"),
        ("prices", "2124-01-03,A,5,,,", "in the future"),
        ("prices", "1024-01-03,A,5,,,", "between 1900"),
        ("actions", "2024-01-03,A,split,0,,", "not a ratio above zero"),
        ("actions", "2024-01-03,A,split,,,", "value is missing"),
        ("actions", "2024-01-03,A,reverse split,10,,", "must be below 1"),
        ("actions", "2024-01-03,A,dividend,-1,,", "must not be negative"),
        ("actions", "2024-01-03,A,dividend,1,,2024-01-02", "pay_date is before"),
        ("actions", "2024-01-03,A,spinoff,0.5,,", "new_symbol is missing"),
        ("actions", "2024-01-03,A,merger,0.5,A,", "same as symbol"),
        ("actions", "2024-01-03,A,tender,1,,", "must be one of"),
        ("securities", "B,1.7,", "whole number"),
        ("securities", "B,1,US0378331006", "not a valid ISIN"),
        ("members", "X,B,2020-01-02,2019-01-02", "before start_date"),
        ("weights", "X,2024-01-02,B,-0.1", "must not be negative"),
        ("fills", "G,O,2024-01-02,1.5,5,1", "whole number"),
        ("fills", "G,O,2024-01-02,10,,1", "price is missing"),
        ("fills", "G,O,2024-01-02,10,5,-1", "must not be negative"),
        ("positions", "f,2024-01-02,,10,", "no symbol"),
        ("flows", "f,2024-01-02,0", "must not be zero"),
    ],
)
def test_a_bad_row_is_refused_and_the_good_one_passes(kind, row, reason):
    (batch,) = read(f"{TABLES[kind]}{row}\n")
    assert (batch.kind, batch.rows["line"].tolist()) == (kind, [2])
    assert reason in reasons([batch])[3]


def test_conflicting_duplicates_are_both_refused():
    batches = read("date,symbol,close\n2024-01-02,A,5\n2024-01-02,B,6\n2024-01-02,A,7\n2024-01-02,B,6.0\n")
    assert closes(batches) == [("2024-01-02", "B", 6)]
    assert reasons(batches) == {
        2: "a duplicate of line 4, with conflicting values",
        4: "a duplicate of line 2, with conflicting values",
    }


def test_prices_in_pence_are_not_taken_for_pounds():
    batches = read(
        "date,symbol,close,currency\n2024-01-02,A,5,GBP\n2024-01-02,B,500,GBp\n", market={"currency": "GBP"}
    )
    assert reasons(batches) == {
        3: "currency 'GBp' is not market.currency, GBP; if it is right, say so in a securities file"
    }


@pytest.mark.parametrize(
    ("text", "ratio"),
    [
        ("7.000007", "7"),
        ("6.999993", "7"),
        ("0.333333", "1/3"),
        ("0.6667", "2/3"),
        ("1.333", "4/3"),
        ("0.0667", "1/15"),
        ("0.005", "1/200"),
        ("1.237", "1237/1000"),
        ("1.4869999", "1487/1000"),
        ("1.011", "1011/1000"),
        ("1.0005", "2001/2000"),
        ("3:2", "3/2"),
        ("1-for-8", "1/8"),
    ],
)
def test_split_ratios_are_exact(text, ratio):
    (batch,) = read(f"date,symbol,type,value\n2024-01-02,A,split,{text}\n")
    assert batch.rows["ratio"].tolist() == [Fraction(ratio)]


def test_an_action_on_a_closed_day_takes_effect_at_the_next_opening():
    (batch,) = read("date,symbol,type,value\n2024-01-13,A,split,2\n")
    assert batch.rows["date"].tolist() == [pd.Timestamp("2024-01-16")]


@pytest.mark.parametrize(
    "content",
    [
        "symbol,weight\nA,0.75\nB,0.25\n",
        "Ticker,Weight\nA,75%\nB,25%\n",
        "symbol;Weight (%)\nA;75,0\nB;25,0\nTotal;100,0\n",
        "symbol,weight\nA,75\nB,25\n",
    ],
)
def test_weights_are_fractions_however_they_are_written(content, tmp_path):
    (path := tmp_path / "current.csv").write_text(content)
    assert read_rows(path, "holdings")["weight"].tolist() == [0.75, 0.25]


def test_broker_rows_come_as_plain_values_and_a_bad_one_refuses_the_file(tmp_path):
    (path := tmp_path / "trades.csv").write_text(
        "Trade Date,Symbol,Quantity,T. Price,Comm/Fee\n2024-01-02,A,-10,5.1,-1.05\n"
    )
    row = read_rows(path, "fills").iloc[0]
    assert row[["date", "side", "shares", "price", "commission", "fees"]].tolist() == [
        date(2024, 1, 2),
        "SELL",
        10,
        Decimal("5.1"),
        Decimal("1.05"),
        None,
    ]
    path.write_text(path.read_text() + "2024-01-02,A,x,5,0\n")
    with pytest.raises(InputError, match="line 3: shares 'x'"):
        read_rows(path, "fills")


# As traded: 100, then 99 after a dividend of 1, then 25.5 after a split of four for one.
@pytest.mark.parametrize(
    "content",
    [
        "date,close,adjClose,divCash,splitFactor\n2024-01-02,100,24.75,0,1\n2024-01-03,99,24.75,1,1\n2024-01-04,25.5,25.5,0,4\n",
        "Date,Close,Adj Close,Dividends,Stock Splits\n2024-01-02,25,24.75,0,0\n"
        "2024-01-03,24.75,24.75,0.25,0\n2024-01-04,25.5,25.5,0,4\n",
        "Date,Close,Dividends,Stock Splits\n2024-01-02,24.75,0,0\n2024-01-03,24.75,0.25,0\n"
        "2024-01-04,25.5,0,4\n",
        "Date,Close,Adj Close,Dividends,Stock Splits\n2024-01-02,100,24.75,0,0\n"
        "2024-01-03,99,24.75,1,0\n2024-01-04,25.5,25.5,0,4\n",
        "date,close,dividend,split\n2024-01-02,25,,\n2024-01-03,24.75,0.25,\n2024-01-04,25.5,,4:1\n",
    ],
    ids=["raw", "split-adjusted", "fully adjusted", "raw despite its header", "adjusted despite its header"],
)
def test_a_file_that_carries_its_actions_is_worked_back_to_raw(content):
    actions, prices = read(content, "A.csv")
    assert (prices.basis, prices.rows["close"].tolist()) == ("raw", [100, 99, 25.5])
    assert (actions.rows["cash"][0], actions.rows["ratio"][1]) == (1, 4)


@pytest.mark.parametrize(
    ("name", "basis", "count", "first"),
    [
        ("tiingo_GOOGL.csv", "raw", 10, ("2018-01-05", "GOOGL", 1110.29)),
        ("alphavantage_daily_adjusted_AAPL.csv", "raw", 249, ("1999-11-01", "AAPL", 77.62)),
        ("yahoo_download_SPY.csv", "split_adjusted", 249, ("1993-01-29", "SPY", 43.9375)),
        ("nasdaq_com_AAPL.csv", "split_adjusted", 20, ("2020-04-27", "AAPL", 283.17)),
        ("investing_com_NDX_TR.csv", "split_adjusted", 249, ("2019-12-05", "NDX_TR", 9627.9)),
        ("yfinance_single_3header_SPX.csv", "split_adjusted", 147, ("1927-12-30", "^SPX", 17.6599998474121)),
        ("yfinance_multi_ticker.csv", "split_adjusted", 735, ("2021-01-04", "META", 268.940002441406)),
    ],
)
def test_vendors_prices(name, basis, count, first, data_dir):
    batches = read((data_dir / "vendor" / name).read_bytes(), name)
    assert (batches[-1].basis, len(closes(batches)), closes(batches)[0], reasons(batches)) == (
        basis,
        count,
        first,
        {},
    )


def test_a_brokers_trades_by_isin(data_dir):
    (batch,) = read((data_dir / "vendor/ibkr_flex_trades.csv").read_bytes())
    assert batch.rows.loc[1, ["isin", "side", "shares", "price", "commission"]].tolist() == [
        "US9220427424",
        "BUY",
        95,
        93.78,
        1,
    ]
    assert (len(batch.rows), list(reasons([batch]))) == (8, [10, 11, 12])  # three currency trades
