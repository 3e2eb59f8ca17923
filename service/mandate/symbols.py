"""The symbols in a strategy mean securities, and follow them through a change of ticker."""

from collections.abc import Collection, Iterable, Mapping
from datetime import date

from schemas.market import Security
from schemas.settings.fund import FundSettings


def follow_renames(
    settings: FundSettings, securities: Iterable[Security], since: Mapping[str, date], day: date
) -> tuple[FundSettings, tuple[str, ...]]:
    """The settings with each symbol as its security is called on `day`, and a note on each change.

    A symbol means the security that bore it on the day it entered the settings, which `since` gives.
    """
    strategy = settings.strategy
    written = strategy.symbols
    bearers: dict[str, list[tuple[date, Security]]] = {}
    for security in securities if written else ():
        for start, label in security.labels:
            if label.upper() in written:
                bearers.setdefault(label.upper(), []).append((start, security))
    renamed = {
        symbol: now
        for symbol, labels in bearers.items()
        if (now := _bearer(labels, since.get(symbol, settings.inception)).symbol_on(day)).upper() != symbol
    }
    if not renamed:
        return settings, ()

    notes = {}

    def follow(symbols: Collection[str]) -> list[str]:
        # Whoever lists both the old ticker and the new one knows of the change, and means two securities.
        listed = {symbol.upper() for symbol in symbols}
        moved = {old: new for old, new in renamed.items() if old in listed and _is_free(new, listed, renamed)}
        notes.update(moved)
        return [moved.get(symbol.upper(), symbol) for symbol in symbols]

    changes: dict[str, object] = {
        key: tuple(follow(getattr(strategy, key))) for key in ("exclude", "must_hold", "do_not_trade")
    }
    for key in ("min_weights", "max_weights"):
        weights = getattr(strategy, key)
        changes[key] = dict(zip(follow(weights), weights.values(), strict=True))
    changes["groups"] = {
        name: group.model_copy(update={"symbols": tuple(follow(group.symbols))})
        for name, group in strategy.groups.items()
    }
    return (
        settings.model_copy(update={"strategy": strategy.model_copy(update=changes)}),
        tuple(
            f"{old} in the settings is taken to mean {new}, its ticker now"
            for old, new in sorted(notes.items())
        ),
    )


def _bearer(labels: list[tuple[date, Security]], day: date) -> Security:
    """The last security to take the ticker by that day or, if none had, the first to take it later."""
    labels = sorted(labels, key=lambda label: (label[0], len(label[1].labels)))
    return next((security for start, security in reversed(labels) if start <= day), labels[0][1])


def _is_free(ticker: str, listed: Collection[str], renamed: Collection[str]) -> bool:
    return ticker.upper() not in listed or ticker.upper() in renamed
