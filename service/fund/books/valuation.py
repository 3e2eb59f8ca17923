"""What a fund is worth at a close, and how it and its benchmark have grown."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np

from schemas.books import Books, EntryKind, Position, Tracking, Valuation
from schemas.errors import DataError
from schemas.market import PAYOUTS, ActionType
from schemas.money import ONE, ZERO, cents
from schemas.settings.fund import FundSettings, ReturnBasis
from service.fund.books.actions import price_after
from service.fund.books.ledger import Ledger
from service.market.listings.fx import Fx
from service.market.view import MarketView
from service.risk.metrics import TRADING_DAYS_PER_YEAR, measure_tracking, returns_of

INCOME = (EntryKind.DIVIDEND, EntryKind.WITHHOLDING, EntryKind.RETURN_OF_CAPITAL)
"""What a price index leaves out."""
CHARGES = (EntryKind.COMMISSION, EntryKind.TRADING_FEES, EntryKind.CONVERSION)


def mark_to_market(
    ledger: Ledger, marks: Mapping[int, Position], view: MarketView, fx: Fx
) -> Iterator[tuple[int, Position]]:
    """`marks` are the last good prices, for the holdings that have no close."""
    for identity, shares in ledger.shares.items():
        if shares < 0:
            raise DataError(
                f"the trades of {view.day} leave {shares} shares of {view.symbol(identity)}, and a fund "
                "cannot be short: load the missing buy, correct the sale, or use `trackline adjust`"
            )
        if close := view.close(identity):
            price, day = close, view.last_session(identity)
        elif identity in marks:
            price, day = marks[identity].price, marks[identity].priced_on
        else:
            raise DataError(
                f"{view.symbol(identity)} has no price on {view.day}, so it cannot be valued: load one"
            )
        unit = view.unit(identity, day)
        at_home = unit == fx.currency
        position = Position(
            security_id=identity,
            shares=shares,
            price=price,
            priced_on=day,
            holiday=bool(close) and day < view.day,
            currency=None if at_home else unit,
            rate=ONE if at_home else fx.rate(unit, view.symbol(identity)),
            decimals=fx.decimals,
        )
        yield identity, position


def value_fund(
    before: Books, ledger: Ledger, positions: Mapping[int, Position], view: MarketView, settings: FundSettings
) -> Valuation:
    last, basis, fx = before.valuation, settings.benchmark_return, view.fx(settings.currency)
    benchmark_id = view.benchmark_id(settings.benchmark)
    nav = ledger.cash + ledger.accrued + sum(position.value for position in positions.values())
    flow = ledger.total(EntryKind.FLOW)
    income = ledger.total(*INCOME) if basis is ReturnBasis.PRICE else ZERO
    benchmark_price, benchmark_gain = _follow_benchmark(last, view, benchmark_id, settings)
    # A flow arrives at the close, so it neither earns nor dilutes the day's return.
    grown = nav - flow - income
    # A fund that has been redeemed in full has no return to measure.
    fund_gain = float(grown / last.nav) if last and last.nav > 0 and grown > 0 else 1.0
    return Valuation(
        date=view.day,
        nav=nav,
        cash=ledger.cash,
        accrued=ledger.accrued,
        flow=flow,
        costs=ledger.slippage - ledger.total(*CHARGES),
        management_fee=cents(-ledger.total(EntryKind.MANAGEMENT_FEE)),
        fund_growth=last.fund_growth * fund_gain if last else 1.0,
        benchmark_id=benchmark_id,
        benchmark_price=benchmark_price,
        benchmark_growth=last.benchmark_growth * benchmark_gain if last else 1.0,
        complete=view.is_complete(benchmark_id),
        currency_gain=ledger.total(EntryKind.REVALUATION) + _currency_gain(before.positions, fx),
    )


def _currency_gain(held: Mapping[int, Position], fx: Fx) -> Decimal:
    return sum(
        (
            replace(position, rate=fx.worth(position.currency) or position.rate).value - position.value
            for position in held.values()
            if position.currency
        ),
        ZERO,
    )


def _follow_benchmark(
    last: Valuation | None, view: MarketView, benchmark_id: int, settings: FundSettings
) -> tuple[Decimal, float]:
    """Today's level as quoted, and its gross return in the fund's currency.

    The benchmark may be a listed fund, with splits and dividends.
    """
    close = view.close(benchmark_id)
    before = (
        last.benchmark_price if last and last.benchmark_id == benchmark_id else view.close(benchmark_id, 1)
    )
    before = before or close
    if before is None:
        raise DataError(f"benchmark {view.symbol(benchmark_id)} has no level on {view.day}: load it")
    dividend = ZERO
    for session in view.sessions():
        for action in session.actions:
            if action.security_id == benchmark_id and action.type is ActionType.SPLIT:
                before = price_after(action, before, session)
            elif action.security_id == benchmark_id and action.type in PAYOUTS:
                dividend += session.per_share(action)
    price = close or before - dividend
    gain = (price + (dividend if settings.benchmark_return is ReturnBasis.TOTAL else 0)) / before
    fx = view.fx(settings.currency)
    if last and not view.is_all_in(fx.currency):
        gain *= fx.of(benchmark_id) / view.earlier(last.date).fx(fx.currency).of(benchmark_id)
    return price, float(gain)


def track(books: Books) -> Tracking | None:
    if len(books.fund_growth) < 2:
        return None
    fund, benchmark = returns_of(np.array(books.fund_growth)), returns_of(np.array(books.benchmark_growth))
    return Tracking(
        fund_return=float(fund[-1]),
        benchmark_return=float(benchmark[-1]),
        metrics=measure_tracking(fund, benchmark, TRADING_DAYS_PER_YEAR),
    )
