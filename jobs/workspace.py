"""A workspace: the folder with the settings, the inbox and the output, and the database behind it."""

import codecs
import os
import tomllib
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import Engine

from db import embedded
from db.engine import open_engine
from db.migrations import prepare
from db.reader import READER
from schemas.errors import InputError, SettingsError

if TYPE_CHECKING:
    from schemas.settings.workspace import Settings

SETTINGS_FILE = "trackline.toml"


class Workspace:
    """Nothing is read or started until it is first needed."""

    def __init__(self, root: Path, *, database_url: str | None = None) -> None:
        """`database_url` names an external server; by default TRACKLINE_DATABASE_URL does, if it is set."""
        self.root = root.resolve()
        self.settings_file = self.root / SETTINGS_FILE
        self.inbox = self.root / "inbox"
        self.orders = self.root / "orders"
        self.reports = self.root / "reports"
        self.state = self.root / ".trackline"
        self.database_url = database_url or os.environ.get("TRACKLINE_DATABASE_URL") or None

    @cached_property
    def settings(self) -> "Settings":
        from schemas.settings.workspace import Settings

        return Settings.parse(read_toml(self.settings_file), SETTINGS_FILE)

    @cached_property
    def cluster(self) -> embedded.Cluster:
        return embedded.locate(self.state)

    @property
    def url(self) -> str:
        return self.database_url or self.cluster.url()

    @cached_property
    def server(self) -> Engine:
        """The database as it is found, whatever its schema. Each new connection revives an embedded one."""
        revive = None if self.database_url else partial(embedded.start, self.cluster)
        return open_engine(self.url, before_connect=revive)

    @cached_property
    def engine(self) -> Engine:
        """The database, with this release's schema."""
        prepare(self.server)
        return self.server

    @property
    def reader_url(self) -> str:
        """The login with the fewest rights that is known."""
        if self.database_url:
            return os.environ.get("TRACKLINE_READER_URL") or self.database_url
        return self.cluster.url(READER)

    def create(self, settings: str) -> None:
        """Lay out a new workspace. Settings that are already there are never replaced."""
        if self.settings_file.exists():
            raise InputError(
                f"{self.root} is already a workspace; edit its {SETTINGS_FILE}, or choose another folder"
            )
        try:
            for folder in (self.inbox, self.orders, self.reports):
                folder.mkdir(parents=True, exist_ok=True)
            self.settings_file.write_text(settings, encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot make a workspace in {self.root}: {error.strerror}") from None

    def close(self) -> None:
        """Drop the connections. An embedded server keeps running."""
        if "server" in vars(self):
            self.server.dispose()


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file as any editor saves it."""
    try:
        return tomllib.loads(_decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{path.name} is not readable as text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path.name} is not valid TOML: {error}") from None


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252")
