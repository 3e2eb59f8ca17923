import json
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from email import message_from_bytes, policy

import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from sqlalchemy import text

from db.alerts import open_alerts, raise_alerts, resolve_alerts
from jobs.alerts import channels
from jobs.alerts.sending import BATCH, broadcast, send_alerts
from jobs.workspace import Workspace
from schemas.alerts import Alert, AlertKind
from schemas.errors import DeliveryError
from schemas.settings.operations import AlertSettings

BREAK = Alert(kind=AlertKind.RECONCILIATION_BREAK, fund="core", subject="AAA", message="10 shares short")
ORDERS = Alert(
    kind=AlertKind.NEW_ORDERS, fund="core", date=date(2024, 3, 28), message="12 orders", lasting=False
)
PASSWORD = "correct horse battery"


@pytest.fixture
def workspace(make_workspace, receiver):
    return make_workspace(f'[alerts]\nwebhook_url = "{receiver.url}"\nmute = ["restated"]')


def store(workspace, *alerts):
    with workspace.engine.begin() as connection:
        raise_alerts(connection, alerts)


def execute(workspace, statement):
    with workspace.engine.begin() as connection:
        result = connection.execute(text(statement))
        return result.all() if result.returns_rows else None


def test_a_condition_is_one_alert_until_it_clears(engine):
    others = [replace(BREAK, subject="BBB"), replace(BREAK, fund=None)]
    with engine.begin() as connection:
        for _ in range(8):
            raise_alerts(connection, [BREAK, *others])
        raise_alerts(connection, [replace(BREAK, message="20 shares short")])
        before = open_alerts(connection)
        assert sorted(alert.message[:2] for alert in before) == ["10", "10", "20"]
        resolve_alerts(connection, [BREAK.kind], fund="core", keep=[(BREAK.kind, "BBB")])
        assert {(alert.fund, alert.subject) for alert in open_alerts(connection)} == {
            ("core", "BBB"),
            (None, "AAA"),
        }
        raise_alerts(connection, [BREAK])
        assert open_alerts(connection)[-1].id > before[-1].id


def test_each_alert_is_sent_once_and_so_is_its_end(workspace, receiver):
    for _ in range(2):
        store(workspace, BREAK, ORDERS, replace(ORDERS, kind=AlertKind.RESTATED, message="muted"))
        assert send_alerts(workspace)
    [message] = receiver.texts
    assert "reconciliation_break core: 10 shares short" in message
    assert "new_orders core 2024-03-28: 12 orders" in message
    assert "muted" not in message

    store(workspace, replace(BREAK, subject="over before anyone heard", message="brief"))
    execute(workspace, "UPDATE trackline.alerts SET resolved_at = now() WHERE lasting")
    send_alerts(workspace)
    send_alerts(workspace)
    assert [text.count("resolved: ") for text in receiver.texts] == [0, 1]


def test_a_passing_failure_is_retried_at_once(workspace, receiver):
    store(workspace, ORDERS)
    receiver.statuses = [503, 429]
    assert send_alerts(workspace)
    assert len(receiver.texts) == 1


@pytest.mark.parametrize("statuses", [[500, 500, 500], [404], [302]])
def test_a_lasting_failure_is_stored_and_retried_by_the_next_run(workspace, receiver, statuses):
    store(workspace, ORDERS)
    receiver.statuses = list(statuses)
    assert not send_alerts(workspace)
    outcome = "SELECT sent_at IS NOT NULL, delivery_error FROM ops.alerts"
    assert execute(workspace, outcome) == [(False, f"webhook: 127.0.0.1 answered with status {statuses[0]}")]
    execute(workspace, "UPDATE trackline.alerts SET raised_at = now() - interval '30 days'")
    assert send_alerts(workspace)
    assert execute(workspace, outcome) == [(True, None)]


def test_a_new_channel_gets_open_conditions_but_not_old_news(workspace, receiver):
    store(workspace, BREAK, ORDERS)
    execute(workspace, "UPDATE trackline.alerts SET raised_at = now() - interval '30 days'")
    send_alerts(workspace)
    assert ["short" in text and "orders" not in text for text in receiver.texts] == [True]


def test_reminders_go_on_until_someone_acknowledges(workspace, receiver, cli):
    store(workspace, BREAK, ORDERS)
    age = "UPDATE trackline.alert_deliveries SET sent_at = sent_at - interval '25 hours'"
    for _ in range(2):
        send_alerts(workspace)
        execute(workspace, age)
    assert ["orders" in text for text in receiver.texts] == [True, False]

    [listed] = json.loads(cli(workspace, "alerts", "--json").stdout)
    assert cli(workspace, "alerts", "ack", listed["id"], 10**30).exit_code == 2
    assert cli(workspace, "alerts", "ack", listed["id"], "--by", "night desk").exit_code == 0
    send_alerts(workspace)
    assert len(receiver.texts) == 2
    assert "(acknowledged by night desk)" in cli(workspace, "alerts").stdout
    assert "12 orders" in cli(workspace, "alerts", "--last", 5).stdout


def test_racing_senders_share_a_flood_in_a_few_messages(workspace, receiver):
    store(workspace, *(replace(BREAK, subject=str(number)) for number in range(2 * BATCH + 1)))
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(send_alerts, [workspace] * 3))
    assert [text.count("short") for text in receiver.texts] == [BATCH, BATCH, 1]


def test_quoted_input_stays_text(workspace, receiver):
    store(workspace, replace(BREAK, message="<!channel> a\0b & \udcff postgresql://u:hunter22@db/x"))
    send_alerts(workspace)
    assert receiver.texts[0].endswith("&lt;!channel&gt; ab &amp; ? postgresql://u:***@db/x")


def test_one_dead_channel_neither_blocks_the_other_nor_shows_its_secret(
    make_workspace, cli, monkeypatch, closed_port
):
    monkeypatch.setattr(channels, "PAUSES", ())
    monkeypatch.setenv("TRACKLINE_WEBHOOK_URL", f"http://127.0.0.1:{closed_port}/very-secret-path")
    with mail_server() as (port, inbox):
        workspace = make_workspace(
            f'[alerts.email]\nhost = "127.0.0.1"\nport = {port}\nsecurity = "none"\n'
            'sender = "a@example.com"\nrecipients = ["b@example.com"]'
        )
        store(workspace, ORDERS)
        assert [send_alerts(workspace), send_alerts(workspace), len(inbox)] == [False, False, 1]
        result = cli(workspace, "--log-level", "debug", "alerts", "test")
    assert result.exit_code == 1
    assert "email: sent" in result.stdout
    assert "very-secret" not in f"{result}{execute(workspace, 'TABLE ops.alerts')}"


@contextmanager
def mail_server(refusing=(), **options):
    inbox = []

    class Handler:
        async def handle_RCPT(self, _server, _session, envelope, address, _options):  # noqa: N802
            if address in refusing:
                return refusing[address]
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
            inbox.append((envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default)))
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    controller = Controller(Handler(), hostname="127.0.0.1", port=port, server_hostname="test", **options)
    controller.start()
    try:
        yield port, inbox
    finally:
        controller.stop()


def mail_settings(port, *names):
    return (
        f'[alerts.email]\nhost = "127.0.0.1"\nport = {port}\nsecurity = "none"\nsender = "t@example.com"\n'
        f"recipients = {[f'{name}@example.com' for name in names]}\n"
    )


def received(inbox, name, words):
    return sum(mail.get_content().count(words) for to, mail in inbox if f"{name}@example.com" in to)


def test_a_refused_recipient_is_shown_and_catches_up_while_the_others_get_each_alert_once(
    make_workspace, receiver, cli
):
    refusing = {"full@example.com": "452 Mailbox full", "gone@example.com": "550 No such user"}
    with mail_server(refusing) as (port, inbox):
        webhook = f'[alerts]\nwebhook_url = "{receiver.url}"\n'
        workspace = make_workspace(webhook + mail_settings(port, "desk", "full", "gone"))
        store(workspace, ORDERS)
        assert all(send_alerts(workspace) for _ in range(3))
        assert len(inbox) == 2
        for shown in (cli(workspace, "alerts").stdout, receiver.texts[-1], inbox[-1][1].get_content()):
            assert "gone@example.com (550 No such user)" in shown
        outcome = "SELECT sent_at IS NOT NULL, delivery_error FROM ops.alerts WHERE kind = 'new_orders'"
        [(sent, error)] = execute(workspace, outcome)
        assert sent
        assert "full@example.com (452 Mailbox full)" in error

        del refusing["full@example.com"]
        send_alerts(workspace)
        assert "full@" not in cli(workspace, "alerts").stdout

        workspace.settings_file.write_text(webhook + mail_settings(port, "desk", "full"))
        workspace.settings = Workspace(workspace.root).settings
        assert all(send_alerts(workspace) for _ in range(2))
    assert [received(inbox, name, "12 orders") for name in ("desk", "full", "gone")] == [1, 1, 0]
    assert received(inbox, "desk", "resolved: delivery_failed") == 1
    assert execute(workspace, outcome) == [(True, None)]
    assert json.loads(cli(workspace, "alerts", "--json").stdout) == []


def test_a_test_message_fails_for_one_refusal_but_word_of_an_outage_has_got_through(make_workspace, cli):
    with mail_server({"gone@example.com": "550 No such user"}) as (port, _):
        workspace = make_workspace(mail_settings(port, "desk", "gone"))
        result = cli(workspace, "alerts", "test")
        assert broadcast(workspace, channels.Message(subject="down", body="down")) == {"email": None}
    assert result.exit_code == 1
    assert "refused gone@example.com" in result.stdout


@pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")
@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_logs_in_only_to_a_verified_server(security, monkeypatch, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    options = (
        {"tls_context": context}
        if security == "starttls"
        else {"ssl_context": context, "auth_require_tls": False}
    )

    def check(_server, _session, _envelope, _mechanism, login):
        return AuthResult(success=login.password == PASSWORD.encode(), handled=False)

    message = channels.Message(subject="Zoë\r\nBcc: c@example.com =?utf-8?q?=0Ax?=", body="€5\n.\nend")
    with mail_server(authenticator=check, **options) as (port, inbox):
        email = {"host": "127.0.0.1", "port": port, "security": security, "username": "desk"}
        addresses = {"sender": "a@example.com", "recipients": ["b@example.com"]}
        send = channels.channels(AlertSettings(email=email | addresses))["email"]
        monkeypatch.setenv("TRACKLINE_SMTP_PASSWORD", "a wrong password")
        with pytest.raises(DeliveryError, match="certificate verify failed"):
            send(message)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        with pytest.raises(DeliveryError, match="535"):
            send(message)
        monkeypatch.setenv("TRACKLINE_SMTP_PASSWORD", PASSWORD)
        send(message)
    [(recipients, mail)] = inbox
    assert (recipients, mail["Bcc"]) == (["b@example.com"], None)
    assert mail["Subject"].startswith("Zoë Bcc:")
    assert mail.get_content().splitlines() == ["€5", ".", "end"]
