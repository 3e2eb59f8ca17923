"""From a file to the documents in it: size limits, archives and text encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path, PurePosixPath
from typing import Protocol

from schemas.errors import InputError
from schemas.settings.sources import InputSettings

MEGABYTE = 2**20
DEEPEST_ARCHIVE = 3

_SPREADSHEET_CELL_BYTES = 40
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], "_Readable"]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_NOT_DATA = re.compile(r"(^|/)(__MACOSX/|\.|readme|licen[cs]e|thumbs\.db$)|\.(md|pdf)$", re.IGNORECASE)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MARKS = (  # UTF-32's marks start with UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


class Format(Enum):
    TEXT = auto()
    WORKBOOK = auto()
    PARQUET = auto()
    FIX = auto()


@dataclass(frozen=True, kw_only=True, slots=True)
class Source:
    name: str
    content: bytes
    format: Format


class _Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def read_file(path: Path, limits: InputSettings) -> bytes:
    limit = limits.max_file_mb * MEGABYTE
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                if (content := _read_at_most(file, limit)) is not None:  # a pipe has no size to ask for
                    return content
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    raise InputError(f"{path.name} is over {limits.max_file_mb} MB; split it, or raise input.max_file_mb")


def unpack(name: str, content: bytes, limits: InputSettings, depth: int = 0) -> Iterator[Source]:
    """The documents in a file, told by their content and never by their names."""
    if depth > DEEPEST_ARCHIVE:
        raise InputError(f"{name} has archives nested more than {DEEPEST_ARCHIVE} deep; unpack it first")
    opener = next((opener for magic, opener in _COMPRESSED.items() if content.startswith(magic)), None)
    if opener:
        try:
            inner = _read_at_most(opener(io.BytesIO(content)), limits.max_unpacked_mb * MEGABYTE)
        except _DAMAGED:
            raise InputError(f"{name} is damaged or cut short; fetch it again") from None
        if inner is None:
            raise too_large(name, limits)
        yield from unpack(name, inner, limits, depth + 1)
    elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _unzip(name, content, limits, depth)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        yield Source(name=name, content=content, format=Format.WORKBOOK)
    elif content.startswith(b"PAR1\x15"):
        yield Source(name=name, content=content, format=Format.PARQUET)
    elif re.search(rb"8=FIXT?\.\d\.\d.9=\d", content[:2048]):
        yield Source(name=name, content=content, format=Format.FIX)
    else:
        yield Source(name=name, content=content, format=Format.TEXT)


def too_large(name: str, limits: InputSettings) -> InputError:
    return InputError(
        f"{name} unpacks to over {limits.max_unpacked_mb} MB; split it, or raise input.max_unpacked_mb"
    )


def _unzip(name: str, content: bytes, limits: InputSettings, depth: int) -> Iterator[Source]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGED:
        raise InputError(f"{name} is damaged or cut short; fetch it again") from None
    # zipfile stops at a member's declared size, so the declarations can be trusted as a bound.
    room = limits.max_unpacked_mb * MEGABYTE
    if sum(member.file_size for member in archive.infolist()) > room:
        raise too_large(name, limits)
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        if _SPREADSHEET_CELL_BYTES * _most_cells(name, archive) > room:
            raise too_large(name, limits)
        yield Source(name=name, content=content, format=Format.WORKBOOK)
        return
    members = sorted(
        part for part in archive.namelist() if not (part.endswith("/") or _NOT_DATA.search(part))
    )
    if not members:
        raise InputError(f"{name} holds no data files")
    for member in members:
        try:
            inner = archive.read(member)
        except _DAMAGED:
            raise InputError(f"{name}: {member} is damaged or needs a password; unpack it first") from None
        for source in unpack(f"{name}/{PurePosixPath(member)}", inner, limits, depth + 1):
            room -= len(source.content)
            if room < 0:
                raise too_large(name, limits)
            yield source


def _most_cells(name: str, book: zipfile.ZipFile) -> int:
    """A sheet is read as a full rectangle, so one stray cell in its far corner can ask for all the memory."""
    most = 0
    for part in book.namelist():
        if part.startswith("xl/worksheets/") and part.endswith(".xml"):
            try:
                sheet = book.read(part)
            except _DAMAGED:
                raise InputError(f"{name} is damaged or cut short; fetch it again") from None
            # A cell that is only formatted closes itself, and is not read.
            cells = re.findall(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', sheet)
            if cells:
                letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
                width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
                most = max(most, width * max(int(row) for _, row in cells))
    return most


def _read_at_most(stream: _Readable, limit: int) -> bytes | None:
    content = io.BytesIO()
    while block := stream.read(8 * MEGABYTE):
        content.write(block)
        if content.tell() > limit:
            return None
    return content.getvalue()


def to_utf8(source: Source, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """The text as UTF-8 with Unix line ends, and notes on anything that had to be guessed."""
    content = source.content
    notes: tuple[str, ...] = ()
    if not (content.isascii() and b"\0" not in content[:4096]):
        text, notes = _decode(source, encoding)
        content = text.replace("\ufeff", "").encode()
    content = content.rstrip(b"\0\x1a")  # padding, and the end-of-file mark of DOS
    if b"\0" in content or content.startswith(b"%PDF"):
        raise InputError(
            f"{source.name} has binary data in it, so it is damaged or not a table; "
            "give CSV, TSV, Excel or Parquet, zipped or not"
        )
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content, notes


def _decode(source: Source, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    content = source.content
    codec = _unicode_form(content) or encoding
    notes: tuple[str, ...] = ()
    if codec is None:
        text = content.decode(errors="surrogateescape")
        mended, stray = re.subn("[\udc80-\udcff]", _as_western, text)
        if len(text) - len(text.encode("ascii", "ignore")) > 3 * stray or content.startswith(codecs.BOM_UTF8):
            return mended, (f"read {stray} bytes that are not UTF-8 as cp1252",)
        codec = _guess_code_page(content)
        notes = (f"read as {codec} text; set input.encoding if names look wrong",)
    try:
        return content.decode(codec), notes
    except UnicodeError:
        raise InputError(
            f"{source.name} is not readable as {codec} text; save it as UTF-8, or set input.encoding"
        ) from None


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _unicode_form(content: bytes) -> str | None:
    for mark, codec in _MARKS:
        if content.startswith(mark):
            return codec
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _guess_code_page(content: bytes) -> str:
    """Western text has its accents one or two at a time, and is too plain for statistics to place."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in content[:MEGABYTE].splitlines()[:20_000] if not line.isascii())
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}", sample):
        best = from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
        if best is not None:
            return best.encoding
    # These bytes are Polish and Czech letters, and in Western text unused or never inside a word.
    return "cp1250" if re.search(rb"[\x8d\x8f\x9d]|[A-Za-z][\xb3\xb9\xbe\xbf][a-z]", sample) else "cp1252"
