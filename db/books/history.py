"""A live fund's history."""

from collections.abc import Iterable
from dataclasses import fields
from datetime import date
from typing import Any

import numpy as np
from sqlalchemy import Connection, Double, LargeBinary, cast, func, literal, select
from sqlalchemy.dialects.postgresql import aggregate_order_by

from db.books.funds import FundRow
from db.books.rebalances import read_rebalance
from db.books.rows import FUND, Finder, insert_records
from db.books.state import read_positions, read_valuation
from db.tables.books import predictions, valuations
from db.tables.orders import orders, rebalances
from schemas.track_record import Decision, History, Prediction, Series

_NUMBERS = [field.name for field in fields(Series)[1:-1]]
_in_order = valuations.c.date
# Packed as bytes, years of a column arrive in the time that a few rows would take.
_SERIES = select(
    func.sum(valuations.c.costs),
    func.array_agg(aggregate_order_by(valuations.c.date, _in_order)),
    func.array_agg(aggregate_order_by(valuations.c.complete, _in_order)),
    *(
        func.string_agg(
            func.float8send(cast(valuations.c[name], Double)),
            aggregate_order_by(literal(b"", LargeBinary), _in_order),
        )
        for name in _NUMBERS
    ),
).where(valuations.c.fund_id == FUND)
_PREDICTIONS = select(
    *(
        func.array_agg(aggregate_order_by(predictions.c[field.name], predictions.c.date))
        for field in fields(Prediction)
    )
).where(predictions.c.fund_id == FUND)
_LAST_ORDERS = select(func.max(orders.c.date)).where(orders.c.fund_id == FUND)
_decisions = Finder(rebalances, Decision, rebalances.c.fund_id == FUND)


def read_history(connection: Connection, fund: FundRow, last_day: date) -> History:
    costs, days, complete, *packed = connection.execute(_SERIES, {"fund": fund.id}).one()
    numbers: dict[str, Any] = {
        name: np.frombuffer(column, ">f8").astype(float)
        for name, column in zip(_NUMBERS, packed, strict=True)
    }
    ordered = connection.scalar(_LAST_ORDERS, {"fund": fund.id})
    predicted = connection.execute(_PREDICTIONS, {"fund": fund.id}).one()
    return History(
        fund=fund.name,
        series=Series(date=tuple(days), complete=np.array(complete), **numbers),
        decisions=tuple(_decisions(connection, fund=fund.id)),
        nav=read_valuation(connection, fund, last_day).nav,
        costs=costs,
        positions=tuple(read_positions(connection, fund, last_day)),
        latest=read_rebalance(connection, fund, ordered, cancelled=False) if ordered else None,
        predictions=tuple(
            Prediction(date=day, tracking_error=error, low=low, high=high)
            for day, error, low, high in zip(*(column or () for column in predicted), strict=True)
        ),
    )


def store_predictions(connection: Connection, fund: FundRow, made: Iterable[Prediction | None]) -> None:
    insert_records(connection, predictions, filter(None, made), fund_id=fund.id)


def forget_predictions(connection: Connection, fund: FundRow, since: date) -> None:
    connection.execute(
        predictions.delete().where(predictions.c.fund_id == fund.id, predictions.c.date >= since)
    )
