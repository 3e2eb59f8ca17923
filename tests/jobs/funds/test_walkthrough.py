"""Runs the week in docs/funds.md as it is written."""

import re
import shlex
from pathlib import Path

from jobs.demo.market import write_market
from tests.office import Office

WEEK = (Path(__file__).parents[3] / "docs/funds.md").read_text().partition("## A week of manual execution")[2]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", WEEK, re.DOTALL)


def test_the_week_goes_as_the_page_says(make_workspace, cli, monkeypatch):
    office = Office(make_workspace(*blocks("toml")), cli)
    write_market(office.workspace.inbox, names=30)
    monkeypatch.chdir(office.workspace.root)
    states = []
    for day in blocks("sh"):
        for line in day.splitlines():
            _, *words = shlex.split(line, comments=True)
            arguments, target = (words[:-2], words[-1]) if words[-2] == ">" else (words, None)
            output = office(*arguments, expect=int("exits with 1" in line))
            if target:
                Path(target).write_text(output)
        states += office.sql("""SELECT (SELECT count(*) FROM ops.orders WHERE status = 'filled'),
            (SELECT count(*) FROM ops.breaks WHERE status = 'open'), (SELECT sum(flow) FROM ops.nav)""")

    assert [(int(filled), int(breaks), float(flow)) for filled, breaks, flow in states] == [
        (0, 0, 0),
        (9, 0, 0),
        (9, 1, 0),
        (10, 0, 0),
        (10, 0, 50_000),
    ]
    assert office.sql("SELECT date FROM ops.restatements WHERE reason LIKE '%late.csv' ORDER BY 1") == [
        ("2023-12-05",),
        ("2023-12-06",),
    ]
    office("db", "check")
