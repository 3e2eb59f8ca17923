"""Files that no declaration fits: their kind, their sections and their subject."""

from pathlib import Path

import pytest

from jobs.ingest.readers.layouts.titles import symbol_from_name
from schemas.errors import InputError
from tests.jobs.ingest.readers.layouts.samples import DAY, shown
from tests.jobs.ingest.readers.reading import read, reasons, workbook

TRADE = {
    "Date": DAY, "Side": "Buy", "Symbol": "AB", "Description": "Ab Inc", "Quantity": "20", "Price": "14.25",
    "Commission": "1.00", "Amount": "-286.00",
}  # fmt: skip


@pytest.mark.parametrize("unknown", TRADE)
@pytest.mark.parametrize("absent", [None, "Side", "Commission"])
def test_trades_with_one_unknown_header_are_trades_or_are_refused(unknown, absent):
    columns = {"Xyz" if name == unknown else name: cell for name, cell in TRADE.items() if name != absent}
    try:
        (batch,) = read(f"{','.join(columns)}\n{','.join(columns.values())}\n", "AB_2024-01-16.csv")
    except InputError as error:
        outcome = str(error)
        assert "[columns]" in outcome or "--kind" in outcome
    else:
        assert batch.kind == "fills"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"Booked,Symbol,Type,Quantity,Price\n{DAY},AB,Sell,20,14.2\n", "fills, but has no date column"),
        (f"Date,Symbol,Quantity,Kursus\n{DAY},AB,20,14.2\n", "positions, or fills with no price column"),
        (f"Date,Symbol,Antal,Price\n{DAY},AB,20,14.2\n", "prices, or fills with no shares column"),
        (f"Trade Date,Symbol,Quantity,Price,Value\n{DAY},AB,20,14.2,284\n", "fills or positions"),
        (
            "Ticker,Name,Sector,Andel\nAB,Ab,Energy,60.5\nCD,Cd,Energy,39.5\n",
            "holdings with no weight column",
        ),
        ("Ticker,Shares,Market Value,Del (%)\nAB,5,50,6.5\n", "holdings with no weight column"),
        (f"Date,Papper,Shares,Price,Market Value\n{DAY},CD,5,10,50\n", "has no symbol"),
        ("Symbol,Name,Close,Volume\nAB,Ab,10.5,7\n", "prices, but has no date column"),
        ("Symbol,Name,Slutkurs\nAB,Ab,10.5\n", "prices with no close column"),
        (f"Date,Description,Amount,Balance\n{DAY},Interest,5,105\n", "--kind flows"),
        ("DATE,GVKEY,SHROUT,PRC,VOL\n20240116,1,5,41.25,9\n20240116,2,5,7.5,9\n", "no symbol column"),
        (
            f"DATE,AVAUS,YLIN,ALIN,PAATOS\n{DAY},10,10.4,9.9,10.2\n2024-01-17,10.2,10.3,10,10.1\n",
            "like fields",
        ),
        (f"DATE,PX_SETTLE\n{DAY},10\n", "like fields"),
        (f"Date,AB,CD\n{DAY},-0.01,0.02\n2024-01-17,-0.02,0.01\n", "like fields"),
    ],
)
def test_doubt_is_a_refusal_that_says_what_would_settle_it(content, message):
    with pytest.raises(InputError, match=message):
        read(content, "AB.csv")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (f"fund,date,symbol,shares,cusip,comment\nf,{DAY},AB,5,123456789,checked\n", "positions"),
        ("Symbol,Quantity,Avg Cost\nAB,5,10.5\n", "positions"),
        ("Symbol,Description,Quantity,Market Value,Rating\nBBY,BEST BUY CO,5,50,Buy\n", "positions"),
        (
            "Symbol,Security,GICS Sector,Date added,CIK,Founded\nAB,Ab,Energy,1957-03-04,66740,1902\n",
            "securities",
        ),
        ("symbol,name,sector,employees\nAB,Ab,Energy,5000\n", "securities"),
        (f"date,symbol,price,market_cap\n{DAY},AB,10.5,5000000\n", "prices"),
        (f"date,amount,investor\n{DAY},500,Jo\n", "flows"),
    ],
)
def test_a_column_that_points_to_no_other_kind_is_named_as_unused_or_kept(content, kind):
    (batch,) = read(content)
    assert (batch.kind, len(batch.rows)) == (kind, 1)
    last = content.partition("\n")[0].split(",")[-1]
    assert f"attribute:{last.lower()}" in batch.rows if kind == "securities" else last in batch.unused


def test_trades_are_not_read_as_positions_even_on_request():
    with pytest.raises(InputError, match="lists trades, not positions"):
        read(f"{','.join(TRADE)}\n{','.join(TRADE.values())}\n", kind="positions")


def test_every_charge_is_added_up_and_money_that_none_explains_holds_the_row():
    header = "Date,Side,Symbol,Quantity,Price,Commission,Reg Fee,Stamp Duty,Courtage,Net Amount\n"
    (batch,) = read(f"{header}{DAY},B,AB,20,10,1,0.25,0.5,,-201.75\n{DAY},B,CD,20,10,1,,,3,-204.00\n")
    assert (shown(batch), batch.unused) == ([f"{DAY} AB BUY 20 10 1 0.75"], ("Courtage",))
    assert "the amount is 204.00, but shares, price and charges make 201.00" in reasons([batch])[3]


@pytest.mark.parametrize("words", ["Sell Short", "Buy to Open", "YOU BOUGHT CANCELLED TRADE", "Reinvest"])
def test_what_may_be_no_plain_trade_is_held(words):
    (batch,) = read(f"Date,Action,Symbol,Quantity,Price\n{DAY},Buy,AB,1,5\n{DAY},{words},AB,1,5\n")
    assert (len(batch.rows), list(reasons([batch]))) == (1, [3])


@pytest.mark.parametrize("gap", ["", "\n", "\nTrades\n"])
@pytest.mark.parametrize("names", [1, 150])
def test_each_section_is_read_under_its_own_header(gap, names):
    positions = "Date,Symbol,Shares\n" + "".join(f"{DAY},T{number},5\n" for number in range(names))
    trades = f"{','.join(TRADE)}\n{','.join(TRADE.values())}\n"
    statement, fills = read(positions + gap + trades)
    assert (statement.kind, len(statement.rows), reasons([statement, fills])) == ("positions", names, {})
    assert (shown(fills), fills.rows["line"][0]) == (
        [f"{DAY} AB BUY 20 14.25 1"],
        names + gap.count("\n") + 3,
    )
    (only,) = read(positions + gap + trades, kind="positions")
    assert (len(only.rows), "fills here, not positions" in only.notes[-1]) == (names, True)


def test_joined_files_may_order_their_columns_differently():
    (batch,) = read(f"date,symbol,close,volume\n{DAY},AB,10,7\ndate,symbol,volume,close\n{DAY},CD,8,20\n")
    assert shown(batch) == [f"{DAY} AB 10 7", f"{DAY} CD 20 8"]


def test_each_section_has_the_ticker_of_its_own_title():
    (batch,) = read(f"Ticker,AB\nDate,Close\n{DAY},10\n\nTicker,CD\nDate,Close\n{DAY},20\n")
    assert shown(batch) == [f"{DAY} AB 10", f"{DAY} CD 20"]


def test_the_positions_of_several_accounts_or_sheets_do_not_pass_for_one_statement():
    section = "Fund ...{}\nSymbol,Quantity,Market Value\nAB,5,50\n\n"
    with pytest.raises(InputError, match="different accounts"):
        read(section.format(123) + section.format(456))
    rows = [["date", "symbol", "shares"], [DAY, "AB", 5]]
    with pytest.raises(InputError, match="several sheets"):
        read(workbook(Long=rows, Other=rows))


def test_totals_within_a_statement_are_skipped_but_a_company_is_not():
    (batch,) = read(
        "Symbol,Name,Quantity,Market Value\nTSS,Total System,5,50\nSubtotal,,5,50\n,Total Equities,5,50\n"
        "TOTAL,Total SA,2,80\nUSD,US Dollar,12.5,12.5\nAB,Ab,1,9\n"
    )
    assert (shown(batch), batch.skipped) == (["TSS 5", "TOTAL 2", "12.5", "AB 1"], 2)


def test_derivatives_do_not_pass_for_their_shares():
    (batch,) = read(f"SYMBOL,EXPIRY_DT,CLOSE,TIMESTAMP\nAB,25-Jan-2024,11,{DAY}\nAB,,10,{DAY}\n")
    assert (shown(batch), batch.skipped) == ([f"{DAY} AB 10"], 1)


@pytest.mark.parametrize(
    ("title", "name", "day"),
    [
        ("Inception Date,2000-05-15\nHoldings as at 16 January 2024 (unaudited)", "X.csv", DAY),
        ("Closes of 16.01.2024", "X.csv", "2024-01-16"),
        ("Printed 2024-01-17", "X_16JAN2024.csv", DAY),
        ("Printed 2024-01-17", "X.csv", None),
        ("2024-01-16 against 2024-01-12", "X.csv", None),
    ],
)
@pytest.mark.parametrize("table", ["Symbol,Close\nAB,1\n", "Symbol,Weight\nAB,1\n"])
def test_a_table_without_dates_takes_the_day_that_its_file_states(title, name, day, table):
    if day is None:
        with pytest.raises(InputError, match="the day in the file's name"):
            read(f"{title}\n\n{table}", name)
    else:
        assert day in shown(*read(f"{title}\n\n{table}", name))[0]


def test_a_statement_of_the_morning_is_not_that_days_close():
    (batch,) = read("Positions as of 08:10 AM ET 01/16/2024\nSymbol,Quantity\nAB,5\n")
    assert shown(batch) == ["AB 5"]


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("9871-T-1d.csv", "9871-T"),
        ("7203_T_daily.csv", "7203_T"),
        ("2020-T-1d.csv", "2020-T"),
        ("M&M.csv", "M&M"),
        ("BRK-B_2024-01-16.csv", "BRK-B"),
        ("mybank_AAPL.csv", "AAPL"),
        ("daily_F.csv", "F"),
        ("AET-L-1d-100x-error.csv", "AET-L"),
        ("FTSE 100 Historical Data.csv", None),
        ("MSCI World.csv", None),
        ("NIFTY_bank.csv", None),
        ("Volvo B.csv", None),
        ("Novo-B.csv", None),
        ("siemens_XETRA.csv", None),
        ("Barclays PLC.csv", None),
        ("BRKb.csv", None),
    ],
)
def test_a_ticker_is_never_a_fragment_of_a_name(name, symbol):
    assert symbol_from_name(name) == symbol


@pytest.mark.parametrize(
    "content",
    [
        f"Effective Date,Announced,Ticker,Action\n{DAY},2024-01-05,AB,Addition\n"
        f"{DAY},2024-01-05,CD,Deletion\n",
        f"Date,Added,Removed,Reason\n{DAY},AB,CD,Size\n",
        f'date,add,remove\n{DAY},"AB,",\n{DAY},,CD\n',
        f"Date,Added,,Removed,,Reason\n,Ticker,Security,Ticker,Security,\n{DAY},AB,Ab Inc,CD,Cd Inc,Size\n",
    ],
)
def test_additions_and_removals_in_their_usual_shapes(content):
    (batch,) = read(content, "X.csv")
    assert shown(batch) == [f"X AB {DAY} added", f"X CD {DAY} removed"]


OLD_WORKBOOKS = {
    "binary": Path(__file__).with_name("index_levels.xls").read_bytes(),
    "xml": '<?xml version="1.0"?>\n<ss:Workbook xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">'
    '<ss:Worksheet ss:Name="S & P"><ss:Table><ss:Row><ss:Cell><ss:Data>Effective date</ss:Data></ss:Cell>'
    '<ss:Cell ss:Index="3"><ss:Data>Zed 500 (TR)</ss:Data></ss:Cell></ss:Row>'
    '<ss:Row><ss:Cell ss:MergeAcross="1"><ss:Data>2024-01-16T00:00:00.000</ss:Data></ss:Cell>'
    "<ss:Cell><ss:Data>10450.25</ss:Data></ss:Cell></ss:Row><ss:Row><ss:Cell><ss:Data>2024-01-17</ss:Data></ss:Cell>"
    "<ss:Cell/><ss:Cell><ss:Data>10391.125</ss:Data></ss:Cell></ss:Row></ss:Table></ss:Worksheet></ss:Workbook>",
    "html": "<html><body><table><tr><th>Effective&nbsp;date<th>Zed 500 <b>(TR)</b>"
    "<tr><td>01/16/2024<td>10,450.25<sup>1</sup><tr><td>01/17/2024</td><td>10,391.125</td></tr></table></body></html>",
}


@pytest.mark.parametrize("form", OLD_WORKBOOKS)
def test_whatever_is_called_xls(form):
    (batch,) = read(OLD_WORKBOOKS[form], "export.xls")
    assert shown(batch) == [f"{DAY} Zed 500 (TR) 10450.25", "2024-01-17 Zed 500 (TR) 10391.125"]


def test_a_sheet_may_be_named_after_its_day():
    (batch,) = read(workbook(**{DAY: [["Symbol", "Weight"], ["AB", 1]]}), "X.xlsx")
    assert shown(batch) == [f"X {DAY} AB 1"]


@pytest.mark.parametrize("title", ["Closes", "sep=,", "```csv"])
def test_a_title_is_no_row_of_tickers(title):
    assert shown(*read(f"{title}\nSymbol,Open,Close,Date\n7203.0,1,2,{DAY}\n")) == [f"{DAY} 7203 2"]
    assert shown(*read(f"{title}\nOpen,Close,Date\n1,2,{DAY}\n", "AB.csv")) == [f"{DAY} AB 2"]


def test_a_header_alone_is_an_empty_table_but_prices_that_are_all_skipped_are_refused():
    assert shown(*read(f"{','.join(TRADE)}\n")) == []
    with pytest.raises(InputError, match="no prices of shares"):
        read(f"SYMBOL,EXPIRY_DT,CLOSE,TIMESTAMP\nAB,25-Jan-2024,11,{DAY}\n")


def test_units_in_a_header_or_a_title_are_heeded():
    assert shown(*read(f"Date,Close (USD),Volume ('000)\n{DAY},10.5,7.5\n", "AB.csv")) == [
        f"{DAY} AB 10.5 7500"
    ]
    assert shown(*read(f"Date,Symbol,Weight (bps)\n{DAY},AB,9950\n", "X.csv")) == [f"X {DAY} AB 0.995"]
    for header in ("Date,Close (p)", "Currency,GBp\n\nDate,Close"):
        batches = read(f"{header}\n{DAY},1050\n", "AB.csv", market={"currency": "GBP"})
        assert "is not market.currency" in "".join(reasons(batches).values())


@pytest.mark.parametrize(
    ("header", "cell", "fills"),
    [
        ("Filled", 4, []),
        ("Avg Price", 4.9, []),
        ("Filled Quantity", 4, [f"{DAY} AB BUY 4 5"]),
        ("Fill Price", 4.9, [f"{DAY} AB BUY 10 4.9"]),
        ("Third party fees", 2, [f"{DAY} AB BUY 10 5 2"]),
    ],
)
def test_what_was_ordered_is_not_booked_as_what_was_got(header, cell, fills):
    assert shown(*read(f"Date,Symbol,Side,Quantity,Price,{header}\n{DAY},AB,Buy,10,5,{cell}\n")) == fills


def test_holdings_may_name_their_fund_in_a_column_but_only_one():
    content = f"Fund Ticker,Date,Ticker,Weight\nZZQ,{DAY},AB,1\n"
    assert shown(*read(content, "holdings.csv")) == [f"ZZQ {DAY} AB 1"]
    with pytest.raises(InputError, match="holdings of ZZQ, ZZR"):
        read(f"{content}ZZR,{DAY},CD,1\n", "ZZQ.csv")


def test_a_workbooks_name_gives_the_ticker_of_its_only_table():
    rows = [["Date", "Close"], [DAY, 5]]
    assert shown(*read(workbook(Notes=[["Read me"]], Data=rows), "AB.xlsx")) == [f"{DAY} AB 5"]
    with pytest.raises(InputError, match="--symbol"):
        read(workbook(Sheet1=rows, Sheet2=rows), "AB.xlsx")
