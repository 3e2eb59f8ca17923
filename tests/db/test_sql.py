import csv
import io
import secrets

import psycopg
import pytest
from sqlalchemy import text
from sqlalchemy.exc import ProgrammingError

from db.alerts import open_alerts, raise_alerts
from db.engine import parameters
from db.reader import READER, select
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.errors import InputError

WRITES = [
    "DELETE FROM trackline.alerts",
    "DELETE FROM ops.alerts",
    "WITH gone AS (DELETE FROM trackline.alerts RETURNING id) SELECT * FROM gone",
    "SELECT 1; COMMIT; DELETE FROM trackline.alerts; COMMIT",
    "SET TRANSACTION READ WRITE",
    "SELECT set_config('transaction_read_only', 'off', true)",
    "SELECT * INTO trackline.copied FROM ops.alerts",
    "SELECT * FROM trackline.alerts FOR UPDATE",
    "SELECT setval('trackline.alerts_id_seq', 99)",
    "SELECT trackline.wipe()",
    "DO $$ BEGIN DELETE FROM trackline.alerts; END $$",
    "EXPLAIN ANALYZE DELETE FROM trackline.alerts",
    "DROP VIEW ops.alerts",
    "",
]


@pytest.fixture
def plain_owner(server, make_database, tmp_path):
    """A workspace whose login owns nothing but its schemas, and may neither create nor assume a role."""
    name, password = f"trackline_test_{secrets.token_hex(4)}", secrets.token_hex(12)
    database = parameters(make_database(empty=True))["dbname"]
    server.execute(
        f"CREATE ROLE {name} LOGIN PASSWORD '{password}'; GRANT CREATE ON DATABASE {database} TO {name}"
    )
    workspace = Workspace(tmp_path, database_url=server.url(database, user=name, password=password))
    workspace.create("")
    yield workspace
    workspace.close()
    server.execute(f"GRANT {name} TO CURRENT_USER")
    server.drop(database)
    server.execute(f"DROP ROLE {name}")


@pytest.mark.parametrize("login", ["administrator", "plain owner"])
def test_sql_cannot_write(login, make_workspace, request, cli):
    workspace = make_workspace() if login == "administrator" else request.getfixturevalue("plain_owner")
    with workspace.engine.begin() as connection:
        raise_alerts(connection, [Alert(kind=AlertKind.LATE_DATA, message="kept")])
        wipe = "LANGUAGE sql SECURITY DEFINER AS 'DELETE FROM trackline.alerts'"
        connection.execute(text(f"CREATE FUNCTION trackline.wipe() RETURNS void {wipe}"))
    for statement in WRITES:
        with pytest.raises(InputError, match="refused"):
            list(select(workspace.url, statement))
    assert cli(workspace, "sql", WRITES[0]).exit_code == 2
    assert cli(workspace, "sql", "SELECT message FROM alerts;").stdout == "message\nkept\n"
    with workspace.engine.connect() as connection:
        assert len(open_alerts(connection)) == 1


def test_the_reader_sees_all_of_ops_and_nothing_else(engine):
    rights = text("""
        SELECT relnamespace::regnamespace::text, has_table_privilege(:role, oid, 'SELECT'),
               has_table_privilege(:role, oid, 'INSERT, UPDATE, DELETE, TRUNCATE')
        FROM pg_class WHERE relnamespace::regnamespace::text IN ('ops', 'trackline') AND relkind IN ('r', 'v')
    """)
    with engine.connect() as connection:
        assert set(connection.execute(rights, {"role": READER})) == {
            ("ops", True, False),
            ("trackline", False, False),
        }
        connection.execute(text(f"SET ROLE {READER}"))
        with pytest.raises(ProgrammingError) as refusal:
            connection.execute(text("SELECT FROM trackline.ledger"))
    assert isinstance(refusal.value.orig, psycopg.errors.InsufficientPrivilege)


def test_values_are_printed_as_postgres_holds_them(make_workspace, cli):
    query = """SELECT 0.00000001 AS "a,b", 1e20::numeric AS b, date '2024-02-29' AS c, NULL AS d, '0700' AS e,
        '{"k": 1}'::jsonb AS f, ARRAY['x y'] AS g, E'5% :of\\n"Zoë"' AS h, 0.1::float8 + 0.2 AS i"""
    assert list(csv.reader(io.StringIO(cli(make_workspace(), "sql", query).stdout))) == [
        ["a,b", *"bcdefghi"],
        [
            "0.00000001",
            "1" + "0" * 20,
            "2024-02-29",
            "",
            "0700",
            '{"k": 1}',
            '{"x y"}',
            '5% :of\n"Zoë"',
            "0.30000000000000004",
        ],
    ]


def test_text_is_not_left_for_a_spreadsheet_to_run(make_workspace, cli):
    workspace, query = make_workspace(), "SELECT '=1+1', '@A1', '-2+A1()', -2.5, -1e-9::float8, '-'"
    assert cli(workspace, "sql", query).stdout.splitlines()[1] == "'=1+1,'@A1,'-2+A1(),-2.5,-1e-09,-"
    assert cli(workspace, "sql", "--raw", query).stdout.splitlines()[1].startswith("=1+1,@A1,")


def test_long_results_arrive_whole_and_empty_ones_keep_their_header(make_workspace, cli):
    workspace = make_workspace()
    assert cli(workspace, "sql", "SELECT generate_series(1, 25000)").stdout.split()[1:] == list(
        map(str, range(1, 25001))
    )
    assert cli(workspace, "sql", "SELECT kind FROM ops.alerts").stdout == "kind\n"


def test_a_mistyped_column_is_named(make_workspace, cli):
    result = cli(make_workspace(), "sql", "SELECT mesage FROM ops.alerts")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "alerts.message" in result.stderr
