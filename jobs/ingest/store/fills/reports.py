"""Storing a file of the broker's reports, in whatever order it has them."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from db.books.fills import trades_named
from jobs.brokers.interactive_brokers import corrected_execution
from jobs.ingest.store.context import DoubtError, LoadContext, Refused, Row, each_row
from jobs.ingest.store.fills.amending import Corrections, amended_id, cancel, rebook
from jobs.ingest.store.fills.booking import book
from jobs.ingest.store.fills.checks import TOTAL, OverfillError
from jobs.ingest.store.fills.matching import Report, match
from jobs.ingest.store.fills.orders import store_charges, store_ending, store_replacement
from jobs.ingest.store.routing import Router, account_of
from schemas.errors import InputError
from schemas.inputs import TRADE_STATUSES, Dialect, Status
from schemas.settings.fund import Execution

_TURNS = (Status.REPLACED, Status.NEW, Status.CORRECTED, Status.CALCULATED, Status.CANCELLED)


def store_fills(load: LoadContext, router: Router, rows: list[Row]) -> list[Refused]:
    """What is refused is tried again while other rows make room for it."""
    for row in rows:
        _identify(load, row)
    store = partial(_store, load, router, Corrections(load, rows))
    waiting = sorted(
        (row for row in rows if row["status"] in _TURNS), key=lambda row: _TURNS.index(row["status"])
    )
    while True:
        refused = each_row(load, waiting, store)
        if len(refused) == len(waiting):
            refused = _store_in_pairs(load, router, store, refused)
        if len(refused) in (0, len(waiting)):
            break
        waiting = [row for row, _ in refused]
    # Whether an order has ended depends on all its replacements.
    return refused + each_row(load, [row for row in rows if row["status"] not in _TURNS], store)


def _identify(load: LoadContext, row: Row) -> None:
    if row["status"] in TRADE_STATUSES and row["fill_id"] is None and row["replaces"] is None:
        facts = [row[name] for name in ("date", "order_id", "symbol", "isin", "side", "shares")]
        facts += [row["price"] and row["price"].normalize(), *({row["status"]} - {Status.NEW})]
        generated = load.generate_id(*facts, among=(row["fund"], account_of(row)))
        row["fill_id"] = generated + (TOTAL if row["level_of_detail"] == "ORDER" else "")


def _store(load: LoadContext, router: Router, corrections: Corrections, row: Row) -> bool:
    report = _manual(load, match(load, router, row))
    match row["status"]:
        case Status.REPLACED:
            return store_replacement(load, report)
        case Status.CALCULATED:
            return store_charges(load, report)
        case Status.CANCELLED:
            return cancel(load, report)
        case Status.CORRECTED:
            flex = row["dialect"] == Dialect.FLEX and row["replaces"] and row["fill_id"]
            return rebook(load, report) if flex else corrections.apply(report)
        case Status.NEW:
            return _store_new(load, report)
        case _:
            return store_ending(load, report)


def _store_new(load: LoadContext, report: Report) -> bool:
    row = report.row
    earlier = corrected_execution(row["fill_id"] or "")
    if earlier and trades_named(load.connection, report.fund, earlier):
        return rebook(load, replace(report, row=row | {"status": Status.CORRECTED, "replaces": earlier}))
    new = book(load, report)
    if report.order and row["new_order_id"]:
        store_replacement(load, report)  # its own message may never come
    return new


def _manual(load: LoadContext, report: Report) -> Report:
    name = report.fund.name
    if load.settings.fund(name).execution is not Execution.MANUAL:
        raise InputError(f'{name} is filled on paper; set execution = "manual" to book the broker\'s fills')
    return report


def _store_in_pairs(
    load: LoadContext, router: Router, store: Callable[[Row], bool], refused: list[Refused]
) -> list[Refused]:
    """A doubt about a fill ends when the broker busts it, or corrects an overfill to what fits."""
    doubted = defaultdict(list)
    for row, reason in refused:
        if row["status"] == Status.NEW and isinstance(reason, DoubtError):
            for name in {row["fill_id"], row["trade_id"]} - {None}:
                doubted[name].append((row, reason))
    for amendment in (row for row, _ in refused if row["status"] in (Status.CORRECTED, Status.CANCELLED)):
        for row, reason in doubted[amended_id(amendment)]:
            if amendment["status"] == Status.CORRECTED and not isinstance(reason, OverfillError):
                continue
            with suppress(InputError), load.connection.begin_nested() as attempt:
                if book(replace(load, trusted=True), _manual(load, match(load, router, row))) and store(
                    amendment
                ):
                    load.new.extend((row, amendment))
                    return [pair for pair in refused if pair[0] is not row and pair[0] is not amendment]
                attempt.rollback()
    return refused
