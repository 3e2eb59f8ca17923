"""A 20-name UCITS fund through 2020 on real S&P 500 data, with the two largest companies as one issuer."""

import gzip
import shutil
from collections import Counter, defaultdict
from decimal import Decimal
from itertools import groupby

import pytest

from jobs.research.backtest import prepare
from service.fund.simulate import due_days, simulate
from tests.office import Office

SETTINGS = """
input.settle_seconds = 0

[funds.core]
benchmark = "SPXTR"
inception = 2020-01-02
cash = 10_000_000
strategy = { holdings = 20, concentration = "ucits" }
"""
ISSUERS = {"AAPL": "Twin", "MSFT": "Twin"}


def test_breaches_are_few_short_and_recorded_and_a_backtest_agrees(make_workspace, cli, data_dir):
    office, folder = Office(make_workspace(SETTINGS), cli), data_dir / "sp500"
    inbox = office.workspace.inbox
    for name in ("members.csv", "securities.csv"):
        shutil.copy(folder / name, inbox)
    for name in ("prices.csv.gz", "actions.csv", "benchmark.csv"):
        with (gzip.open if name.endswith(".gz") else open)(folder / name, "rt") as file:
            header, *lines = file
        kept = (line for line in lines if "2018-12-01" <= line[:10] <= "2020-12-31")
        (inbox / name.removesuffix(".gz")).write_text(header + "".join(kept))
    (inbox / "issuers.csv").write_text("symbol,issuer\n" + "".join(f"{s},{i}\n" for s, i in ISSUERS.items()))
    office("run")

    books = {
        day: (Decimal(nav), Decimal(cash))
        for day, nav, cash in office.sql("SELECT date, nav, cash FROM ops.nav")
    }
    issuers = defaultdict(Counter)
    for day, symbol, value in office.sql("SELECT date, symbol, value FROM ops.positions"):
        issuers[day][ISSUERS.get(symbol, symbol)] += Decimal(value) / books[day][0]
    recorded = defaultdict(dict)
    query = "SELECT date, subject, value, breached::int FROM ops.limits WHERE rule = 'concentration'"
    for day, subject, value, breached in office.sql(query):
        recorded[day][subject] = float(value), breached == "1"

    assert len(books) == 253
    broken = []
    for day in sorted(books):
        total = sum(weight for weight in issuers[day].values() if weight > Decimal("0.05"))
        over = {issuer for issuer, weight in issuers[day].items() if weight > Decimal("0.1")}
        assert recorded[day].pop("issuers above 5%") == (pytest.approx(float(total)), total > Decimal("0.4"))
        assert {issuer for issuer, (_, breached) in recorded[day].items() if breached} == over
        assert max(recorded[day].values())[0] == pytest.approx(float(max(issuers[day].values(), default=0)))
        broken.append(bool(over) or total > Decimal("0.4"))
    assert 0 < sum(broken) < 0.1 * len(books)
    assert max(len(list(run)) for breach, run in groupby(broken) if breach) <= 3
    assert 0 < float(office.value("SELECT max(turnover) FROM ops.rebalances WHERE trigger = 'breach'")) < 0.05

    market, [case] = prepare(office.workspace, "core", [office.workspace.settings.funds["core"]], None)
    days = list(simulate("core", market, case.settings, due_days(market, case.settings, None)))
    assert {str(day.date): (day.close.valuation.nav, day.close.valuation.cash) for day in days} == books
    assert [
        any(limit.breached for limit in day.limits if limit.rule == "concentration") for day in days
    ] == broken
