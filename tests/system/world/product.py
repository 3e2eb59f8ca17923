"""The real product, run by its own commands, in a process that stops and with a folder that fails."""

import io
import json
import os
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest.mock import patch

import structlog
from sqlalchemy import text

from db.engine import open_engine
from jobs.cli import app
from jobs.funds.orders import delivery
from tests.system.world.dice import Dice
from tests.system.world.judge import require
from tests.system.world.shortcuts import shortcuts

engine_for = cache(open_engine)
"""Seeds that use one database in turn share its compiled statements."""


class Stop(BaseException):
    """The process dies, so nothing in the product may catch this."""


@dataclass(frozen=True)
class Reply:
    ok: bool
    text: str


class Product:
    def __init__(self, world, root, url):
        self.world, self.dice, self.root, self.url = world, Dice(world, "machine"), root, url
        self.inbox, self.orders, self.by_hand = root / "inbox", root / "orders", root / "by-hand"
        for folder in (self.inbox, self.orders, self.by_hand):
            folder.mkdir()
        self.engine = engine_for(url)
        self.stopped, self.commands, self.last_command = False, 0, None
        self.checked = False
        """Whether the last command ended by making the health checks."""
        self._steps_left = self._delivery_steps_left = None

    @contextmanager
    def installed(self, *, quick):
        """Commands share one pool of connections, through which the process can be stopped."""
        dialect = self.engine.dialect
        with ExitStack() as stack:
            stack.callback(structlog.reset_defaults)
            stack.callback(self.engine.dispose)
            for change in (
                patch.dict(os.environ, TRACKLINE_DATABASE_URL=self.url),
                patch("jobs.workspace.open_engine", lambda *_, **__: self.engine),
                patch("jobs.workspace.Workspace.close", lambda _: None),
                patch.object(dialect, "do_commit", self._stopping_after(dialect.do_commit)),
                patch.object(Path, "replace", self._stopping_after(Path.replace)),
                patch.object(delivery, "write_file", self._stopping_after(delivery.write_file, aim=True)),
                *(shortcuts(self.engine) if quick else ()),
            ):
                stack.enter_context(change)
            yield

    def __call__(self, *words, sure=False):
        """Give a command. A `sure` one must succeed, and the machine does not stop during it."""
        while self.stopped and words[0] != "run":
            self("run")
        if not sure and words[0] in ("run", "orders"):
            self._plan_a_stop()
        self.world.say("$ trackline " + " ".join(map(str, words)).replace(f"{self.root}/", ""))
        reply = self._execute([str(word) for word in ("-C", self.root, "--log-level", "error", *words)])
        self.commands, self.last_command = self.commands + 1, words[0]
        self.checked = reply.ok or (words[0] == "run" and not self.stopped)
        self.world.broker.take_orders((self.orders, self.by_hand))
        self.world.investors.collect()
        require(reply.ok or not sure, "refused", f"a sound command was refused: {reply.text}")
        return reply

    def run(self):
        self.world.post.deliver(self.inbox)
        return self("run")

    def run_to_the_end(self):
        self.run()
        while self.stopped:
            self.run()

    def ingest(self):
        """Load the news without a run, so that the next command is the first to act on it."""
        if self.stopped:
            self.run_to_the_end()
        if paths := self.world.post.deliver(self.root):
            self("ingest", *paths, sure=True)

    def sql(self, query, **values):
        with self.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            return connection.execute(text(query), values).all()

    def save_settings(self):
        (self.root / "trackline.toml").write_text(str(self.world.settings))

    def wear(self):
        """The orders folder may fail, as a mount does, or come back."""
        if self.orders.is_file():
            if not self.dice.fault("keeps the folder down", 0.6):
                self.mend_folder()
        elif self.dice.fault("loses the folder", 0.02):
            self.world.say("the orders folder fails")
            self.orders.rename(self.root / "unmounted")
            self.orders.touch()

    def mend_folder(self):
        if self.orders.is_file():
            self.world.say("the orders folder is back")
            self.orders.unlink()
            (self.root / "unmounted").rename(self.orders)

    def _execute(self, arguments):
        output, code = io.StringIO(), None
        try:
            with redirect_stdout(output), redirect_stderr(output):
                app.main(arguments)
        except SystemExit as end:
            code = end.code or 0
        except Stop:
            self.world.say("the process stops")
        self.stopped, self._steps_left, self._delivery_steps_left = code is None, None, None

        lines = output.getvalue().replace(f"{self.root}/", "").splitlines()
        said = [line for line in lines if line and not line.startswith('{"')]
        for line in said if "--json" not in arguments else ():
            self.world.say(f"    {line}")
        bugs = [json.loads(line).get("exception") for line in lines if line.startswith('{"')]
        bugs += [line for line in said if "(unexpected;" in line]
        require(not any(bugs), "crash", "\n".join(filter(None, bugs)))
        return Reply(code == 0, "\n".join(said))

    def _plan_a_stop(self):
        if self.dice.fault("stops", 0.03):
            self._steps_left = self.dice.randint(1, 12)
        elif self.dice.fault("stops in a delivery", 0.12):
            self._delivery_steps_left = self.dice.randint(1, 7)

    def _stopping_after(self, step, *, aim=False):
        """Commits, writes and renames are what outlasts a process, so it dies after one of them."""

        def take_step(*arguments, **options):
            result = step(*arguments, **options)
            if aim and self._delivery_steps_left:
                self._steps_left, self._delivery_steps_left = self._delivery_steps_left, None
            if self._steps_left:
                self._steps_left -= 1
                if not self._steps_left:
                    raise Stop
            return result

        return take_step
