"""Settings given on the command line as KEY=VALUE."""

import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from schemas.errors import SettingsError

_BY_SYMBOL = ("min_weights", "max_weights")
_SYMBOL_LISTS = ("exclude", "include", "must_hold", "do_not_trade", "symbols")


def apply_overrides(values: Mapping[str, Any], assignments: Iterable[str]) -> dict[str, Any]:
    """A copy of `values` with each assignment made. Dots in a key lead into tables; no value removes the key.

    A value is read as TOML, or else taken as text. Lists of symbols may also be written A,B,C.
    """
    merged = deepcopy(dict(values))
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise SettingsError(f"--set takes KEY=VALUE, as in holdings=40, but was given '{assignment}'")
        *tables, last = _path(key)
        table = merged
        for name in tables:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise SettingsError(f"--set {key}: {name} is a value, not a table")
        if not text:
            table.pop(last, None)
        else:
            table[last] = _symbols(text) if last in _SYMBOL_LISTS else _value(text)
    return merged


def _path(key: str) -> list[str]:
    """A symbol may itself hold a dot, as BRK.B does."""
    parts = key.split(".")
    for position, part in enumerate(parts[:-1], start=1):
        if part in _BY_SYMBOL:
            parts[position:] = [".".join(parts[position:])]
            break
    return [part.strip("\"'") for part in parts]


def _symbols(text: str) -> list[str]:
    """Not TOML, which would turn the ticker 1E5 into a number."""
    return [symbol for part in text.strip("[]").split(",") if (symbol := part.strip(" \"'"))]


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
