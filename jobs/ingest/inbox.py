"""The inbox: which files are ready to be read, and where they go afterwards."""

import fcntl
import os
import re
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import structlog

ARCHIVE = "archive"
REJECTED = "rejected"

_NOT_READY = re.compile(
    r"^(\.|~\$|readme|licen[cs]e|thumbs\.db$|desktop\.ini$)"
    r"|(~|\.(tmp|temp|part|partial|filepart|crdownload|download|uploading|swp|lock|md))$",
    re.IGNORECASE,
)


@dataclass(frozen=True, order=True)
class Arrival:
    """A file as it was at one moment. Older files sort first, so that a later one corrects them."""

    modified: int
    path: Path
    size: int
    changed: int

    @classmethod
    def of(cls, path: Path) -> "Arrival | None":
        try:
            status = path.stat()
        except OSError:
            return None
        return cls(status.st_mtime_ns, path, status.st_size, status.st_ctime_ns)

    def is_unchanged(self) -> bool:
        return Arrival.of(self.path) == self


@contextmanager
def locked(inbox: Path) -> Iterator[None]:
    """Wait for any other process that is emptying the inbox, so as not to go on with half of its files."""
    inbox.mkdir(exist_ok=True)
    descriptor = os.open(inbox, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def ready_files(inbox: Path, settle_seconds: float) -> list[Arrival]:
    """The files that nobody is writing. Those that have only just arrived are watched for a moment first."""
    arrivals = sorted(filter(None, map(Arrival.of, data_files(inbox))))
    if arrivals:
        age = time.time() - max(arrival.changed for arrival in arrivals) / 1e9
        time.sleep(min(max(settle_seconds - age, 0), settle_seconds))
    ready = []
    for arrival in arrivals:
        if arrival.is_unchanged() and not _is_open_for_writing(arrival.path):
            ready.append(arrival)
        else:
            structlog.get_logger().info("inbox.still_writing", file=arrival.path.name)
    return ready


def data_files(inbox: Path) -> Iterator[Path]:
    for folder, subfolders, names in os.walk(inbox):
        ours = (ARCHIVE, REJECTED) if Path(folder) == inbox else ()
        subfolders[:] = [name for name in subfolders if name not in ours and not _NOT_READY.search(name)]
        yield from (
            path for name in names if not _NOT_READY.search(name) and (path := Path(folder, name)).is_file()
        )


def _is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. Elsewhere, and for others' files, only the wait can tell."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        with path.open("rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease would otherwise end the process
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        # Some network file systems give this answer for every file.
        return _leases_work(path)
    except OSError:
        pass
    return False


def _leases_work(path: Path) -> bool:
    """Whether leases work here at all, tried on a file that nobody else can have open."""
    probe = path.with_name(f".lease-{os.getpid()}")
    try:
        with open(os.open(probe, os.O_RDONLY | os.O_CREAT, 0o600), "rb") as file:  # noqa: PTH123
            probe.unlink()
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError:
        return False
    return True


def move_away(inbox: Path, arrival: Arrival, folder: str) -> None:
    """Move a file under today's date, never over another. If it has changed since it was read, it stays."""
    if not arrival.is_unchanged():
        return
    wanted = inbox / folder / datetime.now(UTC).date().isoformat() / arrival.path.relative_to(inbox)
    # A second file of one name gets a folder of its own, because the name may say which ticker it holds.
    places = (wanted.parent / str(number) / wanted.name if number > 1 else wanted for number in count(1))
    place = next(place for place in places if not os.path.lexists(place))
    place.parent.mkdir(parents=True, exist_ok=True)
    arrival.path.rename(place)
