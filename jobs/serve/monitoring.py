"""/healthz, /readyz and Prometheus /metrics. They only read."""

import errno
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from threading import Thread

import structlog
from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Gauge,
    ProcessCollector,
    generate_latest,
)
from sqlalchemy.exc import DBAPIError

from db.engine import describe
from db.gauges import Gauges, read_gauges
from jobs.serve.cycle import Cycle, wall_clock
from jobs.workspace import Workspace
from schemas.errors import SettingsError, TracklineError

LONGEST_CYCLE = timedelta(hours=2)
LONGEST_OVERSLEEP = timedelta(minutes=5)

log = structlog.get_logger()


@dataclass(kw_only=True)
class ServiceState:
    """What the service's loop shows to the threads that answer requests."""

    busy_since: datetime | None = None
    last: Cycle | None = None


def why_unhealthy(state: ServiceState, now: datetime) -> str | None:
    """Only what a restart could cure counts: a dead database does not."""
    if started := state.busy_since:
        return f"a run has been going since {started:%F %T} UTC" if now - started > LONGEST_CYCLE else None
    if state.last and now - state.last.next_wake > LONGEST_OVERSLEEP:
        return f"the run due at {state.last.next_wake:%F %T} UTC has not started"
    return None


def why_unready(workspace: Workspace, state: ServiceState) -> str | None:
    if state.last is None:
        return "the first run has not finished"
    if state.last.failure:
        return f"the last run failed: {state.last.failure}"
    try:
        workspace.server.connect().close()
    except (TracklineError, DBAPIError) as error:
        return describe(error)
    return None


def metrics(workspace: Workspace, state: ServiceState) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)

    def gauge(name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"trackline_{name}", meaning, labels, registry=registry)

    gauge("healthy", "Whether /healthz passes.").set(why_unhealthy(state, wall_clock()) is None)
    if last := state.last:
        gauge("last_run_success", "Whether the last run got to its end.").set(last.failure is None)
        gauge("last_run_timestamp_seconds", "When the last run ended.").set(last.finished.timestamp())
        gauge("last_run_duration_seconds", "How long it took.").set(
            (last.finished - last.started).total_seconds()
        )
        gauge("next_run_timestamp_seconds", "When the next run starts.").set(last.next_wake.timestamp())
        gauge("alerts_delivered", "Whether the last run's alerts got through.").set(last.alerts_delivered)
        if last.due_day:
            gauge("due_day_timestamp_seconds", "The last trading day that is due.").set(
                _midnight(last.due_day)
            )

    stored = _stored(workspace)
    gauge("database_up", "Whether the database answered.").set(stored is not None)
    if stored:
        last_day = gauge("fund_last_day_timestamp_seconds", "The fund's last valued day.", "fund")
        nav = gauge("fund_nav", "Net asset value on that day, in the market's currency.", "fund")
        tracking = gauge("fund_tracking_error_ratio", "Annualised tracking error since inception.", "fund")
        for fund in stored.funds:
            last_day.labels(fund.name).set(_midnight(fund.last_day))
            nav.labels(fund.name).set(fund.nav)
            if fund.tracking_error is not None:
                tracking.labels(fund.name).set(fund.tracking_error)
        alerts = gauge("open_alerts", "Open alerts that nobody has acknowledged.", "kind", "fund")
        for (kind, name), count in stored.open_alerts.items():
            alerts.labels(kind, name).set(count)
        checks = gauge("check_ok", "Whether a check of ops.health is ok.", "fund", "check")
        for (name, check), ok in stored.checks.items():
            checks.labels(name, check).set(ok)
    return generate_latest(registry)


@contextmanager
def serve_health(workspace: Workspace, state: ServiceState) -> Iterator[None]:
    """Answer requests in the background. Without its port the service still runs: orders matter more."""
    settings = workspace.settings.monitoring
    if not settings.enabled:
        yield
        return
    try:
        server = _Server((settings.host, settings.port), workspace, state)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise SettingsError(
                f"monitoring: cannot listen on {settings.host}:{settings.port}: {describe(error)}"
            ) from None
        log.warning("monitoring.port_taken", host=settings.host, port=settings.port)
        yield
        return
    with server:
        Thread(target=server.serve_forever, daemon=True).start()
        log.info("monitoring.listening", host=settings.host, port=server.server_address[1])
        try:
            yield
        finally:
            server.shutdown()


def _stored(workspace: Workspace) -> Gauges | None:
    try:
        with workspace.server.connect() as connection:
            return read_gauges(connection, list(workspace.settings.funds))
    except (TracklineError, DBAPIError):
        return None


def _midnight(day: date) -> float:
    return datetime.combine(day, time(), UTC).timestamp()


class _Server(ThreadingHTTPServer):
    def __init__(self, address: tuple[str, int], workspace: Workspace, state: ServiceState) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.workspace, self.state = workspace, state
        super().__init__(address, _Handler)

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own would wait on DNS for a name that nothing uses

    def handle_error(self, _request: object, _client: object) -> None:
        log.warning("monitoring.request_failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        workspace, state = self.server.workspace, self.server.state
        match self.path.partition("?")[0]:
            case "/healthz":
                self._verdict(why_unhealthy(state, wall_clock()))
            case "/readyz":
                self._verdict(why_unready(workspace, state))
            case "/metrics":
                self._answer(HTTPStatus.OK, metrics(workspace, state), CONTENT_TYPE_PLAIN_0_0_4)
            case _:
                self._answer(HTTPStatus.NOT_FOUND, b"There are /healthz, /readyz and /metrics.\n")

    do_HEAD = do_GET  # noqa: N815

    def _verdict(self, trouble: str | None) -> None:
        self._answer(
            HTTPStatus.SERVICE_UNAVAILABLE if trouble else HTTPStatus.OK, f"{trouble or 'ok'}\n".encode()
        )

    def _answer(self, status: HTTPStatus, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        log.debug("monitoring.request", request=format % args)
