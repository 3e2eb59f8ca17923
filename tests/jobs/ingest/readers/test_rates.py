"""Exchange rates and listings, as their sources lay them out."""

import pytest

from jobs.ingest.pipeline import read
from jobs.ingest.readers.sources import unpack
from schemas.errors import InputError
from schemas.inputs import Kind, Options
from schemas.settings.workspace import Settings


def batch_of(*lines):
    settings = Settings()
    [source] = unpack("file.csv", "\n".join(lines).encode(), settings.input)
    [batch] = read(source, settings, Options()).batches
    return batch


@pytest.mark.parametrize(
    "lines",
    [
        ("date,base,quote,rate", "2024-03-04,EUR,USD,1.0846", "2024-03-04,eur,jpy,163.22"),
        ("Date,USD,JPY,CYP,", "2024-03-04,1.0846,163.22,N/A,"),
        ("Date, USD, JPY, ", "04 March 2024, 1.0846, 163.22, "),
        ("DATE,usd,jpy", "2024-03-04,1.0846,163.22"),
        ("Date,USD,JPY,Remarks", "2024-03-04,1.0846,163.22,checked"),
        ("eur/usd,EUR/JPY,Date", "1.0846,163.22,2024-03-04"),
        ("date,EUR/USD,EURJPY=X", "2024-03-04,1.0846,163.22"),
        ("Date;Pair;Mid", "2024-03-04;EUR/USD;1,0846", "2024-03-04;EURJPY;163,22"),
        (
            "KEY,FREQ,CURRENCY,CURRENCY_DENOM,EXR_TYPE,EXR_SUFFIX,TIME_PERIOD,OBS_VALUE",
            "EXR.D.USD.EUR.SP00.A,D,USD,EUR,SP00,A,2024-03-04,1.0846",
            "EXR.D.JPY.EUR.SP00.A,D,JPY,EUR,SP00,A,2024-03-04,163.22",
        ),
    ],
)
def test_each_layout_gives_the_same_rates(lines):
    batch = batch_of(*lines)
    assert (batch.kind, batch.refusals) == (Kind.RATES, ())
    found = [(str(row.date.date()), row.base, row.quote, row.rate) for row in batch.rows.itertuples()]
    assert found == [("2024-03-04", "EUR", "USD", 1.0846), ("2024-03-04", "EUR", "JPY", 163.22)]


@pytest.mark.parametrize(
    "lines",
    [
        ("date,EUR,GBP", "2024-03-04,0.92,0.79"),
        ("GBP,USD,Date", "0.85,1.08,2024-03-04"),
        ("date,gbp,usd,chf,Gold", "2024-03-04,0.85,1.08,0.96,2000"),
    ],
)
def test_columns_of_currencies_without_a_base_are_not_taken_for_prices(lines):
    with pytest.raises(InputError, match="does not say against which"):
        batch_of(*lines)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("EUR,EUR,1", "same currency"),
        ("EUR,GBp,85", "minor unit"),
        ("EUR,Pound,0.85", "not a currency's code"),
        ("EUR,GBP,0", "above zero"),
    ],
)
def test_what_cannot_be_a_rate_is_refused(row, reason):
    [refusal] = batch_of("date,base,quote,rate", f"2024-03-04,{row}").refusals
    assert reason in refusal.reason


def test_a_list_of_home_stocks_may_name_its_segments():
    batch = batch_of("Symbol,Sector,Exchange", "A,Tech,NASDAQ", "B,Tech,OTC Markets", "C,Tech,")
    assert (batch.rows["exchange"].fillna("").tolist(), batch.refusals) == (["XNAS", "", ""], ())
    assert "took OTC Markets for parts of XNYS" in batch.notes


def test_dated_listings_are_securities_and_prices_with_an_unknown_close_are_not():
    assert batch_of("symbol,exchange,currency,date", "A,XLON,GBp,2024-03-04").rows["currency"][0] == "GBX"
    with pytest.raises(InputError, match="close"):
        batch_of("symbol,exchange,currency,date,Kurs2", "A,XLON,GBp,2024-03-04,25.5")
