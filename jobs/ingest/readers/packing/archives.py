"""The bytes in compressed files and zip archives, a block at a time, so that the reader can stop."""

import bz2
import copy
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import BinaryIO

from jobs.ingest.readers.packing.limits import MEGABYTE, SMALL, Budget, check_growth, check_members
from schemas.errors import InputError

BLOCK = 8 * MEGABYTE

_OPENERS: dict[bytes, Callable[[BinaryIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_MAGIC_BYTES = 16
_END_RECORDS_BYTES = 2**16 + 128  # a comment may follow them
_ZIP64_END = re.compile(rb"PK\x06\x06.{28}(?P<members>.{8}).{16}PK\x06\x07", re.DOTALL)


def is_compressed(content: bytes) -> bool:
    return any(re.match(magic, content) for magic in _OPENERS)


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def look_ahead(file: BinaryIO, budget: Budget) -> None:
    """Refuse from the disk what would be refused once it was in memory."""
    start = file.read(_MAGIC_BYTES)
    if is_zip(start):
        open_zip(budget.name, file, budget)
    elif is_compressed(start):
        for _ in islice(decompress(budget.name, file, budget), SMALL // BLOCK + 1):
            pass
    file.seek(0)


def decompress(name: str, packed: BinaryIO, budget: Budget) -> Iterator[bytes]:
    """These formats declare no size that can be relied on, so the whole is judged by the part read so far."""
    length, size = packed.seek(0, io.SEEK_END), 0
    packed.seek(0)
    start = packed.read(_MAGIC_BYTES)
    packed.seek(0)
    opener = next(opener for magic, opener in _OPENERS.items() if re.match(magic, start))
    with _refusing(f"{name} is damaged or cut short; fetch it again"), opener(packed) as stream:
        while block := stream.read(BLOCK):
            size += len(block)
            budget.check(size)
            if size > SMALL:
                check_growth(name, length, size * length // packed.tell(), budget.limits)
            yield block


def open_zip(name: str, packed: BinaryIO, budget: Budget) -> zipfile.ZipFile:
    # zipfile takes seconds to list a million members. Over 65,535, a record at the end gives their number.
    packed.seek(max(packed.seek(0, io.SEEK_END) - _END_RECORDS_BYTES, 0))
    if record := _ZIP64_END.search(packed.read()):
        check_members(name, int.from_bytes(record["members"], "little"), budget.limits)
    with _refusing(f"{name} is damaged or cut short; fetch it again"):
        archive = zipfile.ZipFile(packed)
    budget.check(sum(member.file_size for member in archive.infolist()))
    return archive


def extract(name: str, archive: zipfile.ZipFile, member: str, budget: Budget) -> Iterator[bytes]:
    """A member's bytes. zipfile stops at the declared size, but only after unpacking all that it has read."""
    entry = archive.getinfo(member)
    with _refusing(f"{name}: {member} is damaged or needs a password; unpack it first"):
        if entry.compress_type == zipfile.ZIP_BZIP2:  # its least read can hold gigabytes
            yield from decompress(f"{name}/{member}", _as_stored(archive, entry), budget)
            return
        step = 4096 if entry.compress_type == zipfile.ZIP_LZMA else BLOCK
        with archive.open(entry) as stream:
            while block := stream.read(step):
                yield block


def holds_archives(archive: zipfile.ZipFile, members: list[str]) -> bool:
    for entry in map(archive.getinfo, members):
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            return True  # there is no cheap look into it
        try:
            with archive.open(entry) as stream:
                start = stream.read(_MAGIC_BYTES)
        except _DAMAGED:
            continue  # extracting it will say so
        if is_zip(start) or is_compressed(start):
            return True
    return False


def _as_stored(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> BinaryIO:
    stored = copy.copy(entry)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, entry.compress_size
    del stored.CRC  # it is that of the unpacked bytes, and bzip2 has its own
    with archive.open(stored) as stream:
        content = stream.read()
    if not is_compressed(content):
        raise zipfile.BadZipFile
    return io.BytesIO(content)


@contextmanager
def _refusing(message: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGED:
        raise InputError(message) from None
