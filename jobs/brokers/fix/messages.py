"""Finding the messages in a log, checking their frames, and reading their fields."""

import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise

import simplefix
from simplefix.errors import ParsingError

from schemas.orders import Side

SOH = b"\x01"
SIDES = {"1": Side.BUY, "2": Side.SELL}
ISIN_SOURCE = "4"

DELIMITER = rb"(?:\x01|\||\^A)"
HEADER = re.compile(rb"8=FIXT?\.\d\.\d(" + DELIMITER + rb")")
TRAILER = re.compile(DELIMITER + rb"10=(\d{3})(?!\d)")
REPORT_FIELD = re.compile(DELIMITER + rb"(?:35=8|150=\w|32=\d)")
NUMBER = re.compile(r"-?(\d+(\.\d*)?|\.\d+)", re.ASCII)


class Message:
    """One whole message. A ValueError, from here or from any field, says what is wrong with it."""

    def __init__(self, text: bytes) -> None:
        self._values: dict[int, list[str]] = {}
        for tag, value in _parse(text):
            if value:
                self._values.setdefault(int(tag), []).append(value.decode(errors="replace"))

    def texts(self, tag: int) -> list[str]:
        return self._values.get(tag, [])

    def text(self, tag: int) -> str | None:
        if len(set(self.texts(tag))) > 1:
            raise ValueError(f"the FIX message gives tag {tag} more than once, with different values")
        return next(iter(self.texts(tag)), None)

    def required(self, tag: int, name: str) -> str:
        if (text := self.text(tag)) is None:
            raise ValueError(f"the execution report has no {name} ({tag})")
        return text

    def number(self, tag: int, name: str) -> Decimal:
        return number(self.required(tag, name), f"{name} ({tag})")


def number(text: str, field: str) -> Decimal:
    if not NUMBER.fullmatch(text) or abs(Decimal(text)) >= 10**9:
        raise ValueError(f"{field} must be a number below a billion, not {text!r}")
    return Decimal(text)


def salvage(text: bytes, tag: int) -> str | None:
    """What a field of a damaged message seems to say."""
    found = re.search(DELIMITER + rb"%d=([ -~]{1,64}?)" % tag + DELIMITER, text)
    return found[1].decode() if found else None


def pieces(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Cut a log before each header and after each trailer. Yields the pieces that hold fields, by line."""
    cuts = {header.start() for header in HEADER.finditer(content)}
    cuts |= {trailer.end() for trailer in TRAILER.finditer(content)}
    line = 1
    for start, end in pairwise(sorted({0, *cuts, len(content)})):
        text = content[start:end]
        if first := HEADER.match(text) or REPORT_FIELD.search(text):
            yield line + text.count(b"\n", 0, first.start()), text
        line += text.count(b"\n")


def _parse(text: bytes) -> simplefix.FixMessage:
    header, trailer = HEADER.match(text), TRAILER.search(text)
    if header is None:
        raise ValueError("the FIX message has lost its beginning: it has no BeginString (8)")
    if trailer is None:
        raise ValueError("the FIX message is cut short: it has no CheckSum (10)")
    delimiter = header[1]
    written = text[: trailer.start(1) - len(b"10=")]
    # A bar that no tag follows is part of a value.
    sent = re.sub(re.escape(delimiter) + rb"(?=\d+=|\Z)", SOH, written)
    if int(trailer[1]) not in (sum(sent) % 256, sum(written) % 256):
        raise ValueError(
            f"the FIX CheckSum (10) is {trailer[1].decode()}, but the message sums to {sum(sent) % 256:03}"
        )
    _, length, body = [*sent.split(SOH, 2), b""][:3]
    if not re.fullmatch(rb"9=0*%d" % len(body), length):
        raise ValueError(f"the FIX BodyLength (9) does not match the {len(body)} bytes of the message")
    parser = simplefix.FixParser(allow_empty_values=True)
    parser.append_buffer(sent + b"10=" + trailer[1] + SOH)
    try:
        message = parser.get_message()
    except (ParsingError, ValueError):
        message = None
    if message is None:
        raise ValueError("the FIX message is not a list of tag=value fields")
    return message
