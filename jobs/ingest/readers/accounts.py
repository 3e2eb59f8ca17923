"""Reading the rows about a fund's account: fills, positions and flows."""

from jobs.ingest.readers.market import STATUSES
from jobs.ingest.readers.rows import Rows

_SIDES = {"BUY": "buy b bot bought purchase 1", "SELL": "sell s sld sold sale 2"}


def read_fills(rows: Rows) -> None:
    rows.read_texts("fill_id", "order_id", "fund", "isin", "currency", "replaces")
    rows.read_tickers("symbol")
    rows.read_dates("date")
    rows.read_numbers("shares", "price", "commission", "fees")
    rows.read_words("side", _SIDES)
    rows.read_words("status", STATUSES)
    values = rows.values
    values["status"] = values["status"].fillna("new")
    for name in ("shares", "price"):  # a cancellation need not repeat the trade, and may give zeros for it
        values[name] = values[name].mask((values["status"] == "cancelled") & (values[name] == 0))
    sold = values["shares"] < 0
    if "side" in rows.cells or "order_id" not in rows.cells:
        # A list of trades may give the side by the sign of the quantity.
        rows.refuse_cells(sold & (values["side"] == "BUY"), "shares", "is negative in a purchase")
        if sold.any() and "side" not in rows.cells:
            values["side"] = sold.map({True: "SELL", False: "BUY"})
        values["shares"] = values["shares"].where(values["side"] != "SELL", values["shares"].abs())
    for name in ("commission", "fees"):
        # Statements show a charge as the money that left the account.
        if "side" in rows.cells or "order_id" not in rows.cells:
            values[name] = values[name] if (values[name] > 0).any() else values[name].abs()
    charged_in, traded_in = rows.text("commission_currency").str.upper(), values["currency"]
    identified = values[["order_id", "symbol", "isin"]].notna().any(axis="columns")
    foreign = (charged_in != "") & (charged_in != traded_in.fillna(rows.settings.market.currency.upper()))
    rows.refuse_cells(foreign & identified, "commission_currency", "is not the currency of the trade")


def read_positions(rows: Rows) -> None:
    rows.read_texts("fund", "isin")
    rows.read_tickers("symbol")
    rows.read_dates("date")
    rows.read_numbers("shares", "cash")


def read_flows(rows: Rows) -> None:
    rows.read_texts("fund", "flow_id", "note")
    rows.read_dates("date")
    rows.read_numbers("amount")
