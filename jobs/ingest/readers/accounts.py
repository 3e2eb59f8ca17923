"""Reading the rows about a fund's account: fills, positions and flows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jobs.brokers.interactive_brokers import (
    FLEX_BUST,
    FLEX_HEADERS,
    FLEX_MARKS,
    POSITION_LEVELS,
    REPEATING_LEVELS,
    TRADE_LEVELS,
)
from jobs.ingest.readers.headers import simplify
from jobs.ingest.readers.layouts.kinds import names_side, side_of
from jobs.ingest.readers.layouts.table import listed
from jobs.ingest.readers.market import STATUSES
from jobs.ingest.readers.numbers import parse_numbers
from jobs.ingest.readers.rows import Rows
from jobs.text import counted
from schemas.inputs import Dialect, Status
from schemas.money import unit_of

_SIDES = {"BUY": "buy b bot bought purchase 1", "SELL": "sell s sld sold sale 2"}
_CASH = r"(?i)\b(?:cash|barmittel|money market|sweep|settlement fund|pending activity)\b"
_MOST_CHARGED = 0.05
"""An amount that is further off than this is in another unit, or is something else."""
_STATUSES = STATUSES | {
    "order_cancelled": "ordercancelled ordercanceled",
    "rejected": "rejected reject",
    "done_for_day": "doneforday donefortheday dfd",
    "expired": "expired lapsed",
}
_STILL_WORKING = (
    *("open", "working", "accepted", "submitted", "pending", "pendingnew", "pendingcancel", "pendingreplace"),
    *("cancelrejected", "replacerejected", "replaced"),
)


def read_fills(rows: Rows) -> None:
    _keep_one_level(rows, TRADE_LEVELS)
    rows.read_texts("fill_id", "trade_id", "replaces", "order_id", "new_order_id", "fund", "account")
    rows.read_texts(
        "isin", "currency", "commission_currency", "reason", "level_of_detail", "dated_by", "dialect"
    )
    rows.read_tickers("symbol")
    rows.read_dates("date")
    rows.read_numbers("shares", "price", "commission", "fees", "rebate", "filled", "fx_rate")
    rows.read_words("side", _SIDES)
    rows.read_words("status", _STATUSES)
    _add_up_fees(rows)
    values = rows.values
    values["status"] = values["status"].fillna(Status.NEW.value)
    flex = bool(FLEX_MARKS.intersection(map(simplify, rows.table.headers.values())))
    if flex:
        _read_flex(rows)
    if simplify(rows.table.headers.get("shares", "")).startswith("fill"):  # as in Filled Quantity
        values["filled"] = values["filled"].fillna(values["shares"].abs().where(~_is_trade(rows)))
    for name in ("shares", "price"):  # only a trade needs them, and other rows may give zeros
        values[name] = values[name].mask(~_is_trade(rows) & (values[name] == 0))
    _read_endings(rows)
    _read_activity(rows)
    if "side" in rows.cells or "order_id" not in rows.cells:
        _read_sides(rows)
    if flex or "side" in rows.cells or "order_id" not in rows.cells:
        _read_charges(rows, flex=flex)
    _check_net_amounts(rows)
    _refuse_orders(rows)


def _add_up_fees(rows: Rows) -> None:
    if others := [name for name in rows.cells.columns if name.startswith("fees_")]:
        rows.read_numbers(*others)
        rows.values["fees"] = rows.values[["fees", *others]].sum(axis="columns", min_count=1).round(8)
        rows.cells = rows.cells.drop(columns=others)  # a held row is kept with the sum
        headers = (rows.table.headers[name] for name in ("fees", *others))
        rows.notes.append(f"took the fees for the sum of {', '.join(headers)}")


def _read_activity(rows: Rows) -> None:
    """An account's history words its sides freely, and has dividends and transfers among its trades."""
    values = rows.values
    if values["side"].notna().any():
        values["side"] = values["side"].map(lambda text: side_of(text) or text, na_action="ignore")
    other = values["side"].notna() & ~values["side"].isin(_SIDES) & _is_trade(rows)
    other &= values[["fill_id", "order_id"]].isna().all(axis="columns") & ~rows.text("side").map(
        names_side
    ).astype(bool)
    untraded = (values[["shares", "price"]].fillna(0) == 0).any(axis="columns")
    other &= untraded | values["side"].str.contains("(?i)sweep", na=False)
    rows.skip(other, f"of other activity: {listed(values['side'][other].unique().tolist())}")


def _check_net_amounts(rows: Rows) -> None:
    """Money that the price and the charges do not explain is a charge in a column that was not read."""
    if "net_amount" not in rows.cells:
        return
    values = rows.values
    stated = pd.Series(parse_numbers(rows.cells.pop("net_amount"), rows.mark)).abs()
    gross = values["shares"] * values["price"]
    charges = values[["commission", "fees"]].sum(axis="columns") - values["rebate"].fillna(0)
    net = gross + charges.where(values["side"] != "SELL", -charges)
    gap = pd.concat([(stated - each).abs() for each in (gross, net)], axis="columns").min(axis="columns")
    # A price may be an average, shown to the cent.
    rounded = np.isclose(values["price"], values["price"].round(2), rtol=0, atol=1e-9)
    allowed = 0.02 + values["shares"] * np.where(rounded, 0.005, 0.0005)
    unexplained = (gap > allowed) & (gap < _MOST_CHARGED * gross) & values["side"].notna() & _is_trade(rows)
    rows.refuse(
        unexplained,
        lambda row: (
            f"the amount is {stated[row]:.2f}, but shares, price and charges make {net[row]:.2f}; "
            "if a column has "
            'the difference, name it "fees" under [columns] and load the file with --again'
        ),
    )


def _refuse_orders(rows: Rows) -> None:
    """A list of orders gives the quantity and price that were asked for, beside those that were got."""
    values = rows.values
    unnamed = _is_trade(rows) & values["fill_id"].isna()
    advice = "so the row may be an order and not a fill; name the fill's own column under [columns]"
    rows.refuse_cells(
        unnamed & (values["filled"] < values["shares"]), "filled", f"is less than the shares, {advice}"
    )
    if "average_price" in rows.cells:
        average = parse_numbers(rows.text("average_price"), rows.mark)
        differs = (values["price"] - average).abs() > 0.005
        rows.refuse_cells(unnamed & differs, "average_price", f"is not the price, {advice}")


def _read_flex(rows: Rows) -> None:
    """A Flex report has no status. A bust reverses its trade, and OrigTradeID marks a correction."""
    values = rows.values
    values["dialect"] = Dialect.FLEX.value
    for name in ("trade_id", "replaces"):
        ids = values[name].str.removesuffix(".0")  # a spreadsheet takes them for numbers
        values[name] = ids.mask(ids == "0")
    values["fill_id"] = values["fill_id"].fillna(values["trade_id"])
    values["level_of_detail"] = values["level_of_detail"].str.upper()
    bust = rows.text("side").str.contains(FLEX_BUST) | rows.text("trade_type").str.contains(FLEX_BUST)
    values.loc[(values["status"] == Status.NEW) & values["replaces"].notna(), "status"] = "corrected"
    values.loc[bust, "status"] = "cancelled"
    values.loc[bust, "shares"] *= -1
    values.loc[bust, ["fill_id", "trade_id"]] = None  # they are the bust's own, and name no trade


def _read_endings(rows: Rows) -> None:
    """Tell the rows about an order from those about a trade."""
    values, words = rows.values, rows.text("status").map(simplify)
    no_trade = values["order_id"].notna() & values[["fill_id", "replaces", "price"]].isna().all(
        axis="columns"
    )
    values.loc[no_trade & words.isin(("cancelled", "canceled")), "status"] = Status.ORDER_CANCELLED.value
    only_orders = not {"shares", "price"}.intersection(rows.cells)
    working = words.isin(_STILL_WORKING) | (only_orders & (values["status"] == Status.NEW) & (words != ""))
    rows.skip(working & no_trade & values["new_order_id"].isna(), "with neither a trade nor an ending")


def _read_sides(rows: Rows) -> None:
    """A list of trades may give the side by the sign of the quantity."""
    values = rows.values
    sold, bust = values["shares"] < 0, values["status"] == Status.CANCELLED
    rows.refuse_cells(sold & ~bust & (values["side"] == "BUY"), "shares", "is negative in a purchase")
    if (sold.any() or rows.table.layout.signed) and "side" not in rows.cells:
        values["side"] = sold.map({True: "SELL", False: "BUY"})
    values["shares"] = values["shares"].mask((values["side"] == "SELL") | bust, values["shares"].abs())


def _read_charges(rows: Rows, *, flex: bool) -> None:
    """Many reports show a charge as the money that left the account. What goes the other way is a rebate."""
    values, trades = rows.values, _is_trade(rows) & rows.good
    signed = simplify(rows.table.headers.get("commission", "")) == FLEX_HEADERS["commission"]
    for name in ("commission", "fees"):
        # A bust refunds its trade's charges, which go with the trade in any case.
        amounts = values[name].mask(values["status"] == Status.CANCELLED)
        above, below = (amounts[trades] > 0).sum(), (amounts[trades] < 0).sum()
        if below > above or (flex and below) or (signed and name == "commission"):
            amounts = 0 - amounts
        elif below == above:
            values[name] = amounts  # nothing says which are the charges, so the negative ones are refused
            continue
        rebates = (0 - amounts).where(amounts < 0)
        values[name], values["rebate"] = amounts.clip(lower=0), values["rebate"].add(rebates, fill_value=0)
        if not flex and (count := rebates[trades].count()):
            rows.notes.append(f"took {counted(count, 'amount')} of {name} with the rarer sign for a rebate")


def _is_trade(rows: Rows) -> pd.Series:
    return rows.values["status"].isin((Status.NEW, Status.CORRECTED))


def _keep_one_level(rows: Rows, usable: Sequence[str], *keys: pd.Series) -> None:
    """Of the levels of detail that a file gives for one security, keep the best."""
    if "level_of_detail" not in rows.table.headers:
        return
    levels = rows.text("level_of_detail").str.normalize("NFKC").str.upper()
    ranks = levels.map({level: rank for rank, level in enumerate(usable)})
    security = rows.text("symbol").where(rows.text("symbol") != "", rows.text("isin"))
    # However each is spelt: two spellings of one ticker must not let its shares count twice.
    names = [cells.map(simplify) for cells in (security, rows.text("account"), rows.text("fund"))]
    best = ranks.groupby([*names, *keys]).transform("min")
    repeats = (ranks > best) | (levels.isin(REPEATING_LEVELS) & ranks.notna().any())
    rows.skip(repeats, "giving the same shares at another level of detail")
    rows.refuse_cells(ranks.isna() & (levels != ""), "level_of_detail", f"is not {' or '.join(usable)}")


def read_positions(rows: Rows) -> None:
    rows.read_dates("date")
    _keep_one_level(rows, POSITION_LEVELS, rows.values["date"].astype("int64"))
    rows.read_texts("fund", "account", "isin", "currency")
    rows.read_tickers("symbol")
    rows.read_numbers("shares", "cash")
    _read_cash_rows(rows)


def _read_cash_rows(rows: Rows) -> None:
    """A broker lists cash among the positions, with a value and either no quantity or one worth as much."""
    values, symbols = rows.values, rows.text("symbol")
    ours = rows.listed.currencies | set(map(rows.settings.currency_of, rows.settings.funds.values()))
    ours.add(unit_of(rows.settings.market.currency))
    worth = pd.Series(parse_numbers(rows.text("market_value"), rows.mark))
    labels = symbols + " " + rows.text("name") + " " + rows.text("asset_class")
    cash = (labels.str.contains(_CASH) | symbols.isin(ours)) & values["cash"].isna() & worth.notna()
    cash &= (
        (values["shares"].fillna(0) == 0) & (worth != 0)
        | values["shares"].isna()
        | (values["shares"] == worth)
    )
    values.loc[cash, "cash"] = worth[cash]
    # A line that is named after its currency may be valued in another.
    by_name = symbols.isin(ours) & (cash | (values["shares"].isna() & values["cash"].notna()))
    converted = by_name & values["currency"].notna() & (values["currency"] != symbols)
    rows.refuse_cells(converted, "currency", "is not that of the line: give each balance in its own")
    values.loc[by_name, "currency"] = symbols[by_name]
    values.loc[cash, ["shares", "symbol", "isin"]] = np.nan
    rows.cells.loc[cash, rows.cells.columns.intersection(["shares", "symbol", "isin"])] = ""
    if cash.any():
        rows.notes.append(f"took the value for cash on line {listed(values['line'][cash].tolist())}")
    foreign = values["shares"].isna() & values["currency"].notna() & ~values["currency"].isin(ours)
    rows.refuse_cells(foreign, "currency", f"is not that of the books, {' or '.join(sorted(ours))}")


def read_flows(rows: Rows) -> None:
    rows.read_texts("fund", "account", "flow_id", "note", "currency")
    rows.read_dates("date")
    rows.read_numbers("amount")
