import csv
import io
from datetime import date

import pytest

from benchmarks.queries import PAGE, documented_queries
from jobs.daily import run_daily
from tests.scenario import IMPOSSIBLE_FUND, SETTINGS, fill_inbox


def test_every_documented_query_has_an_answer_for_the_reader(make_workspace, cli):
    settings = SETTINGS.replace("funds.monthly", "funds.core") + 'execution = "manual"\n'
    workspace = make_workspace(settings + IMPOSSIBLE_FUND)
    dividends = "".join(f"2021-04-27,{symbol},dividend,0.01\n" for symbol in fill_inbox(workspace).symbols)
    (workspace.inbox / "dividends.csv").write_text("date,symbol,type,value\n" + dividends)
    run_daily(workspace, through=date(2021, 4, 30))
    (workspace.inbox / "late.csv").write_text("fund,date,amount\ncore,2021-04-28,1000\n")
    (workspace.inbox / "broker.csv").write_text("fund,date,symbol,shares\ncore,2021-04-30,UNKNOWN,5\n")
    run_daily(workspace, through=date(2021, 4, 30))

    queries, answers = documented_queries(), {}
    assert len(queries) == PAGE.read_text().count("```sql")
    for title, query in queries.items():
        result = cli(workspace, "sql", query)
        answers[title] = list(csv.DictReader(io.StringIO(result.stdout)))
        assert answers[title], f"{title}: {result.stderr}"

    [core] = [row for row in answers["Where each fund stands"] if row["fund"] == "core"]
    cash = sum(float(row["amount"]) for row in answers["Where the cash came from and went, by year"])
    held = sum(float(row["value"]) for row in answers["What a fund holds now"])
    assert cash + held == pytest.approx(float(core["nav"]), abs=0.005)
    [year] = [row for row in answers["Return against the benchmark, by year"] if row["fund"] == "core"]
    assert float(year["tracking_error"]) == pytest.approx(float(core["tracking_error"]), rel=0.01)
