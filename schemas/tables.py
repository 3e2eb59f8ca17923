"""What a row of each kind of input must satisfy. The frames hold parsed values, with nulls for blanks."""

from collections.abc import Callable, Collection, Iterator

import pandas as pd
from pandera.errors import SchemaErrorReason, SchemaErrors
from pandera.pandas import Check, Column, DataFrameSchema

from schemas.arrays import Mask
from schemas.inputs import TRADE_STATUSES, Dialect, Fault, Kind, Status

DATE = "datetime64[s]"
LARGEST = 1e15
"""Floats hold every whole number below this, and every decimal of up to 15 digits."""

CASH_ACTIONS = ("dividend", "special_dividend", "return_of_capital", "delisting")
RATIO_ACTIONS = ("split", "bonus", "stock_dividend", "rights", "spinoff", "merger")
ACTION_TYPES = (*RATIO_ACTIONS, *CASH_ACTIONS, "rename")


def _value(message: str, test: Callable[[pd.Series], pd.Series]) -> Check:
    return Check(test, error=message, n_failure_cases=1)


def _row(message: str, test: Callable[[pd.DataFrame], pd.Series], fault: Fault = Fault.INVALID) -> Check:
    return Check(test, error=message, name=fault, ignore_na=False, n_failure_cases=1)


def _is_isin(text: str) -> bool:
    if not (len(text) == 12 and text.isascii() and text.isalnum() and text[:2].isalpha()):
        return False
    digits = [int(digit) for digit in "".join(str(int(letter, 36)) for letter in text)][::-1]
    return (sum(digits[::2]) + sum(sum(divmod(2 * digit, 10)) for digit in digits[1::2])) % 10 == 0


def _is_ticker(symbols: pd.Series) -> pd.Series:
    distinct = pd.Series(symbols.unique(), dtype="str")
    return ~symbols.isin(distinct[~distinct.str.fullmatch('[^\x00-\x1f\x7f"]{1,40}')])


_POSITIVE = _value("must be above zero", lambda values: values > 0)
_NOT_NEGATIVE = _value("must not be negative", lambda values: values >= 0)
_FINITE = _value("is too large", lambda values: values.abs() < LARGEST)
_WHOLE = _value("must be a whole number", lambda values: values == values.round())
_PRICE = (
    _POSITIVE,
    _value("is too small or too large to be a price", lambda values: values.between(1e-8, 1e12)),
)


def _number(*checks: Check, required: bool = False) -> Column:
    return Column(float, [*checks, _FINITE], nullable=not required)


def _date(*, required: bool = False) -> Column:
    check = _value("is not between 1900 and 2199", lambda days: days.between("1900-01-01", "2199-12-31"))
    return Column(DATE, check, nullable=not required)


def _ticker(*, required: bool = False) -> Column:
    check = _value("is not a ticker: it has a quote, a control character or over 40 characters", _is_ticker)
    return Column(checks=check, nullable=not required)


def _text() -> Column:
    return Column(
        checks=_value("is over 500 characters", lambda texts: texts.str.len() <= 500), nullable=True
    )


def _choice(choices: Collection[str], *, required: bool = False) -> Column:
    check = _value(f"must be one of {', '.join(choices)}", lambda words: words.isin(choices))
    return Column(checks=check, nullable=not required)


def _currency(*, required: bool = False) -> Column:
    check = _value("is not a currency's code, such as EUR", lambda codes: codes.str.fullmatch("[A-Z]{3}"))
    return Column(checks=check, nullable=not required)


def _isin() -> Column:
    check = _value("is not a valid ISIN", lambda codes: codes.map(_is_isin, na_action="ignore").astype(bool))
    return Column(checks=check, nullable=True)


def _needs(column: str, types: Collection[str]) -> Callable[[pd.DataFrame], pd.Series]:
    return lambda rows: rows[column].notna() | ~rows["type"].isin(types) | (rows["status"] == "cancelled")


def _traded(column: str) -> Callable[[pd.DataFrame], pd.Series]:
    return lambda rows: rows[column].notna() | ~rows["status"].isin((Status.NEW, Status.CORRECTED))


SCHEMAS = {
    Kind.PRICES: DataFrameSchema(
        {
            "date": _date(required=True),
            "symbol": _ticker(required=True),
            "close": _number(*_PRICE, required=True),
            "volume": _number(_NOT_NEGATIVE),
            "bid": _number(*_PRICE),
            "ask": _number(*_PRICE),
        },
        checks=_row(
            "the bid is above the ask", lambda rows: ~(rows["bid"] > rows["ask"]), Fault.CROSSED_QUOTE
        ),
    ),
    Kind.ACTIONS: DataFrameSchema(
        {
            "date": _date(required=True),
            "symbol": _ticker(required=True),
            "type": _choice(ACTION_TYPES, required=True),
            "ratio": Column(nullable=True),
            "cash": _number(_NOT_NEGATIVE),
            "currency": _text(),
            "new_symbol": _ticker(),
            "pay_date": _date(),
            "status": _choice(("new", "corrected", "cancelled")),
        },
        checks=[
            _row("value is missing: give the new shares per old", _needs("ratio", RATIO_ACTIONS)),
            _row("value is missing: give the cash per share", _needs("cash", CASH_ACTIONS)),
            _row("cash is missing: give the price of a new share", _needs("cash", ("rights",))),
            _row("new_symbol is missing", _needs("new_symbol", ("spinoff", "merger", "rename"))),
            _row("pay_date is before the ex-date", lambda rows: ~(rows["pay_date"] < rows["date"])),
            _row(
                "new_symbol is the same as symbol: give the ticker that the other company had before",
                lambda rows: (
                    (rows["new_symbol"] != rows["symbol"]) | ~rows["type"].isin(("spinoff", "merger"))
                ),
            ),
        ],
    ),
    Kind.SECURITIES: DataFrameSchema(
        {
            "symbol": _ticker(required=True),
            "name": _text(),
            "sector": _text(),
            "isin": _isin(),
            "lot_size": _number(_POSITIVE, _WHOLE, _value("is too large", lambda lots: lots <= 1e9)),
            "issuer": _text(),
            "exchange": _text(),
            "currency": _currency(),
            "broker_symbol": _ticker(),
            "tick_table": _text(),
            "date": _date(),
        }
    ),
    Kind.MEMBERS: DataFrameSchema(
        {
            "benchmark": _ticker(required=True),
            "symbol": _ticker(required=True),
            "start_date": _date(required=True),
            "end_date": _date(),
            "announced": _date(),
            "end_announced": _date(),
            "change": _choice(("added", "removed")),
        },
        checks=_row("end_date is before start_date", lambda rows: ~(rows["end_date"] < rows["start_date"])),
    ),
    Kind.WEIGHTS: DataFrameSchema(
        {
            "benchmark": _ticker(required=True),
            "date": _date(required=True),
            "symbol": _ticker(required=True),
            "weight": _number(
                _NOT_NEGATIVE, _value("is above 100%", lambda weights: weights <= 1), required=True
            ),
        }
    ),
    Kind.HOLDINGS: DataFrameSchema(
        {
            "date": _date(),
            "symbol": _ticker(required=True),
            "weight": _number(required=True),
            "name": _text(),
            "sector": _text(),
            "isin": _isin(),
        }
    ),
    Kind.FILLS: DataFrameSchema(
        {
            "fill_id": _text(),
            "order_id": _text(),
            "date": _date(required=True),
            "fund": _text(),
            "symbol": _ticker(),
            "isin": _isin(),
            "side": _choice(("BUY", "SELL")),
            "shares": _number(_POSITIVE, _WHOLE),
            "price": _number(*_PRICE),
            "commission": _number(_NOT_NEGATIVE),
            "fees": _number(_NOT_NEGATIVE),
            "currency": _text(),
            "commission_currency": _currency(),
            "fx_rate": _number(*_PRICE),
            "status": _choice(tuple(map(str, Status))),
            "replaces": _text(),
            "account": _text(),
            "rebate": _number(_NOT_NEGATIVE),
            "filled": _number(_NOT_NEGATIVE, _WHOLE),
            "reason": _text(),
            "trade_id": _text(),
            "new_order_id": _text(),
            "level_of_detail": _text(),
            "dated_by": _choice(("report",)),
            "dialect": _choice(tuple(map(str, Dialect))),
        },
        checks=[
            _row("shares is missing", _traded("shares")),
            _row("price is missing", _traded("price")),
            _row(
                "a row about an order needs its order_id",
                lambda rows: rows["order_id"].notna() | rows["status"].isin(TRADE_STATUSES),
            ),
            _row(
                "the row is about an order, yet has shares and a price: give its fill a row of its own",
                lambda rows: (
                    rows["shares"].isna() | rows["price"].isna() | rows["status"].isin(TRADE_STATUSES)
                ),
            ),
            _row(
                "the row names no order, symbol or ISIN",
                lambda rows: rows[["order_id", "symbol", "isin", "replaces"]].notna().any(axis="columns"),
            ),
            _row(
                "the row has neither an order_id nor a side",
                lambda rows: rows[["order_id", "side", "replaces"]].notna().any(axis="columns"),
            ),
        ],
    ),
    Kind.POSITIONS: DataFrameSchema(
        {
            "fund": _text(),
            "date": _date(),
            "symbol": _ticker(),
            "isin": _isin(),
            "shares": _number(_WHOLE),
            "cash": _number(),
            "currency": _text(),
            "account": _text(),
        },
        checks=[
            _row(
                "the row has neither shares nor cash",
                lambda rows: rows["shares"].notna() | rows["cash"].notna(),
            ),
            _row(
                "the row has shares but no symbol or ISIN",
                lambda rows: rows["shares"].isna() | rows["symbol"].notna() | rows["isin"].notna(),
            ),
        ],
    ),
    Kind.FLOWS: DataFrameSchema(
        {
            "fund": _text(),
            "date": _date(required=True),
            "amount": _number(_value("must not be zero", lambda amounts: amounts != 0), required=True),
            "flow_id": _text(),
            "note": _text(),
            "account": _text(),
            "currency": _text(),
        }
    ),
    Kind.RATES: DataFrameSchema(
        {
            "date": _date(required=True),
            "base": _currency(required=True),
            "quote": _currency(required=True),
            "rate": _number(
                _POSITIVE, _value("is too small or too large", lambda r: r.between(1e-8, 1e8)), required=True
            ),
        },
        checks=_row("base and quote are the same currency", lambda rows: rows["base"] != rows["quote"]),
    ),
}

KEYS = {
    Kind.PRICES: ["date", "symbol"],
    Kind.ACTIONS: ["date", "symbol", "type"],
    Kind.SECURITIES: ["symbol"],
    Kind.MEMBERS: ["benchmark", "symbol", "start_date"],
    Kind.WEIGHTS: ["benchmark", "date", "symbol"],
    Kind.HOLDINGS: ["date", "symbol"],
    Kind.RATES: ["date", "base", "quote"],
}
"""The columns that identify a row. A broker's rows have none: two equal trades may both be real."""


def failures(kind: Kind, rows: pd.DataFrame) -> Iterator[tuple[Mask, Fault, str | None, str]]:
    """Each failed check as (rows that fail it, fault, column if it concerns one, message)."""
    schema = SCHEMAS[kind]
    try:
        schema.validate(rows[list(schema.columns)], lazy=True, inplace=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            if error.reason_code == SchemaErrorReason.SERIES_CONTAINS_NULLS:
                yield (
                    rows[error.schema.name].isna().to_numpy(),
                    Fault.INVALID,
                    error.schema.name,
                    "is missing",
                )
                continue
            if not isinstance(error.check_output, pd.Series):
                raise  # a wrong type or a missing column is a fault of the reader, not of a row
            failed = ~error.check_output.reindex(rows.index, fill_value=True).to_numpy(dtype=bool)
            if isinstance(error.schema, Column):
                yield failed, Fault.INVALID, error.schema.name, str(error.check.error)
            else:
                yield failed, Fault(str(error.check.name)), None, str(error.check.error)
