"""Writing files so that nobody sees half of one."""

import os
import time
from contextlib import suppress
from pathlib import Path

ABANDONED_SECONDS = 3600


def write_whole(path: Path, content: bytes, *, durable: bool = True) -> None:
    """Write a file so that it appears whole or not at all; if `durable`, also after a power cut."""
    hidden = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    write_file(hidden, content, durable=durable)
    hidden.replace(path)


def remove_abandoned(folder: Path) -> None:
    """Remove what `write_whole` left there when its process was killed."""
    for hidden in folder.glob(".*.tmp"):
        with suppress(FileNotFoundError):
            if hidden.stat().st_mtime < time.time() - ABANDONED_SECONDS:
                hidden.unlink()


def write_file(path: Path, content: bytes, *, durable: bool = True) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    if durable:
        sync(path)
        sync(path.parent)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
