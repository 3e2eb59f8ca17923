import pytest

from jobs.alerts import channels
from schemas.errors import DeliveryError
from schemas.settings.operations import AlertSettings


def test_the_webhook_and_the_heartbeat_go_through_a_socks_proxy(receiver, socks_proxy):
    settings = AlertSettings(webhook_url=receiver.url, heartbeat_url=receiver.url)
    channels.channels(settings)["webhook"](channels.Message(subject="a", body="b"))
    channels.send_heartbeat(settings)
    assert (receiver.texts, receiver.pings) == (["a\nb"], 1)
    assert socks_proxy.targets == [receiver.server_port] * 2


@pytest.mark.parametrize("greeting", [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n"], ids=["silent", "garbled"])
def test_a_proxy_that_gives_no_answer_is_named(receiver, socks_proxy, monkeypatch, greeting):
    monkeypatch.setattr(channels, "TIMEOUT_SECONDS", 0.2)
    monkeypatch.setattr(channels, "PAUSES", ())
    socks_proxy.greeting = greeting
    with pytest.raises(DeliveryError, match="no SOCKS5 answer"):
        channels.send_heartbeat(AlertSettings(heartbeat_url=receiver.url))


@pytest.mark.usefixtures("socks_proxy")
def test_a_kind_of_proxy_that_cannot_be_used_is_named_without_its_password(monkeypatch, closed_port):
    monkeypatch.setenv("ALL_PROXY", f"socks4://desk:hunter22@127.0.0.1:{closed_port}")
    with pytest.raises(DeliveryError, match="ALL_PROXY") as refused:
        channels.send_heartbeat(AlertSettings(heartbeat_url=f"http://127.0.0.1:{closed_port}/"))
    assert "hunter22" not in str(refused.value)
