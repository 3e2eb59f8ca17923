from datetime import UTC, datetime

import pandas as pd
import pytest

from jobs.ingest.feeds.pull import pull_feeds

yfinance = pytest.importorskip("yfinance")

DAYS = pd.DatetimeIndex(["2024-01-03", "2024-01-04", "2024-01-05"], tz="America/New_York", name="Date")
ACTIONS = "SELECT type, value::float FROM ops.actions ORDER BY 1"


@pytest.fixture
def yahoo(make_loader, monkeypatch):
    """Returns a workspace whose feed lists these tickers, each given as (currency, history) or None."""

    def make(tickers, settings=""):
        class Ticker:
            def __init__(self, symbol):
                self.symbol = symbol

            def history(self, *, auto_adjust, **_):
                assert not auto_adjust
                if tickers[self.symbol] is None:
                    raise yfinance.exceptions.YFTzMissingError(self.symbol)
                currency, table = tickers[self.symbol]
                self.history_metadata = {"currency": currency}
                return table

        monkeypatch.setattr(yfinance, "Ticker", Ticker)
        return make_loader(
            f'{settings}\n[feeds.y]\nprovider = "yahoo"\nsymbols = {list(tickers)}\nrequests_per_minute = 1e9'
        )

    return make


def history(closes, dividends=0, splits=0):
    return pd.DataFrame(
        {
            "Close": closes,
            "Adj Close": closes,
            "Volume": 1000,
            "Dividends": dividends,
            "Stock Splits": splits,
        },
        DAYS,
    )


def errors(loader, hour=22):
    results = pull_feeds(loader.workspace, now=datetime(2024, 1, 5, hour, tzinfo=UTC))
    return [result.error for result in results if result.error]


def test_a_split_of_the_day_that_is_still_open_is_undone(yahoo):
    loader = yahoo(
        {"^GSPC": ("USD", history([25, 25.5, 26], splits=[0, 0, 4])), "NONE": None},
        '[input.symbols]\n"^GSPC" = "SPX"',
    )
    assert errors(loader, hour=18) == []
    assert loader.closes("SPX") == [100, 102]


@pytest.mark.parametrize(
    ("theirs", "ours", "closes", "dividend"),
    [
        ("GBp", "GBP", [2.505, 2.4815, 2.49], 0.021),
        ("ZAc", "ZAR", [2.505, 2.4815, 2.49], 0.021),
        ("GBp", "GBX", [250.5, 248.15, 249], 2.1),
        ("GBP", "GBP", [250.5, 248.15, 249], 2.1),
        ("GBP", "GBX", [25050, 24815, 24900], 210),
    ],
)
def test_quotes_come_in_the_workspaces_unit_and_an_index_in_points(yahoo, theirs, ours, closes, dividend):
    loader = yahoo(
        {"A.L": (theirs, history([250.5, 248.15, 249], [0, 2.1, 0])), "^X": ("GBP", history([70, 71, 72]))},
        f'[market]\ncalendar = "XLON"\ncurrency = "{ours}"',
    )
    assert errors(loader) == []
    assert (loader.closes("A.L"), loader.closes("^X")) == (closes, [70, 71, 72])
    assert loader.rows(ACTIONS) == [("dividend", dividend)]


@pytest.mark.parametrize(
    ("theirs", "message"), [("GBp", "in GBp, and its listing is in USD"), (None, "no currency")]
)
def test_another_currency_is_refused_and_the_other_tickers_load(yahoo, theirs, message):
    loader = yahoo({"A.L": (theirs, history([250, 251, 252])), "B": ("USD", history([5, 5.1, 5.2]))})
    (error,) = errors(loader)
    assert message in error
    assert (loader.closes("A.L"), loader.closes("B")) == ([], [5, 5.1, 5.2])


def test_a_spin_off_waits_for_a_person_and_the_closes_are_as_traded(yahoo, cli):
    loader = yahoo({"A": ("USD", history([100, 101, 102], splits=[0, 1.253, 0]))})
    assert errors(loader, hour=18) == errors(loader) == []
    assert (loader.closes("A"), loader.rows(ACTIONS)) == ([125.3, 101, 102], [])
    [(alert,)] = loader.rows("SELECT message FROM ops.alerts")
    assert "split of A by 1.253 looks like a spin-off" in alert
    [(entry,)] = loader.rows("SELECT id FROM ops.quarantine WHERE status = 'held'")
    assert cli(loader.workspace, "quarantine", "accept", entry).exit_code == 0
    assert loader.rows(ACTIONS) == [("split", 1.253)]


def test_only_usual_ratios_are_booked(yahoo):
    usual, odd = [2, 1.5, 1.25, 4 / 3, 50, 0.125, 1 / 15, 1.1, 1.05], [1.281, 1.046, 2.39, 0.9535, 1.04]
    ratios = dict(zip("ABCDEFGHIJKLMN", usual + odd, strict=True))
    loader = yahoo(
        {name: ("USD", history([100, 101, 102], splits=[0, ratio, 0])) for name, ratio in ratios.items()}
    )
    assert errors(loader) == []
    assert [ratios[name] for (name,) in loader.rows("SELECT symbol FROM ops.actions ORDER BY 1")] == usual
    held = loader.rows("SELECT symbol FROM ops.quarantine WHERE kind = 'actions' ORDER BY 1")
    assert [ratios[name] for (name,) in held] == odd
