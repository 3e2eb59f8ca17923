"""Keeping passwords and tokens out of everything that is shown, logged or stored."""

import os
import re
from collections.abc import Iterator
from urllib.parse import unquote

MASK = "***"

_SECRET_NAME = r"(?:password|passwd|secret|token|api[_-]?key|access[_-]?key|signature|crumb)"
_PATTERNS = (
    re.compile(r"(://[^\s:/@]*:)\S+(?=@)"),
    re.compile(rf"({_SECRET_NAME}=)(?:'[^']*'|[^\s&'\"]+)", re.IGNORECASE),
    re.compile(r"([?&](?:key|sig|auth)=)[^\s&'\"]+", re.IGNORECASE),
    re.compile(r"(\bBearer )[\w.~+/=-]{8,}"),
)
_SECRET_VARIABLE = re.compile(r"PGPASSWORD|TRACKLINE_\w*(?:PASSWORD|TOKEN|KEY|WEBHOOK_URL|HEARTBEAT_URL)")
# Masking a shorter value would shred ordinary words, and show what it is by doing so.
_SHORTEST = 6

_known: set[str] = set()


def conceal(secret: str) -> None:
    """Have `redact` mask this value from now on, wherever it appears."""
    if len(secret) >= _SHORTEST:
        _known.update((secret, unquote(secret)))


def conceal_environment() -> None:
    for value in _environment_secrets():
        conceal(value)


def _environment_secrets() -> Iterator[str]:
    return (value for name, value in os.environ.items() if _SECRET_VARIABLE.fullmatch(name))


def redact(text: str) -> str:
    """Mask the values given to `conceal`, and whatever stands where a URL or header keeps a secret."""
    for secret in sorted(_known, key=len, reverse=True):
        text = text.replace(secret, MASK)
    if "=" in text or "://" in text or "Bearer" in text:
        for pattern in _PATTERNS:
            text = pattern.sub(rf"\1{MASK}", text)
    return text
