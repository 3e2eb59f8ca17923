"""Judging the rates between two currencies. Each verdict rests on earlier rates alone."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from math import inf, log, sqrt

from schemas.closes import Verdict
from schemas.inputs import Fault, Flag
from schemas.listings import StatedRate

JUMP = 0.08
"""The largest move that passes from one day to the next. Over a gap it grows as `DAILY_MOVE` does."""
DAILY_MOVE = 0.02
UNIT_CHANGE = log(1.8)
NEAR_PARITY = 0.03
"""A rate that differs from its inverse by less than this cannot be told from it."""
CONFIRMING_RATES = 2
"""A plain jump stands once this many rates have stayed at its level."""


@dataclass
class _Level:
    """A run of rates that are held back. The first stands in quarantine for all."""

    head: int
    fault: Fault
    reason: str
    count: int = 1


def judge_rates(stated: Sequence[StatedRate]) -> dict[int, Verdict]:
    """The rates to hold back, by position. They are oldest first, and either currency may be the base."""
    verdicts: dict[int, Verdict] = {}
    good: StatedRate | None = None
    level: _Level | None = None
    for position, rate in enumerate(stated):
        if rate.flag is Flag.REJECTED:
            continue
        doubt = None if rate.flag is Flag.APPROVED else _doubt(rate, good)
        if doubt and level and level.fault is doubt[0] and _stays(rate, stated, verdicts):
            level.count += 1
            doubt = None if level.fault is Fault.JUMP and level.count > CONFIRMING_RATES else doubt
        elif doubt:
            level = _Level(position, *doubt)
        if not (doubt and level):
            good, level = rate, None
            continue
        verdicts[position] = Verdict(flag=Flag.HELD)
        rest = f"; this entry stands for the {level.count:,} rates up to {rate.date}" * (level.count > 1)
        verdicts[level.head] = Verdict(flag=Flag.HELD, fault=level.fault, reason=level.reason + rest)
    return verdicts


def _stays(rate: StatedRate, stated: Sequence[StatedRate], held: dict[int, Verdict]) -> bool:
    last = stated[next(reversed(held))]
    return abs(log(rate.rate / _like(rate, last))) <= _allowed(rate, last)


def _doubt(rate: StatedRate, good: StatedRate | None) -> tuple[Fault, str] | None:
    said = f"1 {rate.base} for {rate.rate:.10g} {rate.quote}"
    swap = "load it with base and quote the other way round, or accept it"
    if good is None:
        low, high = _usual_range(rate.base, rate.quote)
        if low <= rate.rate <= high:
            return None
        if low <= 1 / rate.rate <= high:
            return Fault.INVERTED, f"{said} looks inverted: {swap}"
        return Fault.UNIT_CHANGE, f"{said} is far from any rate that these currencies have had"
    before = _like(rate, good)
    move, since = abs(log(rate.rate / before)), f"{before:.10g} on {good.date}"
    from_inverse = abs(log(rate.rate * before))
    if NEAR_PARITY * sqrt(max(_days(rate, good) / 4, 1)) < move and from_inverse < min(move / 3, JUMP):
        return Fault.INVERTED, f"{said} is about the inverse of {since}: {swap}"
    if move <= _allowed(rate, good):
        return None
    fault = Fault.UNIT_CHANGE if move > UNIT_CHANGE else Fault.JUMP
    return fault, f"{said} is a move of {rate.rate / before - 1:+.1%} from {since}"


def _like(rate: StatedRate, other: StatedRate) -> float:
    """The other rate, with the same base."""
    return other.rate if other.base == rate.base else 1 / other.rate


def _days(rate: StatedRate, earlier: StatedRate) -> int:
    return (rate.date - earlier.date).days


def _allowed(rate: StatedRate, earlier: StatedRate) -> float:
    return max(JUMP, DAILY_MOVE * sqrt(_days(rate, earlier)))


def _usual_range(base: str, quote: str) -> tuple[float, float]:
    """Wide bounds for a first rate, which has no earlier one to be compared with."""
    for ranges in _ranges().values():
        if base in ranges and quote in ranges:
            return ranges[quote][0] / ranges[base][1], ranges[quote][1] / ranges[base][0]
    return 0, inf


@cache
def _ranges() -> dict[str, dict[str, list[float]]]:
    return tomllib.loads(files(__package__).joinpath("rate_ranges.toml").read_text(encoding="utf-8"))
