"""Files that are easy to misread, from the command to the books."""

from pathlib import Path

import pytest

from jobs.daily import run_daily
from tests.jobs.ingest.conftest import DAYS, actions, prices

FILES = Path(__file__).with_name("files")
FUND = """[funds.core]
benchmark = "INDEX"
inception = 2024-01-12
cash = 100_000
execution = "manual"
"""
FILLS = "SELECT symbol, side, shares, price::float, (commission + fees)::float FROM ops.fills ORDER BY 1"
MEMBERS = "SELECT symbol, start_date::text, end_date::text FROM ops.members ORDER BY 1, 2"


@pytest.fixture
def ingest(make_loader, cli):
    """Loads a folder's files into a workspace, and returns the loader and what was printed."""

    def run(pattern, *options, market=("XNYS", "USD"), loader=None):
        loader = loader or make_loader('[market]\ncalendar = "{}"\ncurrency = "{}"\n'.format(*market))
        result = cli(loader.workspace, "ingest", *sorted(FILES.glob(pattern)), *options)
        assert result.exit_code == 0, result.stderr
        return loader, result.stdout

    return run


@pytest.fixture
def fund(make_loader):
    loader = make_loader(FUND)
    loader.load(
        prices(ALFA=[45, 45.1] * 6, BETA=[14.2, 14.3] * 6, GAMA=[63.5, 63.6] * 6, INDEX=[100, 101] * 6)
    )
    return loader


def test_the_unadjusted_close_is_the_one_stored(ingest):
    loader, _ = ingest("adjusted-close-stored-as-raw/*")
    assert loader.rows("SELECT close::float, basis FROM ops.prices ORDER BY date") == [
        (100, "raw"),
        (102, "raw"),
    ]
    loader.load("date,symbol,type,value\n2024-01-18,QORV,split,4\n")
    assert (loader.closes("QORV"), loader.held()) == ([100, 102, 26], [])


def test_charges_are_booked_and_unused_columns_named(ingest, fund):
    _, said = ingest("column-dropped-unsaid/*", "--fund", "core", loader=fund)
    run_daily(fund.workspace)
    assert fund.rows(FILLS) == [("ALFA", "BUY", 100, 45, 6.95)]
    assert fund.rows("SELECT cash::float FROM ops.nav WHERE date = '2024-01-16'") == [(100_000 - 4506.95,)]
    assert "unused columns: Description" in said


def test_fields_are_not_taken_for_tickers(ingest):
    loader, _ = ingest("fields-taken-for-tickers/*")
    assert loader.rows("SELECT symbol, close::float, volume FROM ops.prices ORDER BY date") == [
        ("90001", 41.25, 180_300),
        ("90001", 41.75, 171_900),
    ]


def test_a_bond_is_no_duplicate_of_its_issuers_share(ingest):
    loader, said = ingest("series-of-one-ticker/*", market=("XBOM", "INR"))
    assert (loader.closes("ZEBRAFIN"), loader.held()) == ([415.35], [])
    assert "2 rows of prices, 1 new or changed, 1 skipped" in said
    assert "skipped 1 row whose SERIES is N1 (line 3)" in said


@pytest.mark.parametrize(
    ("folder", "fills"),
    [
        ("side-of-buys-only", [("BETA", "BUY", 120, 14.25, 1)]),
        ("statement-of-several-sections", [("GAMA", "BUY", 40, 63.5, 1)]),
        ("trades-taken-for-another-kind", [("BETA", "BUY", 200, 14.2, 1), ("GAMA", "BUY", 50, 63.5, 2)]),
    ],
)
def test_trades_are_booked_as_trades(ingest, fund, folder, fills):
    _, said = ingest(f"{folder}/*", "--fund", "core", loader=fund)
    run_daily(fund.workspace)
    assert (fund.rows(FILLS), fund.held()) == (fills, [])
    assert all(words in said for words in ("Dividends", "positions")) == ("sections" in folder)


def test_a_statement_with_rows_of_cash_and_totals_is_reconciled(ingest, fund, cli):
    path = FILES / "statement-cash-and-total-rows/positions.csv"
    run_daily(fund.workspace)
    differs = cli(fund.workspace, "reconcile", "core", path, "--date", "2024-01-16")
    assert (differs.exit_code, "95,493.05" in differs.stdout, "100" in differs.stdout) == (1, True, True)
    ingest("column-dropped-unsaid/*", loader=fund)
    agrees = cli(fund.workspace, "reconcile", "core", path)
    assert "core agrees with the broker's statement of 2024-01-16" in agrees.stdout
    assert "3 rows of positions, 0 new or changed, 2 already known, 1 skipped" in agrees.stdout


def test_a_ticker_is_the_whole_of_its_part_of_a_name(ingest):
    loader, _ = ingest("ticker-from-part-of-name/98*", market=("XTKS", "JPY"))
    assert (loader.closes("9871-T"), loader.closes("9872-T")) == ([1510, 1525], [1410, 1425])
    loader, _ = ingest("ticker-from-part-of-name/ACME*")
    assert loader.rows("SELECT DISTINCT benchmark FROM ops.members") == [("ZZY",)]


def test_headers_in_an_exchanges_code_or_another_language(ingest):
    loader, _ = ingest("vendor-headers-unknown/bhav.csv", market=("XBOM", "INR"))
    assert loader.rows("SELECT date::text, symbol, close::float, volume FROM ops.prices") == [
        ("2024-07-15", "ZEBRAFOOD", 415.35, 125_000)
    ]
    loader, said = ingest("vendor-headers-unknown/ZZX*", market=("XETR", "EUR"))
    assert loader.rows("SELECT benchmark, date::text, symbol, weight::float FROM ops.weights ORDER BY 3") == [
        ("ZZX", "2024-01-16", "ALFA", 0.6),
        ("ZZX", "2024-01-16", "BETA", 0.39),
    ]
    assert "took the date 16.Jan.2024 from the file's title" in said


def test_a_dry_run_says_what_the_load_will_and_stores_nothing(loader, cli, tmp_path):
    loader.load(prices(A=[100]))
    (tmp_path / "a.csv").write_text(actions((2, "A", "split", 2)))
    (tmp_path / "b.csv").write_text(prices(A=[100, 101, 50.5, 0], header="date,symbol,close,open"))
    tables = ("loads", "prices", "actions", "quarantine", "alerts", "tickers")

    def everything():
        return [loader.rows(f"SELECT * FROM trackline.{table}") for table in tables]

    before, tried = everything(), cli(loader.workspace, "ingest", tmp_path, "--dry-run").stdout
    assert everything() == before
    assert "b.csv: 4 rows of prices, 2 new or changed, 1 already known, 1 held back" in tried
    assert f"4     {DAYS[2]}  A       50.5" in tried
    assert "would hold line 5: close '0' must be above zero" in tried
    done = cli(loader.workspace, "ingest", tmp_path).stdout
    assert {*done.splitlines()[:-1]} <= {*tried.splitlines()}
    assert loader.rows("SELECT unused_columns FROM ops.loads WHERE file = 'b.csv'") == [("open",)]


def test_changes_begin_and_end_memberships(loader, cli):
    changes = "date,added,removed\n2021-03-01,C,A\n2022-03-01,A,C\n2023-03-01,,LOST\n"
    loader.load("benchmark,symbol,start_date\nX,A,2020-01-02\n")
    first, second = (loader.load(changes, symbol="X", again=True).tally for _ in range(2))
    assert (first.stored, first.held, second.stored, second.known, second.held) == (4, 1, 0, 4, 1)
    assert loader.rows(MEMBERS) == [
        ("A", "2020-01-02", "2021-03-01"),
        ("A", "2022-03-01", None),
        ("C", "2021-03-01", "2022-03-01"),
    ]
    loader.load("benchmark,symbol,start_date\nX,LOST,2020-01-02\n")
    assert cli(loader.workspace, "quarantine", "accept", "--symbol", "LOST").exit_code == 0
    assert loader.rows(MEMBERS)[-1] == ("LOST", "2020-01-02", "2023-03-01")


def test_holdings_by_isin_take_their_tickers_from_the_securities(loader):
    holdings = "date,isin,weight\n2024-01-16,DE0000000009,0.6\n2024-01-16,LU0000000009,0.4\n"
    loader.load("symbol,isin\nA,DE0000000009\n")
    assert loader.load(holdings, symbol="X").tally.held == 1
    assert loader.rows(MEMBERS) == [("A", "2024-01-16", None)]
    loader.load("symbol,isin\nB,LU0000000009\n")
    loader.load(holdings, symbol="X", again=True)
    assert ([symbol for symbol, *_ in loader.rows(MEMBERS)], loader.held()) == (["A", "B"], [])


def test_every_problem_in_the_opening_positions_is_told_at_once(make_loader, cli):
    loader = make_loader(f'{FUND}opening_positions = "opening.csv"\n')
    loader.load(prices(ALFA=[45, 45.1] * 6, INDEX=[100, 101] * 6))
    opening = loader.workspace.root / "opening.csv"
    opening.write_text(
        "symbol,shares,cash\nALFA,1.5,\nNONE,5,\nALFA,-3,\nALFA,many,\nGONE,1,\n,,250\nALFA,7,\n"
    )
    result = cli(loader.workspace, "run")
    told = result.stdout + result.stderr
    assert (result.exit_code, "has 6 problems" in told) == (2, True)
    assert all(f"line {line}: " in told for line in range(2, 8))
    opening.write_text("symbol,shares,cash\nALFA,7,\n,,100000\n")
    run_daily(loader.workspace)
    assert loader.rows("SELECT DISTINCT symbol, shares FROM ops.positions") == [("ALFA", 7)]


def test_a_row_that_is_twice_in_the_opening_positions_does_not_double_the_holding(make_loader, cli):
    loader = make_loader(f'{FUND}opening_positions = "opening.csv"\n')
    loader.load(prices(ALFA=[45, 45.1] * 6, INDEX=[100, 101] * 6))
    opening = loader.workspace.root / "opening.csv"
    opening.write_text("symbol,shares\nALFA,7\nalfa,7\n")
    result = cli(loader.workspace, "run")
    assert (result.exit_code, "line 3: it repeats line 2" in result.stdout + result.stderr) == (2, True)
    opening.write_text("symbol,shares\nALFA,7\nALFA,8\n")
    run_daily(loader.workspace)
    assert loader.rows("SELECT DISTINCT shares FROM ops.positions") == [(15,)]


@pytest.mark.parametrize("missed", [(3, "A", "dividend"), (2, "A", "special_dividend")], ids=["day", "type"])
def test_a_cancellation_that_misses_its_action_is_held(loader, missed):
    loader.load(prices(A=[100] * 4), actions((2, "A", "dividend", 1)))
    result = loader.load(actions((*missed, "", "", "", "cancelled")))
    assert (result.tally.held, result.tally.known) == (1, 0)
    [(reason,)] = loader.rows("SELECT reason FROM ops.quarantine WHERE status = 'held'")
    assert f"if the dividend of {DAYS[2]} is meant" in reason


def test_a_cancellation_that_is_repeated_or_has_no_likely_object_is_not_held(loader):
    moved = actions((2, "A", "dividend", "", "", "", "cancelled"), (3, "A", "dividend", 1))
    result = loader.load(prices(A=[100] * 4), moved)
    assert f"cancelled nothing at line 2: no dividend of A is stored for {DAYS[2]}" in result.notes
    loader.load(actions((2, "A", "dividend", 2)), moved, moved, again=True)
    assert loader.held() == []
