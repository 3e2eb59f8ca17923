"""Structured logs on stderr: JSON lines, or plain ones on a terminal, and never a secret."""

import json
import logging
import sys
from collections.abc import Mapping
from typing import Any

import structlog
from structlog.typing import EventDict, Processor

from schemas.settings.secrets import conceal_environment, redact

__all__ = ["configure_logs", "redact"]


def configure_logs(level: str) -> None:
    conceal_environment()
    threshold = logging.getLevelNamesMapping()[level.upper()]
    render: Processor = structlog.processors.JSONRenderer(json.dumps)
    if sys.stderr.isatty():
        render = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            _scrub_event,
            render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(threshold),
        # Looked up for each event, because a progress bar stands in for stderr while it is shown.
        logger_factory=lambda *_: _Stderr(),
    )
    logging.captureWarnings(True)
    root = logging.getLogger()
    if not any(isinstance(handler, _Libraries) for handler in root.handlers):
        root.addHandler(_Libraries(logging.WARNING))


class _Stderr:
    def msg(self, line: str) -> None:
        sys.stderr.write(line + "\n")
        sys.stderr.flush()

    debug = info = warning = error = critical = msg


class _Libraries(logging.Handler):
    """Passes the warnings of other libraries through the same redaction and format."""

    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().warning("library.warning", library=record.name, message=record.getMessage())


def _scrub_event(_logger: object, _method: str, event: EventDict) -> EventDict:
    return {key: _scrub(value) for key, value in event.items()}


def _scrub(value: Any) -> Any:
    """Reduce a value to what JSON can hold, with secrets masked."""
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float):
        return float(value) if abs(value) < float("inf") else None
    if isinstance(value, Mapping):
        return {str(key): _scrub(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_scrub(item) for item in value]
    return redact(str(value))
