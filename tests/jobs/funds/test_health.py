"""Nothing needs a person only while every check has lately passed."""

import re
from pathlib import Path

from sqlalchemy import text

from jobs.funds.checks import RULES
from jobs.serve.monitoring import ServiceState, metrics
from tests.live import DAYS

ROOT = Path(__file__).parents[3]


def execute(fund, statement):
    with fund.workspace.engine.begin() as connection:
        connection.execute(text(statement))


def unproved(fund):
    return fund.value("SELECT bool_and(NOT ok) FROM ops.health") == "t"


def test_a_fund_that_was_never_run_is_not_healthy(make_live):
    assert make_live().failing() == {"run"}


def test_the_view_trusts_no_check_that_is_old_or_overtaken(make_live):
    fund = make_live().invest()
    assert fund.value("SELECT count(*) FROM ops.health WHERE ok AND fund = 'f'") == str(len(RULES))
    execute(fund, "UPDATE trackline.health SET checked_at = now() - interval '25 hours'")
    assert unproved(fund)
    assert fund.failing() == set()
    execute(fund, "INSERT INTO trackline.loads (source) VALUES ('anything')")
    assert unproved(fund)


def test_a_run_that_did_not_come_fails_its_check(make_live):
    fund = make_live().invest()
    execute(fund, "UPDATE trackline.funds SET run_due_at = run_due_at - interval '25 hours'")
    assert fund.failing() == {"run"}
    fund("run")
    assert fund.failing() == set()


def test_a_live_fund_fails_when_its_prices_stop_although_runs_go_on(make_live):
    fund = make_live().invest()
    execute(fund, "UPDATE trackline.runs SET finished_at = date + interval '22 hours'")
    fund("run")
    assert "booked its next day by 2024-06-05 02:00 UTC" in fund("status")


def test_input_that_no_run_has_applied_fails_a_check(make_live):
    fund = make_live().invest()
    fund.statement(fund.held() | {"AAA": 1})
    assert fund.failing() == {"books"}
    assert "Needs a person (reconciliation)" in fund("run")
    assert (
        'trackline_check_ok{check="reconciliation",fund="f"} 0.0'
        in metrics(fund.workspace, ServiceState()).decode()
    )
    assert "reconciliation_break" in (fund.workspace.reports / "f.html").read_text()


def test_a_check_does_not_rest_on_its_alert(make_live):
    fund = make_live().invest()
    fund.statement(fund.held() | {"AAA": 1})
    fund.close(BBB=None)
    execute(fund, "UPDATE trackline.alerts SET resolved_at = now() WHERE lasting")
    assert fund.failing() == {"reconciliation", "prices"}


def test_a_file_that_could_not_be_read_needs_a_person_until_it_is_dealt_with(make_live):
    fund = make_live().invest()
    (fund.workspace.inbox / "fills.csv").write_text("what,is\nthis,then\n")
    fund("run", expect=2), fund("run")
    assert fund.failing() == {"inbox"}
    next(fund.workspace.inbox.glob("rejected/*/fills.csv")).unlink()
    assert fund.failing() == set()


def test_a_held_fill_keeps_its_name_and_its_cash_out_of_trading(make_live):
    fund = make_live().invest()
    fund.fill(fund.sent()[:1])
    fund("flow", "f", "--subscribe", "200000"), fund("orders", "request", "f")
    fund.close()
    assert "AAA" not in {symbol for _, _, symbol in fund.trades(DAYS[2])}
    assert 90_000 < -fund.net(DAYS[2]) < 103_000
    assert {"fills", "quarantine"} <= fund.failing()


def test_the_runbook_has_an_entry_for_each_check_and_each_refusal():
    runbook = (ROOT / "docs/runbook.md").read_text(encoding="utf-8")

    def entries(heading):
        return set(
            re.findall(r"^\| `(\w+)` \|", runbook.partition(f"## {heading}\n")[2].partition("\n## ")[0], re.M)
        )

    others = re.findall(r'name="(\w+)"', (ROOT / "jobs/funds/health.py").read_text(encoding="utf-8"))
    rules = re.findall(
        r'(?:rule=|refusal\(\s*)"(\w+)"', (ROOT / "service/fund/gate.py").read_text(encoding="utf-8")
    )
    assert entries("Failed checks") == {*RULES, *others}
    assert entries("Refusals at the gate") == set(rules)
