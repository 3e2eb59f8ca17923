"""Running the daily job in a child process, with a fault that strikes at a chosen line."""

import multiprocessing
import os
import signal
import socket
import sys
import traceback
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from sqlalchemy import event

from db import embedded
from db.engine import is_expected
from jobs.daily import run_daily
from jobs.logs import configure_logs
from jobs.workspace import Workspace

ROOT = Path(__file__).parents[2]
WATCHED = (f"{ROOT}/jobs/", f"{ROOT}/db/")
BUG = 99

# Children are forked from a process that has done the slow imports once.
processes = multiprocessing.get_context("forkserver")
processes.set_forkserver_preload([__name__, "jobs.ingest.documents"])


def kill_process(_workspace, _connections):
    os.kill(os.getpid(), signal.SIGKILL)


def kill_postgres(workspace, _connections):
    server = psutil.Process(embedded.server_pid(workspace.cluster))
    for process in (server, *server.children()):
        with suppress(psutil.NoSuchProcess):
            process.kill()


def cut_connections(_workspace, connections):
    for connection in connections:
        if not connection.closed:
            with socket.socket(fileno=os.dup(connection.fileno())) as line:
                line.shutdown(socket.SHUT_RDWR)


def block_orders(workspace, _connections):
    """Permissions do not stop root; a file in the folder's place stops anyone."""
    workspace.orders.mkdir(exist_ok=True)
    workspace.orders.rename(workspace.root / "orders away")
    workspace.orders.touch()


def unblock_orders(workspace):
    if workspace.orders.is_file():
        workspace.orders.unlink()
        (workspace.root / "orders away").rename(workspace.orders)


def run_child(workspace, fault=None, point=None):
    """Returns the exit code, and how often each line ran unless the child was killed."""
    receiver, sender = processes.Pipe(duplex=False)
    child = processes.Process(
        target=_child, args=(workspace.root, workspace.database_url, fault, point, sender)
    )
    child.start()
    try:
        sender.close()
        visits = None
        assert receiver.poll(180), f"the run hung after a fault at {point}"
        with suppress(EOFError):
            visits = receiver.recv()
        child.join(60)
        return child.exitcode, visits
    finally:
        child.kill()
        receiver.close()


def _child(root, url, fault, point, results):
    configure_logs("error")
    workspace, connections, visits = Workspace(root, database_url=url), [], Counter()
    event.listen(workspace.server, "connect", lambda connection, _: connections.append(connection))
    workspace.engine.connect().close()

    def on_line(frame, kind, _argument):
        if kind == "line":
            place = (frame.f_code.co_filename.removeprefix(f"{ROOT}/"), frame.f_lineno)
            visits[place] += 1
            if (place, visits[place]) == point:
                fault(workspace, connections)
        return on_line

    sys.settrace(lambda frame, *_: on_line if frame.f_code.co_filename.startswith(WATCHED) else None)
    try:
        code = run_daily(workspace).exit_code
    except Exception as error:
        code = 1 if is_expected(error) else BUG
        if code == BUG:
            traceback.print_exc()
    sys.settrace(None)
    results.send(visits)
    sys.exit(code)
