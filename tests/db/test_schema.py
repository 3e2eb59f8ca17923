import shutil
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pkgutil import iter_modules

import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import text

import db.tables
from db.engine import open_engine
from db.migrations import runner as migrations
from db.tables.base import metadata

# Postgres's own rendering, so checks, defaults and partial indexes are compared too.
CATALOGUE = text("""
    WITH tables AS (
        SELECT oid, relname FROM pg_class
        WHERE relnamespace = 'trackline'::regnamespace AND relkind = 'r' AND relname <> 'alembic_version'
    )
    SELECT relname, attname::text, concat_ws(
        ' ', format_type(atttypid, atttypmod), attnotnull, attidentity, pg_get_expr(adbin, adrelid))
    FROM tables JOIN pg_attribute ON attrelid = tables.oid AND attnum > 0 AND NOT attisdropped
    LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
    UNION ALL
    SELECT relname, conname, pg_get_constraintdef(c.oid)
    FROM tables JOIN pg_constraint c ON conrelid = tables.oid AND contype NOT IN ('t', 'n')
    UNION ALL
    SELECT relname, 'index', pg_get_indexdef(indexrelid) FROM tables JOIN pg_index ON indrelid = tables.oid
""")


def test_the_migrations_build_what_the_tables_declare(engine, make_database):
    for module in iter_modules(db.tables.__path__):
        import_module(f"db.tables.{module.name}")
    declared = open_engine(make_database(empty=True))
    with declared.begin() as connection, engine.connect() as migrated:
        connection.execute(text("CREATE SCHEMA trackline"))
        metadata.create_all(connection)
        expected, found = set(connection.execute(CATALOGUE)), set(migrated.execute(CATALOGUE))
    declared.dispose()
    assert {row[0] for row in expected} == {table.name for table in metadata.tables.values()}
    assert found == expected


def test_every_ops_view_and_column_has_a_comment(engine):
    comments = text("""
        SELECT relname::text, obj_description(oid, 'pg_class')
        FROM pg_class WHERE relnamespace = 'ops'::regnamespace
        UNION ALL
        SELECT relname || '.' || attname, col_description(attrelid, attnum)
        FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid AND attnum > 0
        WHERE relnamespace = 'ops'::regnamespace
    """)
    with engine.connect() as connection:
        found = dict(connection.execute(comments).all())
    promised = "prices nav positions orders fills tracking rebalances cash_ledger runs quarantine alerts"
    assert set(promised.split()) <= set(found)
    assert [name for name, comment in found.items() if not comment] == []


def test_the_file_names_give_alembics_order():
    chain = [script.revision for script in ScriptDirectory(migrations.FOLDER).walk_revisions()]
    assert migrations.revisions() == chain[::-1]


def test_processes_may_race_to_build_an_empty_database(make_database):
    engine = open_engine(make_database(empty=True))
    with ThreadPoolExecutor(3) as pool:
        started_from = list(pool.map(migrations.upgrade, [engine] * 3))
    engine.dispose()
    assert started_from.count(None) == 1


@pytest.mark.parametrize("command", [["run"], ["status"], ["sql", "SELECT 1"], ["db", "upgrade"], ["alerts"]])
def test_a_database_from_a_newer_release_is_refused(make_workspace, cli, command):
    workspace = make_workspace()
    with workspace.engine.begin() as connection:
        connection.execute(text("UPDATE trackline.alembic_version SET version_num = '9999'"))
    result = cli(workspace, *command)
    assert result.exit_code == 1
    assert "newer release" in result.stderr


def test_an_older_database_waits_for_db_upgrade(make_workspace, cli, monkeypatch, tmp_path):
    workspace, released = make_workspace(), migrations.revisions()[-1]
    monkeypatch.setattr(migrations, "FOLDER", shutil.copytree(migrations.FOLDER, tmp_path / "100% new"))
    (migrations.FOLDER / "versions/9000_next.py").write_text(
        f"from alembic import op\nrevision, down_revision = '9000', '{released}'\n"
        "def upgrade(): op.execute('CREATE VIEW ops.next AS SELECT 7 AS seven')\n"
    )
    assert "trackline db upgrade" in cli(workspace, "alerts").stderr
    assert cli(workspace, "db", "upgrade").stdout == f"Upgraded from {released} to 9000.\n"
    assert cli(workspace, "sql", "TABLE ops.next").stdout == "seven\n7\n"
    assert "already" in cli(workspace, "db", "upgrade").stdout
