"""Loading files and feeds. The readers are slow to import, so that waits until there is something to read."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path

import structlog
from sqlalchemy import Connection

from db.alerts import raise_alerts
from db.market.listings import read_listed
from jobs.ingest.inbox import ARCHIVE, REJECTED, locked, move_away, ready_files
from jobs.progress import progress
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.inputs import BROKER_KINDS, Kind, LoadResult, Options
from schemas.listings import Listed

_NO_OPTIONS = Options()
_MOST_ROWS_WAITING = 3_000_000


def collect(workspace: Workspace, *, feeds: bool = True, show_progress: bool = False) -> list[LoadResult]:
    """Load the inbox and the feeds. Whatever fails raises an alert and is reported in its result."""
    results = []
    with locked(workspace.inbox):
        arrivals = ready_files(workspace.inbox, workspace.settings.input.settle_seconds)
        if arrivals:
            loaded = _load(workspace, [arrival.path for arrival in arrivals], _NO_OPTIONS, show_progress)
            for arrival in arrivals:
                own = loaded[arrival.path]
                failed = _report(workspace, own, f" The file is now in inbox/{REJECTED}/.")
                move_away(workspace.inbox, arrival, REJECTED if failed else ARCHIVE)
                results += own
        if feeds and workspace.settings.feeds:
            from jobs.ingest.feeds.pull import pull_feeds

            fetched = pull_feeds(workspace, show_progress=show_progress)
            _report(workspace, fetched, "")
            results += fetched
    return results


def ingest_files(
    workspace: Workspace,
    paths: Sequence[Path],
    options: Options = _NO_OPTIONS,
    *,
    show_progress: bool = False,
) -> list[LoadResult]:
    """Load files where they lie. A bad one is reported in its result, and does not stop the others."""
    loaded = _load(workspace, list(dict.fromkeys(paths)), options, show_progress)
    return [result for own in loaded.values() for result in own]


def try_files(
    workspace: Workspace, paths: Sequence[Path], options: Options, *, show_progress: bool = False
) -> list[LoadResult]:
    """What loading the files would do. They are loaded, in one transaction that is never committed."""
    with workspace.engine.connect() as trial:
        loaded = _load(workspace, list(dict.fromkeys(paths)), options, show_progress, trial)
    return [result for own in loaded.values() for result in own]


def _load(
    workspace: Workspace,
    paths: Sequence[Path],
    options: Options,
    show_progress: bool,
    trial: Connection | None = None,
) -> dict[Path, list[LoadResult]]:
    from jobs.ingest.batch import Document
    from jobs.ingest.documents import read_path, store_document, try_document

    def store_one(document: Document) -> list[LoadResult]:
        if trial is None:
            return store_document(workspace, document, options)
        return try_document(trial, workspace.settings, document, options)

    def listings() -> Listed:
        with nullcontext(trial) if trial else workspace.engine.connect() as connection:
            return read_listed(connection, workspace.settings.market.listing)

    results: dict[Path, list[LoadResult]] = {path: [] for path in paths}
    # Actions wait for listings and rates. Prices wait for the actions that explain them, which spares false
    # alarms, and a broker's files and lists of ISINs wait for the securities that they name.
    actions: list[tuple[Path, Document]] = []
    prices: list[tuple[Path, Document]] = []
    brokers: list[tuple[Path, Document]] = []
    unread: list[LoadResult] = []
    listed, read_under = listings(), dict[Path, Listed]()

    def read(path: Path, *, again: bool = False) -> None:
        nonlocal listed
        read_under[path] = listed
        for document in read_path(workspace, path, options, listed):
            if isinstance(document, LoadResult):
                results[path].append(document)
                unread.append(document)
            elif document.holds(BROKER_KINDS) or document.needs_tickers:
                brokers.append((path, document))
            elif document.holds({Kind.PRICES}):
                prices.append((path, document))
            elif document.holds({Kind.ACTIONS}):
                actions.append((path, document))
            elif not again:
                results[path] += store_one(document)
                listed = listings() if document.holds({Kind.SECURITIES, Kind.RATES}) else listed

    def store(*queues: list[tuple[Path, Document]]) -> None:
        """First read again whatever was read before the listings that it depends on were stored."""
        outdated = [path for path, then in read_under.items() if then != listed]
        for queue in (actions, prices, brokers):
            queue[:] = [pair for pair in queue if pair[0] not in outdated]
        for path in outdated:
            results[path] = [result for result in results[path] if result not in unread]
            read(path, again=True)
        read_under.clear()
        for waiting in queues:
            waiting.sort(key=lambda pair: paths.index(pair[0]) if outdated else 0)
            with progress(
                "Storing and checking", len(waiting), enabled=show_progress and bool(waiting)
            ) as advance:
                while waiting:
                    path, document = waiting.pop(0)
                    results[path] += store_one(document)
                    advance()

    with progress("Reading files", len(paths), enabled=show_progress) as advance:
        for path in paths:
            if sum(document.rows for _, document in prices) > _MOST_ROWS_WAITING:
                store(actions, prices)
            read(path)
            advance()
    store(actions, prices, brokers)
    return results


def _report(workspace: Workspace, results: Iterable[LoadResult], remark: str) -> bool:
    failures = [result for result in results if result.error]
    if failures:
        today = datetime.now(UTC).date()
        with workspace.engine.begin() as connection:
            raise_alerts(
                connection,
                (
                    Alert(
                        kind=AlertKind.REJECTED_INPUT,
                        subject=each.source,
                        date=today,
                        message=f"{each.error}.{remark}",
                        lasting=False,
                    )
                    for each in failures
                ),
            )
    for each in failures:
        structlog.get_logger().error("input.failed", source=each.source, error=each.error)
    return bool(failures)
