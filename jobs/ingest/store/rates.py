"""Judging stored exchange rates, and reading one day's without the rest of the market."""

from collections.abc import Collection
from datetime import date
from itertools import takewhile

from sqlalchemy import Connection

from db.market import quarantine
from db.market.lookups import labelled
from db.market.rates import Pair, flag_rates, read_rates, stated_rates
from schemas.inputs import Flag
from schemas.listings import Listed
from schemas.settings.workspace import Settings
from service.market.listings.fx import Fx
from service.market.listings.rate_checks import judge_rates
from service.market.listings.rates import Rates


def recheck_rates(connection: Connection, pairs: Collection[Pair], load_id: int) -> int:
    """Returns the number of new entries in quarantine."""
    doubted = []
    for pair in sorted(pairs):
        stated = stated_rates(connection, pair)
        verdicts = judge_rates(stated)
        changes = [
            (rate, Flag.HELD if position in verdicts else None)
            for position, rate in enumerate(stated)
            if (position in verdicts) != (rate.flag is Flag.HELD)
        ]
        flag_rates(connection, changes, load_id)
        doubted += [(stated[position], verdict) for position, verdict in verdicts.items() if verdict.fault]
    return quarantine.hold_rates(connection, pairs, doubted, load_id)


def decide_rate(connection: Connection, symbol: str, day: date, flag: Flag, load_id: int) -> Pair:
    """The rates that an entry stands for are rejected with it, or pass when they are judged again."""
    base, quote = symbol.split("/")
    pair = min(base, quote), max(base, quote)
    stated = stated_rates(connection, pair)
    verdicts = judge_rates(stated)
    head = next(at for at, rate in enumerate(stated) if (rate.base, rate.date) == (base, day))
    later = (at for at in range(head + 1, len(stated)) if stated[at].flag is not Flag.REJECTED)
    run = takewhile(lambda at: at in verdicts and not verdicts[at].fault, later)
    decided = [head, *(run if flag is Flag.REJECTED else ())]
    flag_rates(connection, [(stated[at], flag) for at in decided], load_id)
    return pair


def read_fx(connection: Connection, settings: Settings, listed: Listed, currency: str, day: date) -> Fx:
    return Fx(
        currency=currency,
        day=day,
        rates=Rates(
            read_rates(connection, day, day) if listed.rated else (), [day], settings.checks.rate_days
        ),
        row=0,
        unit_of=lambda identity: listed.of(identity, day).currency,
        symbol_of=lambda identity: labelled(connection, [identity])[identity].symbol_on(day),
    )
