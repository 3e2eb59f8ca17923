"""The books of one day: actions, fills, flows and fees, then the valuation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import numpy as np

from schemas.alerts import Alert, AlertKind
from schemas.books import (
    Books,
    Close,
    DayInputs,
    Entry,
    EntryKind,
    FundState,
    OpenOrder,
    Position,
    Tracking,
    Valuation,
)
from schemas.errors import DataError
from schemas.market import ENDINGS, PAYOUTS, ActionType
from schemas.money import ZERO, cents
from schemas.settings.fund import Execution, FundSettings, ReturnBasis
from service.fund.account import fees_owed
from service.fund.actions import apply_actions, price_after
from service.fund.alerts import action_alerts, member_alerts, order_alerts, price_alerts, tracking_alerts
from service.fund.ledger import Ledger
from service.market.view import MarketView
from service.risk.metrics import TRADING_DAYS_PER_YEAR, measure_tracking, returns_of
from service.trading.execution import Blotter

INCOME = (EntryKind.DIVIDEND, EntryKind.WITHHOLDING, EntryKind.RETURN_OF_CAPITAL)
"""What a price index leaves out."""


def close_books(
    state: FundState, view: MarketView, settings: FundSettings, inputs: DayInputs, *, replay: bool = False
) -> Close:
    """Book the day and value the fund. In a replay the paper fills are among the inputs, not made again."""
    books = state.books
    benchmark_id = view.benchmark_id(settings.benchmark)
    complete = view.is_complete(benchmark_id)
    paper, closed = settings.execution is Execution.PAPER, inputs.pending.closed
    ledger, blotter, marks = Ledger(books, view.day), Blotter(books.open_orders, view), dict(books.positions)

    # A merger or delisting may be dated the last day of trading, and then takes what the trades have left.
    traded = {fill.security_id for fill in inputs.fills}
    last = [action for action in view.actions if action.type in ENDINGS and action.security_id in traded]
    apply_actions((each for each in view.actions if each not in last), ledger, marks, view, settings)
    blotter.apply_actions()
    for transfer in inputs.transfers:
        ledger.post(transfer)
    for fill in inputs.fills:
        ledger.post_fill(fill, view.symbol(fill.security_id))
        blotter.record(fill)
        first_sight = Position(security_id=fill.security_id, shares=0, price=fill.price, priced_on=view.day)
        marks.setdefault(fill.security_id, first_sight)
    apply_actions(last, ledger, marks, view, settings)
    blotter.cancel_uncovered(ledger.shares)
    paper_fills = (
        blotter.execute_on_paper(ledger.cash, settings.costs, closed)
        if complete and paper and not replay
        else []
    )
    for fill in paper_fills:
        ledger.post_fill(fill, view.symbol(fill.security_id))
    if complete:
        blotter.expire(settings.order_days)
    if books.valuation:
        ledger.post(_management_fee(books.valuation, view.day, settings.management_fee))

    positions = dict(_mark_to_market(ledger, marks, view))
    cashed_out = (
        list(_cash_out(ledger, positions, view, settings.cash_out_days)) if complete and paper else []
    )
    payout = _pay_out(ledger, blotter.open, inputs, settings)
    valuation = _value(books.valuation, ledger, positions, view, benchmark_id, settings.benchmark_return)
    books = Books(
        valuation=valuation,
        positions=positions,
        unpaid=tuple(ledger.unpaid),
        cashed_out=tuple(entry for key, entry in ledger.cashed_out.items() if key and not view.close(key)),
        open_orders=blotter.open,
        fund_growth=books.fund_growth + (valuation.fund_growth,) * complete,
        benchmark_growth=books.benchmark_growth + (valuation.benchmark_growth,) * complete,
    )
    tracking = _track(books) if complete else None
    alerts = (
        *price_alerts(positions, view, settings, complete),
        *(member_alerts(state.books.valuation, positions, view, benchmark_id) if complete else ()),
        *action_alerts(ledger.entries, settings),
        *cashed_out,
        *order_alerts(
            [e for e in blotter.events if e.order_id not in closed], state.books.open_orders, settings
        ),
        *tracking_alerts(tracking, settings),
    )
    return Close(
        books=books,
        valuation=valuation,
        entries=tuple(ledger.entries),
        paper_fills=tuple(paper_fills),
        payout=payout,
        order_events=tuple(blotter.events),
        tracking=tracking,
        alerts=tuple(replace(alert, fund=state.name, date=view.day) for alert in alerts),
    )


def opening_entries(settings: FundSettings, shares: Mapping[int, int]) -> tuple[Entry, ...]:
    """The transfers of a fund's first day."""
    cash = Entry(
        date=settings.inception,
        kind=EntryKind.OPENING,
        reference="cash",
        reason="opening cash",
        cash=cents(settings.cash),
    )
    position = replace(cash, reason="opening position", cash=ZERO)
    return cash, *(
        replace(position, reference=f"position {number}", security_id=identity, shares=count)
        for number, (identity, count) in enumerate(shares.items(), 1)
    )


def _management_fee(last: Valuation, day: date, rate: Decimal) -> Entry:
    days = (day - last.date).days
    return Entry(
        date=day,
        kind=EntryKind.MANAGEMENT_FEE,
        reference="fee",
        reason=f"{days}/365 of {rate} of NAV {last.nav}",
        cash=cents(-max(last.nav, ZERO) * rate * days / 365),
        pay_date=(day.replace(day=1) + timedelta(days=31)).replace(day=1),
    )


def _mark_to_market(
    ledger: Ledger, marks: Mapping[int, Position], view: MarketView
) -> Iterator[tuple[int, Position]]:
    for identity, shares in ledger.shares.items():
        if shares < 0:
            raise DataError(
                f"the trades of {view.day} leave {shares} shares of {view.symbol(identity)}, and a fund "
                "cannot be short: load the missing buy, correct the sale, or use `trackline adjust`"
            )
        if close := view.close(identity):
            yield identity, Position(security_id=identity, shares=shares, price=close, priced_on=view.day)
        elif identity in marks:
            yield identity, replace(marks[identity], shares=shares)
        else:
            raise DataError(
                f"{view.symbol(identity)} has no price on {view.day}, so it cannot be valued: load one"
            )


def _cash_out(ledger: Ledger, positions: dict[int, Position], view: MarketView, days: int) -> Iterator[Alert]:
    """A name that stopped pricing was most likely bought for cash, and no broker will tell a paper fund."""
    cutoff = view.calendar.before(view.day, days)
    for identity, position in list(positions.items()):
        if position.priced_on <= cutoff and position.price and not view.is_suspect(identity):
            symbol = view.symbol(identity)
            reason = f"{symbol} has had no price since {position.priced_on}: cashed out at {position.price}"
            ledger.post(
                Entry(
                    date=view.day,
                    kind=EntryKind.CASH_OUT,
                    reference=symbol,
                    reason=reason,
                    security_id=identity,
                    shares=-position.shares,
                    cash=position.value,
                )
            )
            ledger.cashed_out[identity] = ledger.entries[-1]
            del positions[identity]
            yield Alert(
                kind=AlertKind.STOPPED_PRICING, subject=f"{symbol} cash-out", message=reason, lasting=False
            )


def _pay_out(
    ledger: Ledger, open_orders: Sequence[OpenOrder], inputs: DayInputs, settings: FundSettings
) -> Entry | None:
    """A full redemption takes the cash once all is sold and nothing is in doubt, and any that follows."""
    pending = inputs.pending
    if (pending.full_redemption or date.max) > ledger.day or ledger.shares:
        return None
    in_dispute = bool(pending.breaks)
    if inputs.statement:  # the broker may have paid out today, or not yet
        in_dispute = any(
            line.amount
            if line.symbol
            else min(abs(line.amount), abs(line.amount - ledger.cash)) > settings.cash_tolerance
            for line in inputs.statement
        )
    waiting = [each for each in open_orders if each.order.order_id not in pending.closed]
    amount = ledger.cash - fees_owed(ledger.unpaid)
    if amount <= 0 or waiting or pending.unsettled or pending.held_trades or in_dispute:
        return None
    payout = Entry(
        date=ledger.day,
        kind=EntryKind.FLOW,
        reference=f"payout {ledger.day}",
        reason=f"the proceeds of the full redemption of {pending.full_redemption}",
        cash=-amount,
    )
    ledger.post(payout)
    return payout


def _value(
    last: Valuation | None,
    ledger: Ledger,
    positions: Mapping[int, Position],
    view: MarketView,
    benchmark_id: int,
    basis: ReturnBasis,
) -> Valuation:
    nav = ledger.cash + ledger.accrued + sum(position.value for position in positions.values())
    flow = ledger.total(EntryKind.FLOW)
    income = ledger.total(*INCOME) if basis is ReturnBasis.PRICE else ZERO
    benchmark_price, benchmark_gain = _follow_benchmark(last, view, benchmark_id, basis)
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
        costs=_slippage(ledger, view) - ledger.total(EntryKind.COMMISSION, EntryKind.TRADING_FEES),
        management_fee=cents(-ledger.total(EntryKind.MANAGEMENT_FEE)),
        fund_growth=last.fund_growth * fund_gain if last else 1.0,
        benchmark_id=benchmark_id,
        benchmark_price=benchmark_price,
        benchmark_growth=last.benchmark_growth * benchmark_gain if last else 1.0,
        complete=view.is_complete(benchmark_id),
    )


def _slippage(ledger: Ledger, view: MarketView) -> Decimal:
    """What the day's trades cost beyond their value at the close."""
    slippage = ZERO
    for entry in ledger.entries:
        if entry.kind is EntryKind.TRADE and entry.security_id and (close := view.close(entry.security_id)):
            slippage -= entry.cash + cents(entry.shares * close)
    return slippage


def _follow_benchmark(
    last: Valuation | None, view: MarketView, benchmark_id: int, basis: ReturnBasis
) -> tuple[Decimal, float]:
    """Today's level and gross return. The benchmark may be a listed fund, with splits and dividends."""
    close = view.close(benchmark_id)
    before = (
        last.benchmark_price if last and last.benchmark_id == benchmark_id else view.close(benchmark_id, 1)
    )
    before = before or close
    if before is None:
        raise DataError(f"benchmark {view.symbol(benchmark_id)} has no level on {view.day}: load it")
    dividend = ZERO
    for action in view.actions:
        if action.security_id == benchmark_id and action.type is ActionType.SPLIT:
            before = price_after(action, before, view)
        elif action.security_id == benchmark_id and action.type in PAYOUTS:
            dividend += action.cash or ZERO
    price = close or before - dividend
    return price, float((price + (dividend if basis is ReturnBasis.TOTAL else 0)) / before)


def _track(books: Books) -> Tracking | None:
    if len(books.fund_growth) < 2:
        return None
    fund, benchmark = returns_of(np.array(books.fund_growth)), returns_of(np.array(books.benchmark_growth))
    return Tracking(
        fund_return=float(fund[-1]),
        benchmark_return=float(benchmark[-1]),
        metrics=measure_tracking(fund, benchmark, TRADING_DAYS_PER_YEAR),
    )
