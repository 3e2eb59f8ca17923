"""The schema's version, and the Alembic migrations that advance it."""

from pathlib import Path

from sqlalchemy import Connection, Engine, text

from db.reader import grant_reader
from schemas.errors import DatabaseError

FOLDER = Path(__file__).parent


def revisions() -> list[str]:
    """Oldest first. Read from the file names, because importing Alembic would slow every command."""
    return sorted(path.name.partition("_")[0] for path in (FOLDER / "versions").glob("[0-9]*.py"))


def stored_revision(connection: Connection) -> str | None:
    """The database's revision, or None if it is empty."""
    # Not to_regclass: its cache would miss a schema that another process built while we waited for the lock.
    built = "SELECT true FROM pg_tables WHERE schemaname = 'trackline' AND tablename = 'alembic_version'"
    if not connection.scalar(text(built)):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM trackline.alembic_version"))
    return revision


def _known_revision(connection: Connection) -> str | None:
    revision = stored_revision(connection)
    if revision is not None and revision not in revisions():
        raise DatabaseError(
            f"the database has schema {revision}, from a newer release of trackline; this one knows "
            f"schemas up to {revisions()[-1]}. Install the newer release."
        )
    return revision


def prepare(engine: Engine) -> None:
    """Build an empty database and refuse an outdated one, whose owner may want a backup first."""
    with engine.connect() as connection:
        revision = _known_revision(connection)
    if revision is None:
        upgrade(engine)
    elif revision != revisions()[-1]:
        raise DatabaseError(
            f"the database has schema {revision} and this release needs {revisions()[-1]}; "
            "run `trackline db backup FILE`, then `trackline db upgrade`"
        )


def upgrade(engine: Engine) -> str | None:
    """Apply the missing migrations in one transaction, and return the revision they started from."""
    from alembic import command
    from alembic.config import Config

    with engine.begin() as connection:
        connection.execute(text("SELECT pg_advisory_xact_lock(hashtextextended('trackline.migrate', 0))"))
        before = _known_revision(connection)
        if connection.scalar(text("SELECT count(*) = 0 FROM pg_namespace WHERE nspname = 'trackline'")):
            connection.execute(text("CREATE SCHEMA trackline"))
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
        command.upgrade(config, "head")
        grant_reader(connection)
    return before
