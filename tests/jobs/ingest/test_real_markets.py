"""Funds that run unattended on real data, with its own defects and with planted ones."""

from datetime import date

from benchmarks.faults import FUND, HELD, TRADED, pairs, plant_errors
from jobs.daily import run_daily
from jobs.ingest.collect import ingest_files


def test_planted_errors_are_caught_and_kept_out_of_orders(make_loader, data_dir, tmp_path):
    settings, through = FUND.format(inception="2020-01-31", rebalance="monthly"), date(2020, 5, 5)
    clean, spoilt = make_loader(settings), make_loader(settings)
    ingest_files(clean.workspace, sorted((data_dir / "sp500").glob("*.csv*")))
    assert len(clean.held()) < 66
    run = run_daily(clean.workspace, through=through)
    assert (run.exit_code, run.funds["core"].last_day) == (0, through)
    assert clean.rows("SELECT count(*) FROM ops.positions WHERE stale") == [(0,)]

    planted = plant_errors(data_dir / "sp500", tmp_path, aimed=pairs(clean.workspace, TRADED)[::7][:40])
    ingest_files(spoilt.workspace, sorted(tmp_path.iterdir()))
    assert run_daily(spoilt.workspace, through=through).funds["core"].last_day == through
    held, traded = set(pairs(spoilt.workspace, HELD)), set(pairs(spoilt.workspace, TRADED))
    assert len(planted) == 200
    assert sum((error.symbol, error.day) in held for error in planted) >= 190
    assert traded
    assert not held & traded


def test_a_fund_outlives_thin_days_and_names_that_vanish(make_loader, data_dir):
    loader = make_loader(FUND.format(inception="2015-06-30", rebalance="quarterly").replace("= 40", "= 100"))
    ingest_files(loader.workspace, sorted((data_dir / "sp500_delistings").glob("*.csv*")))
    run = run_daily(loader.workspace)
    assert (run.exit_code, run.funds["core"].last_day) == (0, date(2018, 2, 27))
    assert loader.rows("SELECT count(*) FROM ops.nav WHERE date = '2017-11-08'") == [(1,)]
    vanished = loader.rows(
        """SELECT DISTINCT symbol FROM ops.positions p
           JOIN (SELECT symbol, max(date) AS last FROM ops.prices GROUP BY 1) priced USING (symbol)
           WHERE p.date > last"""
    )
    assert vanished
    assert set(vanished) <= set(loader.rows("SELECT subject FROM ops.alerts WHERE kind = 'stopped_pricing'"))
