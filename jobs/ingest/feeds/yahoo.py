"""Yahoo, through yfinance: and its units of currency."""

from datetime import date
from fractions import Fraction

from jobs.ingest.feeds.pacing import PassingError, UnknownTickerError, UnusableTickerError
from schemas.errors import DeliveryError
from schemas.money import in_major, major, unit_of
from schemas.settings.sources import FeedSettings

_AMOUNTS = ["Open", "High", "Low", "Close", "Adj Close", "Dividends", "Capital Gains"]


def fetch_yahoo(feed: FeedSettings, currency: str, symbol: str, start: date, _end: date) -> bytes:
    """Yahoo adjusts for every split up to now, so the request must reach the present to undo that."""
    try:
        import yfinance
        from yfinance import exceptions
    except ImportError:
        raise DeliveryError("a yahoo feed needs yfinance; install trackline with its yahoo extra") from None

    yfinance.config.debug.hide_exceptions = False
    try:
        ticker = yfinance.Ticker(symbol)
        table = ticker.history(
            start=start.isoformat(), auto_adjust=False, actions=True, timeout=feed.timeout_seconds
        )
        if table.empty:
            return b""
        # An index is in points. The metadata came with the prices, and costs no request.
        quoted_in = currency if symbol.startswith("^") else ticker.history_metadata.get("currency")
    except exceptions.YFPricesMissingError:
        return b""
    except exceptions.YFTickerMissingError:
        raise UnknownTickerError("not found") from None
    except exceptions.YFRateLimitError:
        raise PassingError("Yahoo's rate limit was reached", limited=True) from None
    except Exception as error:  # yfinance passes on whatever its HTTP client and its parsing raise
        if getattr(getattr(error, "response", None), "status_code", None) == 404:
            raise UnknownTickerError("not found") from None
        raise PassingError(f"the request failed ({type(error).__name__})") from None
    if (scale := _scale(quoted_in, currency)) != 1:
        table = table.assign(
            **{name: table[name] * scale.numerator / scale.denominator for name in _AMOUNTS if name in table}
        )
    return str(table.to_csv()).encode()


def _scale(quoted_in: str | None, currency: str) -> Fraction:
    """What one unit of a quote is in the unit of the security's listing."""
    if not quoted_in:
        raise UnusableTickerError("Yahoo names no currency for it; load its prices from a file")
    theirs, ours = unit_of(quoted_in), unit_of(currency)
    if major(theirs) == major(ours):
        return Fraction(in_major(theirs) / in_major(ours))
    raise UnusableTickerError(
        f"Yahoo quotes it in {quoted_in}, and its listing is in {currency}; check the ticker's suffix, "
        "or give its currency in a securities file"
    )
