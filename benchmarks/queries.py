"""The queries of docs/queries.md, on five years of ten funds."""

import re
from datetime import date
from pathlib import Path

from benchmarks.common import median_seconds, print_table, run_command, scratch_workspace
from db.reader import select
from jobs.demo.market import write_market

PAGE = Path(__file__).parents[1] / "docs/queries.md"
FUND = """
[funds.{name}]
benchmark = "SIMX"
inception = 2017-01-04
cash = 50_000_000
strategy = {{ holdings = {holdings} }}
"""


def documented_queries() -> dict[str, str]:
    """Each query on the page, by its heading."""
    page = PAGE.read_text(encoding="utf-8")
    return dict(re.findall(r"^### ([^\n]+)\n[^#]*?```sql\n(.*?)```", page, re.MULTILINE | re.DOTALL))


def main() -> None:
    names = ["core", *(f"fund{number}" for number in range(1, 10))]
    settings = "".join(FUND.format(name=name, holdings=40 + 2 * place) for place, name in enumerate(names))
    with scratch_workspace(settings) as workspace:
        write_market(workspace.inbox, names=500, days=6 * 252 + 1, start=date(2016, 1, 4))
        built = run_command("-C", workspace.root, "run")
        _, (positions,) = select(workspace.reader_url, "SELECT count(*) FROM ops.positions")
        rows = []
        for title, query in documented_queries().items():
            seconds = median_seconds(lambda query=query: list(select(workspace.reader_url, query)))
            rows.append((title, f"{seconds:.3f} s", "0.2 s"))
        status = median_seconds(lambda: run_command("-C", workspace.root, "status", exit_codes=(0, 1)))
        rows.append(("`trackline status`, start-up included", f"{status:.2f} s", "1 s"))
    title = f"Five years of ten funds: {int(positions):,} positions, booked in {built.seconds:.0f} s"
    print_table(title, ("Query, connection included", "Median of 5", "Target"), rows)


if __name__ == "__main__":
    main()
