"""Stored market data as the engine takes it."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, func, select, text

from db.mandates.attributes import read_attributes
from db.market.actions import APPLIED, IS_SPLIT, as_action, combined, disputed_securities, ratio_of
from db.market.history import held_levels, read_prices
from db.market.listings import read_listed
from db.market.members import held_listings, list_totals, usual_total
from db.market.rates import read_rates
from db.market.securities import Directory, read_directory
from db.tables.market import actions, labels, loads, members, prices, securities, tickers, weights
from schemas.arrays import Matrix
from schemas.closes import FLAGS
from schemas.inputs import Basis, Flag
from schemas.listings import NEW_YORK, Listing
from schemas.market import Action, ActionType, MarketData, Membership, PublishedWeights, Security
from schemas.money import ticks

_UNUSED = [FLAGS.index(flag) for flag in (Flag.HELD, Flag.REJECTED)]
_DOUBTED = [FLAGS.index(flag) for flag in (Flag.HELD, Flag.SUSPECT, Flag.REJECTED)]


def price_span(connection: Connection) -> tuple[date, date] | None:
    """The first and last day on which any close is stored."""
    first, last = connection.execute(select(func.min(prices.c.date), func.max(prices.c.date))).one()
    return (first, last) if first else None


def read_market(
    connection: Connection,
    days: Sequence[date],
    benchmarks: Collection[str],
    spellings: Mapping[str, str] | None = None,
    attributes: Collection[str] = (),
    listing: Listing = NEW_YORK,
) -> MarketData:
    """Every security over consecutive trading days, in an order that does not depend on how it was loaded.

    `spellings` are those of input.symbols, for members that were stored before their spelling was given.
    """
    while True:
        # Each statement sees the loads committed before it began, so one that lands in between means a retry.
        seen = connection.scalar(select(func.max(loads.c.id)))
        try:
            market = _read(connection, days, benchmarks, spellings or {})
            listed = read_listed(connection, listing)
            market = replace(
                market,
                securities=tuple(
                    replace(each, listings=own) if (own := listed.securities.get(each.id)) else each
                    for each in market.securities
                ),
                attributes=read_attributes(connection, attributes, days[-1]),
                listing=listing,
                rates=read_rates(connection, days[0], days[-1]) if listed.rated else (),
            )
        except LookupError:
            if connection.scalar(select(func.max(loads.c.id))) == seen:
                raise
        else:
            if connection.scalar(select(func.max(loads.c.id))) == seen:
                return market


def _read(
    connection: Connection, days: Sequence[date], benchmarks: Collection[str], spellings: Mapping[str, str]
) -> MarketData:
    directory = read_directory(connection)
    label_rows = connection.execute(select(labels).order_by(labels.c.start_date)).all()
    listed = _securities(connection, label_rows)
    column_of = np.zeros(max((security.id for security in listed), default=0) + 1, dtype=np.intp)
    column_of[[security.id for security in listed]] = np.arange(len(listed))

    ordinals = np.array([day.toordinal() for day in days])
    stored = read_prices(connection, days[0], days[-1])
    stored = stored[np.isin(stored["day"], ordinals)]
    cell = np.searchsorted(ordinals, stored["day"]) * len(listed) + column_of[directory.securities_of(stored)]
    used = ~np.isin(stored["flag"], _UNUSED)

    def matrix(name: str) -> Matrix:
        values = np.full((len(days), len(listed)), np.nan)
        values.flat[cell[used]] = stored[name][used]
        return values

    def if_given(name: str) -> Matrix | None:
        return None if np.isnan(stored[name]).all() else matrix(name)

    suspect = np.zeros((len(days), len(listed)), dtype=bool)
    suspect.flat[cell[np.isin(stored["flag"], _DOUBTED)]] = True
    # No news does not settle a level that is in doubt: only the next close does, or the security's end.
    quoted = np.zeros_like(suspect)
    quoted.flat[cell] = True
    for security_id, day in held_levels(connection, days[0], days[-1]):
        column = column_of[security_id]
        span = slice(bisect_right(days, day), bisect_left(days, listed[column].retired_on or date.max))
        suspect[span, column] |= ~np.logical_or.accumulate(quoted[span, column])
    respelt = _respelt(connection, spellings)

    wanted = tickers.c.key.in_([symbol.upper() for symbol in benchmarks])
    indices = (
        tickers.c.id.in_(select(members.c.benchmark_id))
        | select(weights).where(weights.c.benchmark_id == tickers.c.id).exists()
    )
    index_tickers = set(connection.scalars(select(tickers.c.id).where(wanted | indices)))
    return MarketData(
        days=tuple(days),
        securities=listed,
        close=matrix("close"),
        volume=if_given("volume"),
        bid=if_given("bid"),
        ask=if_given("ask"),
        suspect=suspect,
        actions=_actions(connection, days, {security.id: column for column, security in enumerate(listed)}),
        disputed=disputed_securities(connection, days[-1]),
        memberships=tuple(_memberships(connection, label_rows, respelt)),
        held_listings=held_listings(connection, days[-1]),
        weights=tuple(_weights(connection, days, directory, respelt)),
        benchmark_ids=frozenset(row.security_id for row in label_rows if row.ticker_id in index_tickers),
    )


def _respelt(connection: Connection, spellings: Mapping[str, str]) -> dict[int, int]:
    """The tickers that were never priced and have another spelling, each with the ticker of that."""
    keys = {theirs.upper(): ours.upper() for theirs, ours in spellings.items()}
    query = select(tickers.c.key, tickers.c.id, tickers.c.last_priced).where(
        tickers.c.key.in_([*keys, *keys.values()])
    )
    known = {row.key: row for row in connection.execute(query)} if keys else {}
    return {
        known[theirs].id: known[ours].id
        for theirs, ours in keys.items()
        if theirs in known and ours in known and not known[theirs].last_priced
    }


def _securities(connection: Connection, label_rows: Sequence[Row[Any]]) -> tuple[Security, ...]:
    named = defaultdict(list)
    for row in label_rows:
        named[row.security_id].append((row.start_date, row.symbol))
    retired = {row.security_id: row.retired_on for row in label_rows}
    merged = (
        select(securities.c.id, tickers.c.symbol)
        .join_from(securities, tickers)
        .where(securities.c.successor_id.is_not(None))
    )
    for security_id, symbol in connection.execute(merged):
        named[security_id].append((date.min, symbol))
    details = {
        row.security_id: row for row in connection.execute(text("SELECT * FROM trackline.security_details"))
    }
    listed = [
        Security(
            id=key,
            labels=tuple(own),
            name=details[key].name,
            sector=details[key].sector,
            isin=details[key].isin,
            lot_size=details[key].lot_size,
            retired_on=retired.get(key),
        )
        for key, own in named.items()
    ]
    return tuple(sorted(listed, key=lambda security: security.labels[0][::-1]))


def _actions(
    connection: Connection, days: Sequence[date], column_of: Mapping[int, int]
) -> tuple[Action, ...]:
    query = (
        select(
            actions,
            func.trackline.security_on(actions.c.new_ticker_id, actions.c.date).label("into_id"),
            loads.c.basis,
        )
        .join(loads, loads.c.id == actions.c.source_load_id)
        .where(~actions.c.cancelled, actions.c.type != "rename")
    )
    absorbed = defaultdict(list)
    for row in connection.execute(query.where(actions.c.flag == Flag.ABSORBED, IS_SPLIT)):
        absorbed[row.security_id].append(row)

    found = []
    for row in connection.execute(
        query.where(APPLIED, actions.c.date.between(days[0], days[-1])).order_by(
            actions.c.date, actions.c.type
        )
    ):
        day = days[bisect_left(days, row.date)]  # the exchange may have closed without notice
        action = replace(
            as_action(row),
            date=day,
            cash=_in_units_of_the_closes(row, absorbed[row.security_id]),
            into_id=row.into_id,
            pay_date=max(row.pay_date, day) if row.pay_date else None,
        )
        found.append(action)

    for row in connection.execute(
        select(securities).where(securities.c.succeeded_on.between(days[0], days[-1]))
    ):
        day = days[bisect_left(days, row.succeeded_on)]
        merger = Action(
            date=day, security_id=row.id, type=ActionType.MERGER, ratio=Fraction(1), into_id=row.successor_id
        )
        found.append(merger)

    order = list(ActionType)
    return tuple(
        sorted(
            combined(found),
            key=lambda action: (
                action.date,
                order.index(action.type),
                column_of[action.security_id],
                column_of.get(action.into_id or 0, 0),
                action.currency or "",
            ),
        )
    )


def _in_units_of_the_closes(row: Row[Any], absorbed_splits: Sequence[Row[Any]]) -> Decimal | None:
    """Closes that are adjusted for a later split are per new share, so a dividend as declared must be too."""
    cash: Decimal | None = row.cash
    if cash is not None and row.basis == Basis.RAW:
        for split in absorbed_splits:
            if split.date > row.date:
                ratio = ratio_of(split) or Fraction(1)
                cash = ticks(cash * ratio.denominator / ratio.numerator)
    return cash


def _memberships(
    connection: Connection, label_rows: Sequence[Row[Any]], respelt: Mapping[int, int]
) -> Iterator[Membership]:
    """A membership follows a renamed security, and does not pass to the next issuer of a retired ticker."""
    by_ticker, first_start = defaultdict(list), dict[int, date]()
    for label in label_rows:
        by_ticker[label.ticker_id].append(label)
        first_start.setdefault(label.security_id, label.start_date)
    query = select(members).join(tickers, tickers.c.id == members.c.ticker_id)
    for row in connection.execute(query.order_by(tickers.c.key, members.c.start_date, members.c.end_date)):
        own, end = by_ticker[respelt.get(row.ticker_id, row.ticker_id)], row.end_date or date.max
        retired = False
        # What is announced during a membership can only be its end.
        of_end = row.announced is not None and row.announced >= row.start_date
        for label, following in zip(own, [*own[1:], None], strict=True):
            renamed_to = label.start_date != first_start[label.security_id]
            if following and (label.retired_on or following.start_date) <= row.start_date:
                continue
            start = row.start_date if label is own[0] or renamed_to else max(row.start_date, label.start_date)
            if start < end and (renamed_to or not retired) and (label is own[0] or label.start_date < end):
                for benchmark_id in {index.security_id for index in by_ticker[row.benchmark_id]}:
                    yield Membership(
                        benchmark_id=benchmark_id,
                        security_id=label.security_id,
                        start=start,
                        end=row.end_date,
                        announced=None if of_end else row.announced,
                        end_announced=row.end_announced or (row.announced if of_end else None),
                    )
            retired |= label.retired_on is not None


def _weights(
    connection: Connection, days: Sequence[date], directory: Directory, respelt: Mapping[int, int]
) -> Iterator[PublishedWeights]:
    query = text(
        """SELECT w.date, w.benchmark_id,
               array_agg(w.ticker_id ORDER BY t.key), array_agg(w.weight ORDER BY t.key)
           FROM trackline.tickers b
           JOIN trackline.weights w ON w.benchmark_id = b.id AND w.date <= :last AND w.date >= coalesce(
               (SELECT max(date) FROM trackline.weights WHERE benchmark_id = b.id AND date < :first), :first)
           JOIN trackline.tickers t ON t.id = w.ticker_id
           GROUP BY w.date, b.key, w.benchmark_id ORDER BY w.date, b.key"""
    )
    totals = cache(partial(list_totals, connection))
    for day, benchmark, ticker_ids, shares in connection.execute(query, {"first": days[0], "last": days[-1]}):
        asked = np.array([benchmark, *(respelt.get(each, each) for each in ticker_ids)], dtype=np.int64)
        benchmark_id, *ids = directory.lookup(asked, np.full(len(asked), day.toordinal())).tolist()
        yield PublishedWeights(
            benchmark_id=benchmark_id,
            date=day,
            weights=dict(zip(ids, shares, strict=True)),
            usual_total=usual_total(totals, benchmark, day, sum(shares)),
        )
