"""Health is proved: one list of checks, which the status, alerts, metrics and reports all read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

from sqlalchemy import Connection

from db.alerts import open_alerts, raise_alerts, resolve_alerts
from db.books.fills import held_trades
from db.books.flows import full_redemption
from db.books.funds import FundRow, read_funds
from db.books.inputs import newest_load
from db.books.lifecycle import funds_with_loose_ends, live_orders
from db.books.rebalances import read_release
from db.books.state import read_open_orders
from db.health import FundFacts, lock_health, read_facts, store_checks
from db.mandates.limits import read_breaches
from db.market.quarantine import count_held
from jobs.funds.checks import RULES, Subject
from jobs.funds.market import snapshot
from jobs.funds.orders.clearance import clear
from jobs.funds.pending import read_unfilled
from jobs.funds.register import what_it_holds
from jobs.ingest.inbox import REJECTED, data_files
from jobs.text import counted, listed
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind, Check, StoredAlert
from schemas.lifecycle import OrderState
from schemas.settings.fund import Execution
from schemas.settings.workspace import Settings

OWN_ALERTS = (AlertKind.CHECK_FAILED, AlertKind.UNSETTLED_ORDERS)


@dataclass(frozen=True, kw_only=True)
class Health:
    checks: tuple[Check, ...]
    funds: Mapping[str, Subject]
    """What the checks saw of each fund that is in the settings and not closed."""

    def attention(self, fund: str | None) -> list[str]:
        """What needs a person, each item under the name of its entry in the runbook."""
        failed = (check for check in self.checks if check.fund == fund)
        return [
            line
            for check in failed
            for line in [f"{alert.kind}: {alert.message}" for alert in check.alerts]
            or [f"{check.name}: {problem}" for problem in check.problems]
        ]


def check_health(workspace: Workspace, *, tell: bool = False) -> Health:
    """Make every check, and store the results. With `tell`, a failure that has no alert yet raises one."""
    with workspace.engine.begin() as writer:
        lock_health(writer)
        with snapshot(workspace) as connection:
            seen_load, funds, alerts = (
                newest_load(connection),
                read_funds(connection),
                open_alerts(connection),
            )
            facts = read_facts(connection)
            subjects = _subjects(connection, workspace.settings, funds, facts)
            unlisted = [f for f in funds if f.last_day and not f.closed_on and f.name not in subjects]
            checks = (
                *(
                    check
                    for name, subject in subjects.items()
                    for check in _check_fund(name, subject, alerts)
                ),
                *(_check_unlisted(connection, fund, facts[fund.name], alerts) for fund in unlisted),
                *_check_workspace(connection, workspace, alerts),
            )
        store_checks(writer, checks, {fund.name: fund.revision for fund in funds}, seen_load)
        wanted = [alert for check in checks if (alert := _alert(check))]
        raise_alerts(writer, wanted if tell else ())
        for name in {alert.fund for alert in alerts if alert.kind in OWN_ALERTS}:
            keep = [(alert.kind, alert.subject) for alert in wanted if alert.fund == name]
            resolve_alerts(writer, OWN_ALERTS, fund=name, keep=keep)
    return Health(checks=checks, funds=subjects)


def _subjects(
    connection: Connection,
    settings: Settings,
    funds: Sequence[FundRow],
    facts: Mapping[str, FundFacts],
) -> dict[str, Subject]:
    loose, now = funds_with_loose_ends(connection), datetime.now(UTC)
    breaches = read_breaches(connection)
    subjects = {
        name: Subject(
            facts=facts.get(name, FundFacts(name=name)),
            settings=own,
            now=now,
            breaches=breaches.get(name, ()),
        )
        for name, own in settings.funds.items()
    }
    for fund in (fund for fund in funds if fund.name in settings.funds):
        if fund.closed_on:
            del subjects[fund.name]
        elif fund.last_day:
            subjects[fund.name] = _look_closer(
                connection, settings, fund, fund.last_day, subjects[fund.name], fund.id in loose
            )
    return subjects


def _check_fund(name: str, subject: Subject, alerts: Sequence[StoredAlert]) -> Iterator[Check]:
    own = [alert for alert in alerts if alert.fund == name]
    for check, rule in RULES.items():
        told = tuple(alert for alert in own if alert.kind in rule.told_by)
        problems = tuple(alert.message for alert in told) or tuple(rule.problems(subject))
        yield Check(fund=name, name=check, problems=problems, alerts=told)


def _check_unlisted(
    connection: Connection, fund: FundRow, facts: FundFacts, alerts: Sequence[StoredAlert]
) -> Check:
    """Nothing runs a fund that has left the settings. That is no matter only if it is a quiet paper fund."""
    holdings = facts.execution == Execution.MANUAL and what_it_holds(connection, fund)
    alerted = any(alert.fund == fund.name and alert.kind not in OWN_ALERTS for alert in alerts)
    problem = (
        f"it has {holdings or 'open alerts'}, and is not in trackline.toml: put it back, or use "
        "`trackline fund rename` or `trackline fund close`"
    )
    return Check(fund=fund.name, name="settings", problems=(problem,) if holdings or alerted else ())


def _look_closer(
    connection: Connection, settings: Settings, fund: FundRow, last_day: date, subject: Subject, loose: bool
) -> Subject:
    """Add what takes queries of its own, for the funds that may have any of it."""
    manual = subject.settings.execution is Execution.MANUAL
    subject = replace(
        subject,
        last_day=last_day,
        held_fills=len(held_trades(connection, fund)) if manual else 0,
        winding_up=subject.facts.redeemed_in_full and full_redemption(connection, fund, last_day) is not None,
    )
    if not loose:
        return subject
    live = live_orders(connection, fund)
    still_open = {waiting.order.order_id for waiting in read_open_orders(connection, fund, last_day)}
    yet_to_trade = any(
        r.state is OrderState.UNSETTLED and r.order.date == last_day and not r.fills for r in live
    )
    return replace(
        subject,
        live=live,
        overdue=frozenset(record.order.order_id for record in live) - still_open,
        unfilled=read_unfilled(connection, fund, last_day),
        overtaken=_overtaken(connection, settings, fund, last_day) if yet_to_trade else None,
    )


def _overtaken(connection: Connection, settings: Settings, fund: FundRow, day: date) -> str | None:
    _, clearance = clear(connection, settings, fund, day)
    causes = [refusal.cause for refusal in clearance.refusals if refusal.rule != "stale"]
    sent, now = set(read_release(connection, fund, day).sent_notes or ()), set(clearance.notes)
    changes = [*sorted(now - sent), *(f"it no longer holds that {note}" for note in sorted(sent - now))]
    return listed([*causes, *changes], "; ", most=20) or None


def _check_workspace(
    connection: Connection, workspace: Workspace, alerts: Sequence[StoredAlert]
) -> Iterator[Check]:
    told = tuple(alert for alert in alerts if alert.fund is None)
    yield Check(fund=None, name="service", problems=tuple(alert.message for alert in told), alerts=told)

    held = count_held(connection)
    problem = f"{counted(held, 'row')} held back: see `trackline quarantine list`"
    yield Check(fund=None, name="quarantine", problems=(problem,) if held else ())

    rejected = sorted(path.name for path in data_files(workspace.inbox / REJECTED))
    problem = (
        f"{counted(len(rejected), 'file')} in inbox/{REJECTED}/ could not be read: mend and move back, "
        "or delete"
    )
    yield Check(fund=None, name="inbox", problems=(problem,) if rejected else ())


def _alert(check: Check) -> Alert | None:
    kind = RULES[check.name].alert if check.name in RULES else AlertKind.CHECK_FAILED
    if not (kind and check.fund and check.problems) or check.alerts:
        return None
    return Alert(kind=kind, fund=check.fund, subject=check.name, message="; ".join(check.problems))
