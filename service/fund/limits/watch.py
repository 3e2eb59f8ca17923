"""The daily check: a fund's holdings at a close, measured against every limit on them."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any, Self

import numpy as np

from schemas.arrays import Vector
from schemas.books import Close, EntryKind
from schemas.errors import TracklineError
from schemas.limits import UNMEASURED, Cause, Standing
from schemas.settings.fund import FundSettings
from service.fund.pro_forma import index_weights
from service.mandate.measure import Reading, readings, worsened
from service.mandate.rules import Rules, define
from service.mandate.symbols import follow_renames
from service.market.view import MarketView
from service.problem import Problem
from service.risk.metrics import TRADING_DAYS_PER_YEAR

_NEED_DATA: dict[str, Any] = {
    "attributes": {},
    "sector_limits": {},
    "sector_band": None,
    "max_active_weight": None,
}
"""The limits that need more than the holdings to be measured, each with the value that lifts it."""


@dataclass(frozen=True, kw_only=True)
class Watch:
    """One day's rules, for reading off amounts of money by security."""

    ids: tuple[int, ...]
    rules: Rules
    nav: Decimal

    @classmethod
    def of(cls, held: Collection[int], nav: Decimal, view: MarketView, settings: FundSettings) -> Self:
        """Most limits need nothing but the names `held`, and only relative ones need the index's weights."""
        strategy = settings.strategy
        wide = strategy.relative or strategy.must_hold or strategy.sector_limits or strategy.attributes
        members = view.members(view.benchmark_id(settings.benchmark)) if wide else set()
        symbols = {identity: view.symbol(identity) for identity in members.union(held)}
        ids = tuple(sorted(symbols, key=lambda identity: (symbols[identity], identity)))
        attributes = view.attributes(ids, strategy.attribute_keys)
        universe = Problem(
            symbols=tuple(symbols[identity] for identity in ids),
            returns=np.empty((0, len(ids))),
            benchmark=np.empty(0),
            periods_per_year=TRADING_DAYS_PER_YEAR,
            current=np.zeros(len(ids)),
            eligible=np.array([identity in members for identity in ids], dtype=np.bool_),
            frozen=np.zeros(len(ids), dtype=np.bool_),
            sectors=attributes.get("sector"),
            assets=1 / (1 - settings.orders.cash_buffer),
            attributes=attributes,
        )
        index = None
        if strategy.relative:
            weights = index_weights(view, settings).weights
            index = np.array([weights.get(identity, 0.0) for identity in ids])
        return cls(ids=ids, rules=define(universe, strategy, index), nav=nav)

    @classmethod
    def of_measurable(
        cls, held: Collection[int], nav: Decimal, view: MarketView, settings: FundSettings
    ) -> tuple[Self, list[str]]:
        """The rules without those whose data is at fault, and each such fault."""
        with suppress(TracklineError):
            return cls.of(held, nav, view, settings), []
        strategy, faults = settings.strategy, []
        kept = strategy.model_copy(update=_NEED_DATA)
        limits: list[tuple[str, Any]] = [
            *((key, getattr(strategy, key)) for key in _NEED_DATA if key != "attributes"),
            *(("attributes", {name: each}) for name, each in strategy.attributes.items()),
        ]
        watch = cls.of(held, nav, view, settings.model_copy(update={"strategy": kept}))
        for key, value in limits:
            wider = kept.model_copy(update={key: kept.attributes | value if key == "attributes" else value})
            try:
                watch, kept = cls.of(held, nav, view, settings.model_copy(update={"strategy": wider})), wider
            except TracklineError as error:
                faults.append(str(error))
        return watch, list(dict.fromkeys(faults))

    def weights(self, values: Mapping[int, Decimal]) -> Vector:
        money = np.array([values.get(identity, 0) for identity in self.ids], dtype=np.float64)
        return money / float(self.nav) * self.rules.assets

    def read(self, values: Mapping[int, Decimal]) -> list[Reading]:
        return readings(self.weights(values), self.rules)


def check_limits(
    close: Close, view: MarketView, settings: FundSettings, symbols_since: Mapping[str, date]
) -> tuple[Standing, ...]:
    """A breach is put down to a trade if, at today's prices, today's trades made it or deepened it."""
    nav, positions = close.valuation.nav, close.books.positions
    if not settings.strategy.limits_holdings or nav <= 0:
        return ()
    settings, _ = follow_renames(settings, view.securities, symbols_since, view.day)
    values = {identity: position.value for identity, position in positions.items()}
    untraded = _without_trades(close, values)
    try:
        watch, faults = Watch.of_measurable(untraded.keys(), nav, view, settings)
    except TracklineError as error:  # the books must not wait for a limit's data
        return (Standing(rule=UNMEASURED, subject=str(error)),)

    found = watch.read(values)
    # A fund that holds nothing has yet to invest, and is short of no floor.
    breached = [reading.breached and bool(positions) for reading in found]
    before = watch.read(untraded) if any(breached) else []
    return tuple(Standing(rule=UNMEASURED, subject=fault) for fault in faults) + tuple(
        Standing(
            rule=reading.rule,
            subject=reading.subject,
            value=reading.value,
            bound=reading.bound,
            breached=breach,
            cause=(Cause.TRADE if worsened(reading, before) else Cause.DRIFT) if breach else None,
        )
        for reading, breach in zip(found, breached, strict=True)
    )


def _without_trades(close: Close, values: Mapping[int, Decimal]) -> dict[int, Decimal]:
    untraded, positions = defaultdict(Decimal, values), close.books.positions
    for entry in close.entries:
        if entry.kind is EntryKind.TRADE and (identity := entry.security_id):
            untraded[identity] -= (
                entry.shares * positions[identity].share_value if identity in positions else -entry.cash
            )
    return {identity: max(round(value, 2), Decimal(0)) for identity, value in untraded.items()}
