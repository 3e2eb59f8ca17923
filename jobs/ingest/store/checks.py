"""Running the price checks again over whatever a load has touched."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

import numpy as np
from sqlalchemy import Connection

from db.alerts import raise_alerts
from db.market import history, quarantine
from db.market.listings import read_listed
from db.market.securities import Directory, priced_spans, symbols_of
from jobs.ingest.store.rates import read_fx
from schemas.alerts import Alert, AlertKind
from schemas.closes import FLAGS, MarketDay, PriceRows, StatedAction
from schemas.identity import Interval
from schemas.inputs import Flag, Kind
from schemas.settings.workspace import Settings
from service.market.checks import Verdicts, has_context, judge
from service.market.listings.exchanges import valuation_calendar
from service.market.listings.fx import Fx
from service.market.tape import NEARBY_DAYS, History

_CONTEXT_DAYS = 14
_DAYS_AT_ONCE = 1_500_000


@dataclass(frozen=True, kw_only=True, slots=True)
class _Due:
    security_id: int
    ticker_ids: list[int]
    priced: Interval
    since: date


def recheck(
    connection: Connection,
    settings: Settings,
    directory: Directory,
    since: Mapping[int, date],
    new_histories: Sequence[PriceRows],
    load_id: int,
) -> int:
    """Judge each security in `since` from its day on. Returns the number of new entries in quarantine."""
    spans, since = priced_spans(connection), dict(since)
    for parent, child, day in history.paid_in_shares(connection):  # each is judged by the other's close too
        if since.get(child, date.max) <= day:
            since[parent] = min(day, since.get(parent, day))

    @cache
    def market(ordinal: int) -> MarketDay:
        day = date.fromordinal(ordinal)
        calendar = valuation_calendar(settings.market, earliest, latest)
        return history.market_day(connection, day, calendar.before(day))

    waiting, held, context = list(_due(directory, spans, since)), 0, _CONTEXT_DAYS
    earliest = min((each.since for each in waiting), default=date.max) - timedelta(_CONTEXT_DAYS)
    latest = max((each.priced.last for each in waiting), default=date.max)
    while waiting:
        # A few days of context are nearly always enough. For the rest, look ever further back.
        groups, waiting = list(_groups(waiting)), []
        for group in groups:
            past, short = _read(connection, settings, directory, group, context, new_histories)
            held += _record(connection, past, judge(past, settings.checks, market), load_id)
            waiting += short
        context *= 8
    quarantine.clear_released(connection, load_id)
    _tell_of_outlived_endings(connection, [key for key, day in since.items() if day == date.min])
    return held


def _tell_of_outlived_endings(connection: Connection, relabelled: Sequence[int]) -> None:
    """Only later closes can show this, so it is too late to hold the action."""
    alerts = (
        Alert(
            kind=AlertKind.SUSPECT_PRICE,
            subject=f"{symbol} {kind}",
            date=day,
            message=(
                f"{symbol} still has closes after its {kind} of {day}, and they are taken for a new "
                f"security's. If the ticker or the date of the {kind} is wrong, load it as cancelled."
            ),
            lasting=False,
        )
        for symbol, kind, day in (history.outlived_endings(connection, relabelled) if relabelled else ())
    )
    raise_alerts(connection, alerts)


def _due(directory: Directory, spans: Mapping[int, Interval], since: Mapping[int, date]) -> Iterator[_Due]:
    tickers: dict[int, list[int]] = {}
    for ticker_id, security_id in zip(
        directory.ticker_ids.tolist(), directory.security_ids.tolist(), strict=True
    ):
        if security_id in since and ticker_id in spans:
            tickers.setdefault(security_id, []).append(ticker_id)
    for security_id, own in tickers.items():
        priced = Interval(min(spans[each].first for each in own), max(spans[each].last for each in own))
        # An action that lies ahead is judged along with the last close.
        first_due = min(max(since[security_id], priced.first), priced.last)
        yield _Due(security_id=security_id, ticker_ids=own, priced=priced, since=first_due)


def _groups(waiting: Sequence[_Due]) -> Iterator[list[_Due]]:
    """Securities that are due from about the same day, and few enough to hold in memory together."""
    ordered = sorted(waiting, key=lambda each: each.since, reverse=True)
    latest = max(each.priced.last for each in ordered)
    group: list[_Due] = []
    for each in ordered:
        days = (latest - each.since).days + _CONTEXT_DAYS
        if group and (
            days * len(group) > _DAYS_AT_ONCE or days > 2 * ((latest - group[0].since).days + _CONTEXT_DAYS)
        ):
            yield group
            group = []
        group.append(each)
    yield group


def _read(
    connection: Connection,
    settings: Settings,
    directory: Directory,
    group: list[_Due],
    context: int,
    new_histories: Sequence[PriceRows],
) -> tuple[History, list[_Due]]:
    """The history of the securities for which `context` days are enough, and the securities for which not."""
    group = sorted(group, key=lambda each: each.security_id)
    ids = np.array([each.security_id for each in group])
    since = np.array([each.since.toordinal() for each in group])
    first = date.fromordinal(
        max(int(since.min()) - context, min(each.priced.first for each in group).toordinal())
    )
    last = max(each.priced.last for each in group)
    rows = _closes(
        connection, [ticker for each in group for ticker in each.ticker_ids], first, last, new_histories
    )

    owners = directory.securities_of(rows)
    kept = np.flatnonzero(np.isin(owners, ids) & (rows["flag"] != FLAGS.index(Flag.REJECTED)))
    kept = kept[np.argsort(owners[kept] * 2**32 + rows["day"][kept])]
    rows, owners = rows[kept], owners[kept]
    member = np.searchsorted(ids, owners)
    due = rows["day"] >= since[member]
    ready = has_context(rows, member, due, len(group), settings.checks)
    ready |= np.array([first <= each.priced.first for each in group])
    stated = history.stated_actions(connection, ids[ready].tolist(), first - timedelta(NEARBY_DAYS))
    past = History(
        rows=rows,
        security_ids=owners,
        due=due & ready[member],
        actions=_in_quotes(connection, settings, stated),
        adjusted_loads=history.adjusted_loads(connection),
        lenient_through=history.last_lenient_load(connection),
    )
    return past, [each for each, is_ready in zip(group, ready, strict=True) if not is_ready]


def _in_quotes(connection: Connection, settings: Settings, stated: list[StatedAction]) -> list[StatedAction]:
    """With all cash in the unit of the closes that it is compared with."""
    if not any(action.currency for action in stated):
        return stated
    listed = read_listed(connection, settings.market.listing)

    @cache
    def fx(unit: str, day: date) -> Fx:
        return read_fx(connection, settings, listed, unit, day)

    def converted(action: StatedAction, unit: str, day: date) -> StatedAction:
        rate = fx(listed.of(action.security_id, day).currency, day).worth(unit)
        return replace(action, cash=action.cash * float(rate or 0), currency=None)

    return [converted(a, a.currency, date.fromordinal(a.day)) if a.currency else a for a in stated]


def _closes(
    connection: Connection, ticker_ids: list[int], first: date, last: date, new_histories: Sequence[PriceRows]
) -> PriceRows:
    at_hand = [rows[np.isin(rows["ticker_id"], ticker_ids)] for rows in new_histories]
    unread = set(ticker_ids).difference(*(np.unique(rows["ticker_id"]).tolist() for rows in at_hand))
    read = [history.read_prices(connection, first, last, unread)] if unread else []
    return np.concatenate([*read, *(rows[rows["day"] >= first.toordinal()] for rows in at_hand)])


def _record(connection: Connection, past: History, verdicts: Verdicts, load_id: int) -> int:
    rows = past.rows
    flags = np.where(past.due, 0, rows["flag"])
    flags[list(verdicts.closes)] = [FLAGS.index(verdict.flag) for verdict in verdicts.closes.values()]

    def key(row: int) -> tuple[int, date]:
        return int(rows["ticker_id"][row]), date.fromordinal(rows["day"][row])

    changed = np.flatnonzero(flags != rows["flag"]).tolist()
    history.flag_prices(connection, [(*key(row), FLAGS[flags[row]]) for row in changed], load_id)
    judged = [
        (action, verdicts.actions[action.id]) for action in past.actions if action.id in verdicts.actions
    ]
    history.flag_actions(
        connection,
        [(action.id, verdict.flag) for action, verdict in judged if verdict.flag != action.flag],
        load_id,
    )

    news = ((row, verdicts.closes[row].warning) for row in changed if row in verdicts.closes)
    _alert(connection, [(*key(row), warning) for row, warning in news if warning])
    within_runs = (row for row, each in verdicts.closes.items() if each.flag == Flag.HELD and not each.fault)
    quarantine.fold(connection, [key(row) for row in within_runs], load_id)
    closes = [(*key(row), each.fault, each.reason) for row, each in verdicts.closes.items() if each.fault]
    actions = [
        (action.id, date.fromordinal(action.day), each.fault, each.reason)
        for action, each in judged
        if each.fault
    ]
    return quarantine.hold(connection, Kind.PRICES, closes) + quarantine.hold(
        connection, Kind.ACTIONS, actions
    )


def _alert(connection: Connection, doubted: Sequence[tuple[int, date, str]]) -> None:
    if not doubted:
        return
    symbols = symbols_of(connection, {ticker_id for ticker_id, _, _ in doubted})
    raise_alerts(
        connection,
        (
            Alert(
                kind=AlertKind.SUSPECT_PRICE,
                subject=symbols[ticker_id],
                date=day,
                message=f"{symbols[ticker_id]} on {day}: {warning}.",
                lasting=False,
            )
            for ticker_id, day, warning in doubted
        ),
    )
