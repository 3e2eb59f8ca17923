"""What the benchmarks share: tables, timing, scratch workspaces and the real data."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from pathlib import Path
from statistics import median

from db import embedded
from jobs.logs import configure_logs
from jobs.workspace import Workspace


@dataclass(frozen=True, kw_only=True)
class Measured:
    seconds: float
    megabytes: float
    """The process's peak resident memory."""
    stdout: str


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return median(once() for _ in range(repeats))


def spread(seconds: Sequence[float]) -> str:
    """The median, and the range if there is one."""
    extremes = f" ({min(seconds):.1f} to {max(seconds):.1f})" if len(seconds) > 1 else ""
    return f"{median(seconds):.1f} s{extremes}"


def data_dir() -> Path:
    """The real market data. Without it the benchmark says so and ends."""
    folder = os.environ.get("TRACKLINE_TEST_DATA")
    if not folder:
        print("\nSkipped: set TRACKLINE_TEST_DATA to the folder of real market data.")
        sys.exit(0)
    return Path(folder)


@contextmanager
def scratch_workspace(toml: str) -> Iterator[Workspace]:
    """A workspace on an embedded server of its own. Both are removed afterwards."""
    os.environ.pop("TRACKLINE_DATABASE_URL", None)
    configure_logs("error")
    with tempfile.TemporaryDirectory(prefix="trackline-") as folder:
        workspace = Workspace(Path(folder))
        workspace.settings_file.write_text(toml, encoding="utf-8")
        workspace.inbox.mkdir()
        try:
            yield workspace
        finally:
            workspace.close()
            embedded.destroy(workspace.cluster)


def withhold_prices(workspace: Workspace, after: date | str) -> Callable[[date | str], None]:
    """Take the later days out of a simulated price file, and return a function that sends one of them."""
    path = workspace.inbox / "prices.csv"
    header, *rows = path.read_text().splitlines(keepends=True)
    path.write_text(header + "".join(row for row in rows if row[:10] <= str(after)))
    days = {day: "".join(group) for day, group in groupby(sorted(rows), lambda row: row[:10])}

    def send(day: date | str) -> None:
        draft = workspace.root / f"{day}.csv"
        draft.write_text(header + days[str(day)])
        draft.rename(workspace.inbox / draft.name)

    return send


def run_command(*arguments: object, exit_codes: Sequence[int] = (0,)) -> Measured:
    """Run `trackline` as a user would, start-up included."""
    command = [str(Path(sys.executable).with_name("trackline")), *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=stdout, stderr=stderr)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode not in exit_codes:
            sys.exit(f"{' '.join(command)} failed:\n{stdout.read()[-2000:]}{stderr.read()[-2000:]}")
        return Measured(seconds=seconds, megabytes=usage.ru_maxrss / 1024, stdout=stdout.read())
