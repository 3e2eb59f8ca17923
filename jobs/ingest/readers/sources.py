"""From a file to the documents in it: size limits, archives and text encodings."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path, PurePosixPath
from typing import BinaryIO
from zipfile import ZipFile

from jobs.ingest.readers.packing import archives
from jobs.ingest.readers.packing.limits import MEGABYTE, SMALL, Budget, check_lines
from schemas.errors import InputError
from schemas.settings.sources import InputSettings

DEEPEST_ARCHIVE = 3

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
    packed: int | None = None
    """The size of the file that it came in."""


def read_file(path: Path, limits: InputSettings) -> bytes:
    def check(size: int) -> None:
        if size > limits.max_file_mb * MEGABYTE:
            raise InputError(
                f"{path.name} is over {limits.max_file_mb} MB; split it, or raise input.max_file_mb"
            )

    def blocks(file: BinaryIO) -> Iterator[bytes]:
        count = 0
        while block := file.read(archives.BLOCK):
            check(count := count + len(block))  # a pipe has no size to ask for
            yield block

    try:
        check(size := path.stat().st_size)
        with path.open("rb") as file:
            if size > SMALL:
                archives.look_ahead(file, Budget(name=path.name, packed=size, limits=limits))
            return _join(path.name, blocks(file), limits)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def unpack(name: str, content: bytes, limits: InputSettings) -> Iterator[Source]:
    """The documents in a file, told by their content and never by their names."""
    return _unpack(name, content, Budget(name=name, packed=len(content), limits=limits), depth=0)


def _unpack(name: str, content: bytes, budget: Budget, depth: int) -> Iterator[Source]:
    if depth > DEEPEST_ARCHIVE:
        raise InputError(f"{name} has archives nested more than {DEEPEST_ARCHIVE} deep; unpack it first")
    form, size = _format(content), len(content)
    if archives.is_compressed(content):
        inner = _join(name, archives.decompress(name, io.BytesIO(content), budget), budget.limits)
        yield from _unpack(name, inner, budget, depth + 1)
        return
    if form is None:
        archive = archives.open_zip(name, io.BytesIO(content), budget)
        if not _WORKBOOK_PARTS.intersection(archive.namelist()):
            yield from _unzip(name, archive, budget, depth)
            return
        form, size = Format.WORKBOOK, sum(part.file_size for part in archive.infolist())
    if form == Format.TEXT:
        check_lines(name, content, budget.limits)
    if depth:
        budget.check(size)
        budget.unpacked += size
    yield Source(name=name, content=content, format=form, packed=budget.packed)


def _unzip(name: str, archive: ZipFile, budget: Budget, depth: int) -> Iterator[Source]:
    budget.add_members(len(archive.infolist()))
    members = sorted(
        part for part in archive.namelist() if not (part.endswith("/") or _NOT_DATA.search(part))
    )
    if not members:
        raise InputError(f"{name} holds no data files")

    def sources(budget: Budget) -> Iterator[Source]:
        for member in members:
            own = f"{name}/{PurePosixPath(member)}"
            inner = _join(own, archives.extract(name, archive, member, budget), budget.limits)
            yield from _unpack(own, inner, budget, depth + 1)

    # What nested archives hold shows only as they are unpacked, and must fit before any of it is loaded.
    if archives.holds_archives(archive, members):
        for _ in sources(replace(budget)):
            pass
    yield from sources(budget)


def _format(start: bytes) -> Format | None:
    """None for what must be unpacked first."""
    if archives.is_compressed(start) or archives.is_zip(start):
        return None
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return Format.WORKBOOK
    if start.startswith(b"PAR1\x15"):
        return Format.PARQUET
    return Format.FIX if re.search(rb"8=FIXT?\.\d\.\d.9=\d", start[:2048]) else Format.TEXT


def _join(name: str, blocks: Iterable[bytes], limits: InputSettings) -> bytes:
    """Stops at a block that shows an endless line, rather than holding the rest of it."""
    content, is_text = io.BytesIO(), False
    for block in blocks:
        if not content.tell():
            is_text = _format(block) == Format.TEXT
        if is_text:
            check_lines(name, block, limits)
        content.write(block)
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
