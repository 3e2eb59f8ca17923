"""The daily run. The database says what is due, so it is safe to repeat, interrupt or run twice at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from uuid import uuid4

import structlog
from structlog.contextvars import bound_contextvars

from jobs.alerts import send_alerts
from jobs.funds.delivery import deliver_order_files
from jobs.funds.desk import Desk, FundRun
from jobs.ingest import collect
from jobs.workspace import Workspace
from schemas.inputs import LoadResult

log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    loads: tuple[LoadResult, ...]
    funds: Mapping[str, FundRun]

    @property
    def exit_code(self) -> int:
        unreadable = [2 for load in self.loads if load.error]
        return max([0, *unreadable, *(run.exit_code for run in self.funds.values())])


def run_daily(
    workspace: Workspace, *, through: date | None = None, show_progress: bool = False
) -> RunSummary:
    """Load what has come in, take each fund through its due days, and send out files and alerts."""
    names, run_id = workspace.settings.funds, uuid4().hex[:12]
    with bound_contextvars(run_id=run_id, job="daily"):
        log.info("run.started", through=through)
        loads = collect(workspace, show_progress=show_progress)
        desk = Desk(workspace=workspace, run_id=run_id, through=through, show_progress=show_progress)
        funds = {name: desk.run_fund(name) for name in names}
        for name, failure in deliver_order_files(workspace).items():
            funds[name] = funds.get(name, FundRun()).with_problem(failure)
        send_alerts(workspace)
        summary = RunSummary(loads=tuple(loads), funds=funds)
        log.info("run.finished", days=sum(run.days for run in funds.values()), exit_code=summary.exit_code)
    return summary
