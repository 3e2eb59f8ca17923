"""A small simulated index of London, Frankfurt and Tokyo, in dollars, with the rates that convert it."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from service.market.calendar import trading_calendar

BENCHMARK = "SIMW"
FIRST, LAST = date(2022, 6, 1), date(2024, 1, 4)
NAMES_EACH = 8
EXCHANGES = {
    # The prefix of its tickers, the unit of its quotes, a usual price, and the lot.
    "XLON": ("LON", "GBX", 900, 1),
    "XETR": ("FRA", "EUR", 60, 1),
    "XTKS": ("TOK", "JPY", 2500, 100),
}
PER_EURO = {"USD": 1.07, "GBP": 0.86, "JPY": 145.0}


def write_abroad(folder: Path, seed: int = 11) -> None:
    """Write securities, members, rates and prices. The index carries a close over its exchange's holiday."""
    random, days = np.random.default_rng(seed), pd.bdate_range(FIRST, LAST, name="date")
    walks = np.exp(random.normal(0, 0.004, (len(days), len(PER_EURO))).cumsum(axis=0))
    rates = (pd.DataFrame(walks, days, list(PER_EURO)) * PER_EURO).round(4)
    per_euro = rates.assign(EUR=1.0, GBX=100 * rates["GBP"])
    world = random.normal(0.0003, 0.007, (len(days), 1))
    listings, closes, in_dollars = [], [], []
    for code, (prefix, unit, usual, lot) in EXCHANGES.items():
        symbols = [f"{prefix}{number}" for number in range(1, NAMES_EACH + 1)]
        listings += [(symbol, f"Simulated {symbol}", code, unit, lot) for symbol in symbols]
        returns = (
            world + random.normal(0, 0.005, world.shape) + random.normal(0, 0.008, (len(days), NAMES_EACH))
        )
        levels = usual * random.uniform(0.5, 2, NAMES_EACH) * np.exp(returns.cumsum(axis=0))
        sessions = pd.DatetimeIndex(trading_calendar(code, FIRST, LAST).between(FIRST, LAST), name="date")
        closes.append(pd.DataFrame(levels, days, symbols).loc[sessions].round(2))
        in_dollars.append(closes[-1].reindex(days).ffill().mul(per_euro["USD"] / per_euro[unit], axis=0))
    values = pd.concat(in_dollars, axis=1)
    weights = random.dirichlet(np.full(values.shape[1], 4.0))
    level = (1000 * (values / values.iloc[0]) @ weights).round(4).rename(BENCHMARK)
    traded = trading_calendar("XNYS", FIRST, LAST).between(FIRST, LAST)

    securities = pd.DataFrame(listings, columns=["symbol", "name", "exchange", "currency", "lot_size"])
    prices = pd.concat([*closes, level[pd.DatetimeIndex(traded, name="date")]], axis=1, sort=True)
    tables = {
        "securities": securities,
        "members": securities[["symbol"]].assign(benchmark=BENCHMARK, start_date=FIRST),
        "rates": rates.melt(var_name="quote", value_name="rate", ignore_index=False)
        .reset_index()
        .assign(base="EUR"),
        "closes": prices.melt(var_name="symbol", value_name="close", ignore_index=False)
        .dropna()
        .reset_index(),
    }
    for kind, table in tables.items():
        table.to_csv(folder / f"world-{kind}.csv", index=False, lineterminator="\n")
