"""Feeds: asking providers for the closes that are not stored yet."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from functools import partial

import pandas as pd

from db.alerts import raise_alerts
from db.market.listings import read_listed
from db.market.securities import last_priced, tickers_in_use
from jobs.ingest.feeds.pacing import Pace, PassingError, UnknownTickerError, UnusableTickerError
from jobs.ingest.feeds.providers import Fetch, connect, providers_ticker
from jobs.ingest.feeds.timing import last_final_day
from jobs.progress import progress
from jobs.text import counted
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.errors import DeliveryError
from schemas.inputs import BROKER_KINDS, Kind, LoadResult, Options
from schemas.listings import Listed, listing_on
from schemas.settings.secrets import redact
from schemas.settings.sources import FeedSettings
from schemas.settings.workspace import Settings

OVERLAP = timedelta(days=7)
"""Stored days are asked for again, which brings in the provider's corrections."""
FIRST_HISTORY = timedelta(days=731)
FAILURES_IN_A_ROW = 2


@dataclass(frozen=True, kw_only=True)
class _Request:
    ours: str | None
    """The ticker that the reply is for; None if the feed sends all its tickers at once."""
    theirs: str
    start: date


@dataclass(kw_only=True)
class _Fetched:
    replies: list[tuple[_Request, bytes]] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def pull_feeds(
    workspace: Workspace, *, now: datetime | None = None, show_progress: bool = False
) -> list[LoadResult]:
    """Fetch and load each feed. What arrived before a failure is kept, and one feed never stops another."""
    settings, results = workspace.settings, []
    with workspace.engine.connect() as connection:
        listed = read_listed(connection, settings.market.listing)
    for name, feed in settings.feeds.items():
        through = last_final_day(settings, feed, now or datetime.now(UTC), listed.exchanges)
        source, fetched = f"feed {name}", _Fetched()
        requests = _requests(workspace, feed, through)
        if requests:
            try:
                with connect(
                    feed, partial(_unit, settings, feed, listed), settings.input.max_file_mb * 2**20
                ) as fetch:
                    _gather(fetch, feed, requests, through, fetched, show_progress)
            except DeliveryError as error:
                fetched.errors.append(str(error))
        if fetched.replies:
            results += _load(workspace, feed, source, fetched, through, listed)
        if fetched.unknown:
            message = f"{source} has nothing for {', '.join(fetched.unknown[:20])}; check the tickers."
            with workspace.engine.begin() as connection:
                alert = Alert(
                    kind=AlertKind.REJECTED_INPUT,
                    subject=f"{source} tickers",
                    date=through,
                    message=message,
                    lasting=False,
                )
                raise_alerts(connection, [alert])
        if fetched.errors:
            more = f" (and {len(fetched.errors) - 1} more)" if len(fetched.errors) > 1 else ""
            results.append(LoadResult(source=source, error=redact(f"{source}: {fetched.errors[-1]}{more}")))
    return results


def _unit(settings: Settings, feed: FeedSettings, listed: Listed, theirs: str) -> str:
    """That in which the closes of the provider's ticker are kept."""
    renamed = {key.upper(): ours for key, ours in settings.input.symbols.items()}
    spellings = (
        renamed.get(theirs.upper(), theirs),
        *(t for t in listed.tickers if providers_ticker(feed, t) == theirs),
    )
    own = next(filter(None, map(listed.of_ticker, spellings)), ())
    return listing_on(own, date.max, listed.default).currency


def _requests(workspace: Workspace, feed: FeedSettings, through: date) -> list[_Request]:
    """One for each ticker that lacks the last close, those furthest behind first.

    Tickers that were never priced come last, or they could use up a quota that the funds' names need.
    """
    settings = workspace.settings
    renamed = {theirs.upper(): ours for theirs, ours in settings.input.symbols.items()}

    def ours(symbol: str) -> str:
        return renamed.get(symbol.upper(), symbol)

    with workspace.engine.connect() as connection:
        priced = last_priced(connection)
        in_use = tickers_in_use(connection, {fund.benchmark for fund in settings.funds.values()}, through)
    elsewhere = {ours(symbol).upper() for other in settings.feeds.values() for symbol in other.symbols or ()}
    symbols = (
        feed.symbols
        if feed.symbols is not None
        else [each for each in in_use if each.upper() not in elsewhere]
    )

    def start(last: date | None) -> date:
        return last - OVERLAP if last else feed.start or through - FIRST_HISTORY

    if feed.url and "{symbol}" not in feed.url:
        # What such a feed covers is not known beforehand, so it is asked on every run.
        days = sorted(priced[each.upper()] for each in symbols if each.upper() in priced) or sorted(
            priced.values()
        )
        return [_Request(ours=None, theirs="", start=start(days[len(days) // 2] if days else None))]
    requests = [
        _Request(ours=ours(symbol), theirs=providers_ticker(feed, symbol), start=start(last))
        for symbol in symbols
        if (last := priced.get(ours(symbol).upper())) is None or last < through
    ]
    return sorted(requests, key=lambda request: (str(request.ours).upper() not in priced, request.start))


def _gather(
    fetch: Fetch,
    feed: FeedSettings,
    requests: Sequence[_Request],
    through: date,
    fetched: _Fetched,
    show_progress: bool,
) -> None:
    pace, failures = Pace(feed), 0
    with progress("Fetching prices", len(requests), enabled=show_progress) as advance:
        for request in requests:
            try:
                if reply := pace.request(partial(fetch, request.theirs, request.start, through)):
                    fetched.replies.append((request, reply))
                failures = 0
            except UnknownTickerError as error:
                if request.ours is None:
                    raise DeliveryError(f"{error}; check the feed's url") from None
                fetched.unknown.append(request.theirs)
            except UnusableTickerError as error:
                fetched.errors.append(f"{request.theirs}: {error}")
            except PassingError as error:
                fetched.errors.append(f"{request.theirs}: {error}" if request.theirs else str(error))
                failures += 1
                if failures == FAILURES_IN_A_ROW or error.limited:
                    return
            advance()


def _load(
    workspace: Workspace, feed: FeedSettings, source: str, fetched: _Fetched, through: date, listed: Listed
) -> list[LoadResult]:
    """Store all replies in one transaction, so that the day's prices are checked together."""
    from jobs.ingest.batch import Document
    from jobs.ingest.documents import read_documents, store_document

    digest, alike = hashlib.sha256(str(through).encode()), defaultdict(list)
    for request, reply in fetched.replies:
        for document in read_documents(
            workspace, request.theirs or "the reply", reply, Options(symbol=request.ours), listed
        ):
            if isinstance(document, LoadResult):
                fetched.errors.append(str(document.error))
                continue
            digest.update(document.digest.encode())
            for batch in document.batches:
                if batch.kind in BROKER_KINDS:
                    fetched.errors.append(f"the reply holds {batch.kind}, not market data")
                    continue
                alike[batch.kind == Kind.PRICES, batch.kind, batch.basis].append(batch)
    batches = []
    for (are_prices, _, _), parts in sorted(alike.items(), key=lambda pair: pair[0]):
        rows = pd.concat([part.rows for part in parts], ignore_index=True)
        sent = len(rows)
        if are_prices:
            rows = rows[rows["date"] <= pd.Timestamp(through)].drop_duplicates(["date", "symbol"])
        refusals = tuple(refusal for part in parts for refusal in part.refusals)
        rebuilt = any(part.rebuilt for part in parts)
        batches.append(
            replace(
                parts[0],
                source=source,
                rows=rows.reset_index(drop=True),
                refusals=refusals,
                rebuilt=rebuilt,
                skipped=sum(part.skipped for part in parts) + sent - len(rows),
                unused=tuple(dict.fromkeys(name for part in parts for name in part.unused)),
                notes=(f"skipped {counted(sent - len(rows), 'close')} sent twice or after {through}",)
                if sent > len(rows)
                else (),
            )
        )
    return (
        store_document(workspace, Document(digest=digest.hexdigest(), batches=batches), Options())
        if batches
        else []
    )
