"""The daily run. The database says what is due, so it is safe to repeat, interrupt or run twice at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from uuid import uuid4

import structlog
from structlog.contextvars import bound_contextvars

from db.alerts import raise_alerts, resolve_subjects
from db.engine import describe, is_expected
from jobs.alerts.sending import send_alerts
from jobs.funds.health import Health, check_health
from jobs.funds.orders.delivery import deliver_order_files
from jobs.funds.runner import FundRun, FundRunner
from jobs.ingest.collect import collect
from jobs.reports.pages import write_reports
from jobs.research.remote_steps import RemoteSteps
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.inputs import LoadResult
from schemas.settings.cluster import ClusterSettings
from service.market.view import Market

log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    loads: tuple[LoadResult, ...]
    funds: Mapping[str, FundRun]
    health: Health

    @property
    def exit_code(self) -> int:
        unreadable = [2 for load in self.loads if load.error]
        return max([0, *unreadable, *(run.exit_code for run in self.funds.values())])


def run_daily(
    workspace: Workspace, *, through: date | None = None, replay: bool = True, show_progress: bool = False
) -> RunSummary:
    """Load what has come in, take each fund through its due days, and send out files, alerts and reports.

    With `through` it is a replay, in which that day is the present, unless `replay` is false.
    """
    run_id = uuid4().hex[:12]
    with bound_contextvars(run_id=run_id, job="daily"):
        log.info("run.started", funds=len(workspace.settings.funds), through=through)
        loads = collect(workspace, show_progress=show_progress)
        runner = FundRunner(
            workspace=workspace, run_id=run_id, through=through, replay=replay, show_progress=show_progress
        )
        funds = _run_funds(runner, workspace.settings.cluster)
        for name, failure in deliver_order_files(workspace).items():
            funds[name] = funds.get(name, FundRun()).with_problem(failure)
        health = check_health(workspace, tell=True)
        send_alerts(workspace)
        _refresh_reports(workspace, runner.market, health)
        summary = RunSummary(loads=tuple(loads), funds=funds, health=health)
        log.info("run.finished", days=sum(run.days for run in funds.values()), exit_code=summary.exit_code)
    return summary


def _run_funds(runner: FundRunner, cluster: ClusterSettings) -> dict[str, FundRun]:
    if not cluster.daily_run:
        return runner.run_funds()
    with RemoteSteps(cluster) as remote:
        return runner.run_funds_at_once(remote)


def _refresh_reports(workspace: Workspace, market: Market | None, health: Health) -> None:
    """A page that cannot be written is worth an alert, but the day's work is done."""
    failed = Alert(kind=AlertKind.JOB_FAILED, subject="report", message="")
    try:
        write_reports(workspace, list(workspace.settings.funds), market, health=health, only_stale=True)
    except Exception as error:
        log.error("report.failed", error=describe(error), exc_info=not is_expected(error))
        with workspace.engine.begin() as connection:
            raise_alerts(connection, [replace(failed, message=f"reports are stale: {describe(error)}")])
        check_health(workspace)
        send_alerts(workspace)
    else:
        with workspace.engine.begin() as connection:
            resolve_subjects(connection, {(failed.kind, failed.subject)})
        if any(check.name == "service" and check.problems for check in health.checks):
            check_health(workspace)
