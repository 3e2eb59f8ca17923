"""What to aim at today, and with which names."""

from dataclasses import dataclass, replace

import numpy as np

from schemas.arrays import Mask, Vector
from service.trading.rounding.lots import Lots
from service.trading.rounding.position import TOLERANCE, Position

TRADE_WORTH = 0.001**2
"""A cash trade is spread over one more name if that saves this much variance: a tracking error of 0.1%."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    aim: Vector
    """The weights to round: the target, or as much of the way there as today allows."""
    lots: Lots
    fallback: Lots
    """A wider choice, for when `lots` falls short."""
    capped: Mask
    """Names that the volume cap keeps from their target."""


def plan_rebalance(position: Position) -> Plan:
    """Move every name to its target, or pace the move if some cannot get there today."""
    lots, gap = position.lots, position.gap
    leaving = position.target <= 0
    fallback = lots.pin(leaving, lots.low)
    settled = fallback.pin(np.abs(gap) <= TOLERANCE * position.target)

    wanted = np.where(
        leaving, lots.held, np.rint(np.abs(gap) / position.share_weight / lots.size) * lots.size
    )
    wanted = np.where(gap < 0, np.minimum(wanted, lots.held), wanted)
    capped = (wanted > position.most) & ~position.frozen
    held_back = capped | (position.frozen & (wanted > 0))
    if not held_back.any():
        return Plan(aim=position.target, lots=settled, fallback=fallback, capped=capped)

    # The faster side waits for the slower, so that the fund neither overspends nor sits in cash.
    reach = np.clip(gap, lots.low * position.share_weight, lots.high * position.share_weight)
    reach = np.where(held_back, reach, gap)
    if reach.sum() > position.spare:
        low, high = np.minimum(reach, 0), reach
    else:
        low, high = reach, np.where(leaving, reach, np.maximum(reach, 0))
    aim = position.current + _level(gap, low, high, position.spare)
    return Plan(aim=aim, lots=_no_overshoot(position, settled), fallback=fallback, capped=capped)


def plan_cash_trade(position: Position) -> Plan:
    """Buy the most underweight names with spare cash, or sell the most overweight to raise it."""
    lots, sign = position.lots, 1 if position.spare >= 0 else -1
    none = np.zeros_like(lots.low)
    if sign > 0:
        one_sided = replace(lots, low=none).pin(lots.least * position.share_weight > position.spare)
        room = np.minimum(one_sided.high * position.share_weight, _room_in_groups(position))
    else:
        one_sided = replace(lots, high=none)
        room = -lots.low * position.share_weight
    need = sign * position.gap
    ranked = np.argsort(-need, kind="stable")
    ranked = ranked[room[ranked] > 0]

    best, move = np.inf, np.zeros_like(need)
    for count in np.unique(np.geomspace(1, len(ranked), 24).round().astype(int)) if len(ranked) else ():
        names = ranked[:count]
        if room[names].sum() < abs(position.spare) and count < len(ranked):
            continue
        trial = np.zeros_like(need)
        trial[names] = _level(need[names], np.zeros(count), room[names], abs(position.spare))
        score = (trial - need) @ position.covariance @ (trial - need) + TRADE_WORTH * np.count_nonzero(trial)
        if score < best:
            best, move = float(score), trial

    short = move.sum() < abs(position.spare) - TOLERANCE
    capped = (
        short
        & (move > 0)
        & (move + lots.size * position.share_weight > position.most * position.share_weight)
    )
    aim = position.current + sign * move
    return Plan(aim=aim, lots=one_sided.pin(move <= 0), fallback=one_sided, capped=capped)


def _level(gaps: Vector, low: Vector, high: Vector, total: float) -> Vector:
    """Water-filling: moves within their bounds that add up to `total` if they can, and leave equal gaps."""
    levels = np.unique(np.concatenate([gaps - low, gaps - high]))[::-1]
    totals = np.clip(gaps - levels[:, None], low, high).sum(axis=1)
    return (gaps - float(np.interp(total, totals, levels))).clip(low, high)


def _no_overshoot(position: Position, lots: Lots) -> Lots:
    """Keep each name between its holding and the first lot past its target: more would be undone later."""
    distance = np.ceil(np.abs(position.gap) / position.share_weight / lots.size)
    limit = lots.snap(np.sign(position.gap) * distance)
    low = np.where(lots.free, np.minimum(limit, 0), lots.low)
    return replace(lots, low=low, high=np.where(lots.free, np.maximum(limit, 0), lots.high))


def _room_in_groups(position: Position) -> Vector:
    """The weight that each name could gain before one of its groups is full."""
    room = np.full(len(position.names), np.inf)
    for group in position.request.mandate.groups:
        members = group.coefficients[position.names]
        if group.lower >= 0:  # an average is never full: a purchase on one side of it makes room on the other
            room = np.where(members > 0, np.minimum(room, group.upper - members @ position.current), room)
    return room.clip(0)
