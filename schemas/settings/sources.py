"""How market data is fetched, read and checked."""

from datetime import date
from string import Formatter
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.inputs import Basis
from schemas.settings.base import Section


class InputSettings(Section):
    """What a file cannot always say about itself, and how large it may be."""

    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    """How to read a date such as 01/02/2024; `auto` refuses a file that does not settle it."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark; `auto` refuses a file that does not settle it."""
    encoding: str | None = None
    """The code page of text that is not Unicode, such as cp1250; detected and reported if unset."""
    closes: Basis | None = None
    """Whether closes are `raw`, `split_adjusted` or `adjusted`; told from each file's layout if unset."""
    symbols: dict[str, str] = Field(default_factory=dict)
    """A vendor's tickers mapped to yours, such as `{ BRKB = "BRK.B" }`."""
    settle_seconds: float = Field(default=0.5, ge=0, le=600)
    """How long a file in the inbox must stay unchanged before it is read."""
    max_file_mb: int = Field(default=1024, gt=0)
    """The largest file or reply from a feed that is read."""
    max_unpacked_mb: int = Field(default=2048, gt=0)
    """The most that one file may unpack to."""
    max_columns: int = Field(default=50_000, gt=0)
    """The most columns that a table may have."""
    max_line_mb: int = Field(default=2, gt=0)
    """The longest line that a text file may have."""
    max_members: int = Field(default=20_000, gt=0)
    """The most files that an archive may hold, those in nested archives included, or sheets a workbook."""
    max_unpack_ratio: int = Field(default=200, gt=0)
    """How many times its own size a file may unpack to, once that is over 32 MB."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except LookupError:
            raise ValueError(f"'{name}' is not an encoding; give one such as cp1252 or shift_jis") from None
        return name


class CheckSettings(Section):
    """When a price is held back, and when a day has too few."""

    max_fall: float = Field(default=0.30, gt=0, lt=1)
    """A larger fall in a day is held back unless volume or the market bears it out."""
    max_rise: float = Field(default=0.40, gt=0)
    """The same for a rise."""
    confirm_days: int = Field(default=5, ge=1, le=250)
    """Closes after which an alert says that a level like a split or a unit change has lasted. It stays held
    back. At 1, any other jump is believed after one close rather than two."""
    stale_days: int = Field(default=5, ge=0, le=250)
    """Repeats of one close, in a market that moves, from which it is held back; 0 turns this off."""
    reuse_days: int = Field(default=90, ge=7, le=36_500)
    """Calendar days without a price after which a ticker is taken to name a new security."""
    rate_days: int = Field(default=4, ge=0, le=35)
    """Calendar days for which an exchange rate is carried. After that, what depends on it does not trade."""
    min_coverage: float = Field(default=0.8, ge=0, le=1)
    """The share of names that must have a price for a day to be traded on."""


class FeedSettings(Section):
    """A source of daily prices that every run asks for what is new."""

    provider: Literal["http", "tiingo", "yahoo"] = "http"
    """`http` for a URL template, `tiingo`, or `yahoo` (needs the yahoo extra)."""
    url: str | None = None
    """The address, with any of {symbol}, {start}, {end} and {token}; Tiingo has a default."""
    symbols: tuple[str, ...] | None = None
    """The tickers to ask for; if unset, the funds' benchmarks, their members, and what the funds hold."""
    start: date | None = None
    """The first day wanted for a ticker with no prices yet; if unset, two years back."""
    token_env: str | None = Field(default=None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    """The environment variable that holds the token; TIINGO_API_KEY for Tiingo if unset."""
    timeout_seconds: float = Field(default=30, gt=0)
    """The longest that one request may take."""
    retries: int = Field(default=3, ge=0, le=10)
    """Further attempts after a time-out, a rate limit or a fault of the server."""
    requests_per_minute: float = Field(default=120, gt=0)
    """The fastest that requests are sent."""
    final_after_minutes: float | None = Field(default=None, ge=15, le=1440)
    """How long after the close a day's prices are taken; if unset, 15, or for Tiingo 20:15 in New York."""

    @model_validator(mode="after")
    def _fits_provider(self) -> Self:
        if self.provider == "yahoo" and (self.url or self.token_env):
            raise ValueError("yahoo takes neither url nor token_env")
        if self.provider == "http" and not self.url:
            raise ValueError("an http feed needs a url")
        if self.url is None:
            return self
        if not self.url.startswith(("http://", "https://")):
            raise ValueError("url must start with http:// or https://")
        fields = {name for _, name, _, _ in Formatter().parse(self.url) if name is not None}
        if unknown := fields - {"symbol", "start", "end", "token"}:
            raise ValueError(
                f"url has {{{min(unknown)}}}; it may have {{symbol}}, {{start}}, {{end}} and {{token}}"
            )
        if "token" in fields and self.provider == "http" and not self.token_env:
            raise ValueError("url has {token}, so token_env must name the variable that holds it")
        if "symbol" not in fields and (self.symbols is not None or self.provider == "tiingo"):
            raise ValueError("url needs {symbol} to ask for one ticker at a time")
        return self
