"""Stored corporate actions as the books and the orders take them.

Everything that must know how a share has changed asks here, so none of it knows the types of input apart.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from fractions import Fraction
from typing import Any

from sqlalchemy import Connection, Row, any_, bindparam, func, select, text

from db.tables.market import actions
from schemas.inputs import Flag
from schemas.market import EFFECTS, FREE_SHARES, PAYOUTS, Action, ActionType
from schemas.money import ZERO

APPLIED = ~actions.c.cancelled & (actions.c.flag.is_(None) | (actions.c.flag == Flag.APPROVED))
"""The actions that the books take."""
IS_SPLIT = actions.c.type.in_([name for name, effect in EFFECTS.items() if effect is ActionType.SPLIT])

_AFTER = (
    select(actions)
    .where(APPLIED, actions.c.date > bindparam("after"))
    .order_by(actions.c.date, actions.c.type)
)
_ANNOUNCED = _AFTER.where(actions.c.date <= bindparam("through"), actions.c.type != "rename")
_SPLITS = _AFTER.where(IS_SPLIT, actions.c.security_id == any_(bindparam("ids")))
_CONVERSIONS = select(
    actions, func.trackline.security_on(actions.c.new_ticker_id, actions.c.date).label("into_id")
).where(
    APPLIED,
    actions.c.type.in_(("merger", "spinoff", "delisting")),
    actions.c.security_id == any_(bindparam("ids")),
    actions.c.date <= bindparam("through"),
)
_DISPUTED = text("SELECT security_id, date FROM trackline.disputed WHERE date <= :through ORDER BY 1")


def ratio_of(row: Row[Any]) -> Fraction | None:
    """The ratio as `Action` has it."""
    return Fraction(row.numerator, row.denominator) + (row.type in FREE_SHARES) if row.numerator else None


def as_action(row: Row[Any]) -> Action:
    return Action(
        date=row.date,
        security_id=row.security_id,
        type=EFFECTS[row.type],
        ratio=ratio_of(row),
        cash=row.cash,
        currency=row.currency,
        pay_date=row.pay_date,
    )


def combined(stated: Iterable[Action]) -> list[Action]:
    """One action of each type for a security and day: splits multiply, and payouts in one currency add up."""
    found: dict[tuple[date, int, ActionType, int | None, str | None], Action] = {}
    for action in stated:
        key = action.date, action.security_id, action.type, action.into_id, action.currency
        if (first := found.get(key)) and action.type in PAYOUTS:
            action = replace(first, cash=(first.cash or ZERO) + (action.cash or ZERO))
        elif first and first.ratio and action.ratio and action.type is ActionType.SPLIT:
            action = replace(first, ratio=first.ratio * action.ratio)
        found[key] = action
    return list(found.values())


def announced_actions(connection: Connection, after: date, through: date) -> tuple[Action, ...]:
    rows = connection.execute(_ANNOUNCED, {"after": after, "through": through})
    return tuple(combined(map(as_action, rows)))


def actions_near(connection: Connection, ticker_id: int, day: date, within: timedelta) -> Sequence[Row[Any]]:
    """Nearest first, with those that are held or cancelled."""
    query = select(actions).where(
        actions.c.ticker_id == ticker_id, actions.c.date.between(day - within, day + within)
    )
    return connection.execute(query.order_by(func.abs(actions.c.date - day), actions.c.id)).all()


def splits_after(connection: Connection, security_ids: Collection[int], after: date) -> list[Action]:
    """Whatever has changed the number of these shares since that day, or is to."""
    return combined(map(as_action, connection.execute(_SPLITS, {"ids": list(security_ids), "after": after})))


def conversions(connection: Connection, security_ids: Collection[int], through: date) -> list[Action]:
    """Whatever has turned these shares into others, or into cash, by that day."""
    rows = connection.execute(_CONVERSIONS, {"ids": list(security_ids), "through": through})
    return [replace(as_action(row), into_id=row.into_id) for row in rows]


def disputed_securities(connection: Connection, through: date) -> dict[int, date]:
    """Those with an action in quarantine that is dated by that day, each with the first such date."""
    return {row.security_id: row.date for row in connection.execute(_DISPUTED, {"through": through})}
