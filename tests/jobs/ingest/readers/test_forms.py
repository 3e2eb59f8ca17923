"""One small table of prices, saved in many ways."""

import bz2
import gzip
from datetime import date

import pandas as pd
import pytest

from jobs.ingest.readers.dates import parse_date
from jobs.ingest.readers.direct import read_panel, read_rows
from jobs.ingest.readers.layouts.titles import symbol_from_name
from jobs.ingest.readers.rows import exchange_zone
from schemas.errors import InputError, SettingsError
from tests.jobs.ingest.readers.reading import closes, read, reasons, workbook, zipped

RIGHT = [
    ("2024-01-02", "AA", 1234.5),
    ("2024-01-02", "BB", 7.0),
    ("2024-01-16", "AA", 1240.25),
    ("2024-01-16", "BB", 7.125),
]
CLEAN = "date,symbol,close\n" + "".join(f"{day},{symbol},{close}\n" for day, symbol, close in RIGHT)
WIDE = "date,AA,BB\n2024-01-02,1234.5,7\n2024-01-16,1240.25,7.125\n"
TYPED = [(date.fromisoformat(day), symbol, close) for day, symbol, close in RIGHT]
FRAME = pd.DataFrame(TYPED, columns=["date", "symbol", "close"])
GERMAN = (
    "Datum;Ticker;Schlusskurs\n02.01.2024;AA;1.234,50 €\n02.01.2024;BB;7,00 €\n"
    "16.01.2024;AA;1.240,25 €\n16.01.2024;BB;7,125 €\n"
)


def dated(first, second):
    return CLEAN.replace("2024-01-02", first).replace("2024-01-16", second)


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "german code page": GERMAN.encode("cp1252"),
    "dollars and commas": CLEAN.replace("1234.5", '"$1,234.50"').replace("1240.25", '"USD 1,240.25"'),
    "swiss and french groups": CLEAN.replace("1234.5", "1'234.5").replace("1240.25", "1\u202f240.25"),
    "synonyms": CLEAN.replace("date,symbol,close", " Trade Date , TICKER ,Close Price (USD)"),
    "title and footer": "Closing prices, daily\nStock,all\n\n"
    + CLEAN
    + "\nTotal,,2488.875\nSource: our desk\n",
    "empty rows and comments": CLEAN.replace("\n", "\n,,\n\n# checked\n"),
    "units under the header": CLEAN.replace("close\n", "close\n-,-,USD\n"),
    "files joined end to end": CLEAN + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "formula text": CLEAN.replace("AA", '="AA"').replace("BB", "'BB"),
    "slips of case": CLEAN.replace("AA", "aa", 1),
    "month first": dated("1/2/2024", "1/16/2024"),
    "day first": dated("02/01/24", "16/01/24"),
    "month names": dated("2-Jan-24", '"Tuesday, January 16th, 2024"'),
    "packed": dated("20240102", "20240116"),
    "serials": dated("45293", "45307.0"),
    "epoch": dated("1704153600", "1705438800000"),
    "closing times in Tokyo": dated("2024-01-03T06:00:00+09:00", "2024-01-17 06:00 +0900"),
    "wide": WIDE,
    "wide with dates last": "BB,AA,Remarks,Date\n7.125,1240.25,all checked,2024-01-16\n"
    "7,1234.5,,2024-01-02\n",
    "wide with two headers": "Price,Close,Close,Volume,Volume\nTicker,AA,BB,AA,BB\nDate,,,,\n"
    "2024-01-02,1234.5,7,1,1\n"
    "2024-01-16,1240.25,7.125,1,1\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip of one file per ticker": zipped(
        {
            "README.txt": "Prices",
            "daily/AA.csv": "Date,Close\n2024-01-02,1234.5\n2024-01-16,1240.25\n",
            "daily/bb.txt": "<DATE>,<CLOSE>\n20240102,7\n20240116,7.125\n",
        }
    ),
    "workbook": workbook(
        Notes=[["Read me first"]], Data=[["Prices"], [], ["Date", "Symbol", "Close"], *TYPED]
    ),
    "sheet per ticker": workbook(
        **{name: [["Date", "Close"], *((d, c) for d, s, c in TYPED if s == name)] for name in ("AA", "BB")}
    ),
    "parquet": FRAME.to_parquet(),
    "wide parquet": FRAME.assign(date=pd.to_datetime(FRAME["date"]).dt.tz_localize("America/New_York"))
    .pivot(index="date", columns="symbol", values="close")
    .to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_prices(form):
    batches = read(FORMS[form])
    assert (closes(batches), reasons(batches)) == (RIGHT, {})


@pytest.mark.parametrize(
    "form", [name for name in FORMS if "Tokyo" not in name and name not in ("slips of case", "epoch")]
)
def test_every_form_gives_the_same_panel(form, tmp_path):
    content = FORMS[form]
    (path := tmp_path / "panel").write_bytes(content.encode() if isinstance(content, str) else content)
    panel = read_panel(path)
    assert panel.labels == ("2024-01-02", "2024-01-16")
    assert dict(zip(panel.columns, panel.values.T.tolist(), strict=True)) == {
        "AA": [1234.5, 1240.25],
        "BB": [7, 7.125],
    }


def test_a_panel_may_be_labelled_by_numbers_in_any_order(tmp_path):
    (path := tmp_path / "panel.csv").write_text("week,INDEX,LOW\n10,3,\n9,2,20\n")
    panel = read_panel(path)
    assert (panel.labels, panel.dates, panel.values[:, 0].tolist()) == (("9", "10"), None, [2, 3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace("7.125", "0"), "line 3: BB has '0'"),
        (WIDE + "2024-01-16,1,7.125\n", "AA has two different prices for 2024-01-16"),
        (WIDE.replace("BB", "AA"), "two columns for AA"),
        (WIDE.partition("\n")[2], "starts with a header"),
        (WIDE + "2024-13-45,1,2\n", "line 4: '2024-13-45' is not a date"),
    ],
)
def test_a_faulty_panel_is_refused(content, message, tmp_path):
    (path := tmp_path / "panel.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_panel(path)


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_tickers_stay_text(layout):
    tickers = ["0700", "1E5", "BRK.B", "LOW", "NA", "NULL", "OPEN", "TRUE"]
    long = "date,symbol,close\n" + "".join(f"2024-01-02,{ticker},5\n" for ticker in tickers)
    wide = f"date,{','.join(tickers)}\n2024-01-02{',5' * len(tickers)}\n"
    assert [symbol for _, symbol, _ in closes(read(long if layout == "long" else wide))] == tickers


@pytest.mark.parametrize(
    ("content", "message", "setting", "first"),
    [
        (
            "date,symbol,close\n01/02/2024,A,5\n",
            "input.date_order",
            {"date_order": "dmy"},
            ("2024-02-01", "A", 5),
        ),
        (
            "date,symbol,close\n01/16/2024,A,5\n17/01/2024,A,6\n",
            "mixes orders",
            {"date_order": "mdy"},
            ("2024-01-16", "A", 5),
        ),
        (
            "date;symbol;close\n2024-01-02;A;1.234\n",
            "input.decimal",
            {"decimal": ","},
            ("2024-01-02", "A", 1234),
        ),
        (
            'date,symbol,close\n2024-01-02,A,"1,234"\n',
            "input.decimal",
            {"decimal": ","},
            ("2024-01-02", "A", 1.234),
        ),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_settles_it(content, message, setting, first):
    with pytest.raises(InputError, match=message):
        read(content)
    assert closes(read(content, input=setting)) == [first]


def test_unknown_headers_are_mapped_in_settings():
    content = CLEAN.replace("date,symbol,close", "Stichtag,Papier,Wert")
    with pytest.raises(InputError, match=r"\[columns\]"):
        read(content)
    assert closes(read(content, columns={"stichtag": "date", "Papier": "symbol", "Wert": "close"})) == RIGHT
    with pytest.raises(SettingsError, match="nearest valid name is 'close'"):
        read(content, columns={"Wert": "clsoe"})


@pytest.mark.parametrize(
    ("name", "encoding", "settings"),
    [
        ("Société Générale", "cp1252", {}),
        ("Сбербанк России", "cp1251", {}),
        ("トヨタ自動車株式会社", "cp932", {}),
        ("České dráhy", "cp1250", {"encoding": "cp1250"}),
    ],
)
def test_code_pages_are_detected_and_reported(name, encoding, settings):
    (batch,) = read(f"symbol,name\nA,{name}\n".encode(encoding), input=settings)
    assert batch.rows["name"].tolist() == [name]
    assert any("input.encoding" in note for note in batch.notes) == (not settings)


@pytest.mark.parametrize("padding", [0, 20_000], ids=["line by line", "through arrow"])
def test_line_numbers_survive_titles_and_blank_lines(padding):
    filler = "".join(f"2024-01-02,T{number},5\n" for number in range(padding))
    content = (
        f"Title\n\ndate,symbol,close\n{filler}\n2024-01-02,BAD,-1\n{filler.replace('T', 'U')}2024-01-03,B,x\n"
    )
    assert list(reasons(read(content))) == [padding + 5, 2 * padding + 6]


@pytest.mark.parametrize("last", ["Total System Services,TSS,", "Summit Materials,SUM,Materials", ",SUM,"])
def test_a_last_row_is_not_taken_for_a_footer(last):
    (batch,) = read(f"name,symbol,sector\nPlain Co,A,Energy\n{last}\n")
    assert len(batch.rows) == 2


def test_a_stray_quote_spoils_only_its_own_row():
    batches = read(CLEAN.replace("02,AA", '02,"AA'))
    assert (closes(batches), list(reasons(batches))) == (RIGHT[1:], [2])


def test_a_file_cut_short_does_not_load_half_a_number():
    content = (
        "date,symbol,close,volume\n"
        + "".join(f"2024-01-02,T{n},125.5,9\n" for n in range(4))
        + "2024-01-02,Z,12"
    )
    assert reasons(read(content)) == {6: "the file ends in the middle of this row"}


def test_dates_kept_as_midnight_utc_and_printed_in_new_york():
    content = "date,symbol,close\n2024-01-07 19:00:00-05:00,A,5\n2024-01-08 19:00:00-05:00,A,6\n"
    assert closes(read(content)) == [("2024-01-08", "A", 5), ("2024-01-09", "A", 6)]


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("2024-03-04T23:00:00Z", date(2024, 3, 5)),
        ("2024-03-05 00:00:00-08:00", date(2024, 3, 5)),
        ("5. März 2024", date(2024, 3, 5)),
        ("2024年3月5日", date(2024, 3, 5)),
        ("20240305;093000", date(2024, 3, 5)),
        ("5/3/2024 4:00 PM", date(2024, 3, 5)),
        ("2023-02-29", None),
        ("2024-03", None),
        ("12", None),
    ],
)
def test_dates_on_the_frankfurt_exchange(text, day):
    assert parse_date(text, "dmy", lambda: exchange_zone("XFRA")) == day


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("BRK.B.csv", "BRK.B"),
        ("msft (1).csv", "MSFT"),
        ("0700.HK.csv.gz", "0700.HK"),
        ("^GSPC.csv", "^GSPC"),
        ("AAPL Historical Data.csv", "AAPL"),
        ("daily_IBM_2024.csv", "IBM"),
        ("prices.csv", None),
        ("PRICES_2024.csv", None),
        ("2024-01-02.csv", None),
        ("AAPL vs MSFT.csv", None),
    ],
)
def test_a_file_name_may_give_the_ticker(name, symbol):
    assert symbol_from_name(name) == symbol


@pytest.mark.parametrize(
    ("content", "limits", "message"),
    [
        (gzip.compress(b"0" * 3_000_000), {"max_unpacked_mb": 1}, "input.max_unpacked_mb"),
        (
            zipped({"a.csv": "0" * 700_000, "b.csv": "0" * 700_000}),
            {"max_unpacked_mb": 1},
            "input.max_unpacked_mb",
        ),
        (
            pd.DataFrame({"close": [1.0] * 200_000}).to_parquet(),
            {"max_unpacked_mb": 1},
            "input.max_unpacked_mb",
        ),
        (workbook(Far=[["date"], *[[]] * 20_000, {"XFD": 1}]), {}, "input.max_unpacked_mb"),
        ("a," * 60_000, {}, "input.max_columns"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({"d.csv": CLEAN})})})}), {}, "nested"),
        (gzip.compress(CLEAN.encode())[:-12], {}, "cut short"),
        (workbook(Data=TYPED)[:-30], {}, "cut short"),
        (b"", {}, "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not a table"),
        ("<!DOCTYPE html>\n<title>Sign in</title>", {}, "web page"),
        ("date,symbol,open\n2024-01-02,A,5\n", {}, "no close column"),
        ("date,symbol,close,Close\n2024-01-02,A,5,6\n", {}, "mean the same"),
        ("date,close\n2024-01-02,5\n", {}, "--symbol"),
        ("date,symbol,shares,price\n2024-01-02,A,5,6\n", {}, "--kind"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, limits, message):
    with pytest.raises(InputError, match=message):
        read(content, input=limits)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(InputError, match=r"input\.max_file_mb"):
        read_rows(path, "prices")
