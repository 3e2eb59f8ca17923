"""The ways a message leaves trackline: a Slack-compatible webhook, mail, and the heartbeat."""

import html
import os
import smtplib
import ssl
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from functools import partial
from urllib.parse import urlsplit

import structlog
from pydantic import SecretStr

from schemas.errors import DeliveryError
from schemas.settings.operations import AlertSettings, EmailSettings
from schemas.settings.secrets import conceal, redact

TIMEOUT_SECONDS = 10
PAUSES = (1.0, 3.0)
"""Seconds between attempts within one run. What still fails is tried again by every later run."""

_MAIL_PORTS = {"starttls": 587, "tls": 465, "none": 25}


@dataclass(frozen=True, kw_only=True)
class Message:
    subject: str
    body: str
    only_to: str | None = None
    """The one recipient of mail that the others have had."""


class PartlyDeliveredError(DeliveryError):
    """The mail went out, but not to these recipients."""

    def __init__(self, message: str, refused: Sequence[str]) -> None:
        super().__init__(message)
        self.refused = refused


class _PassingError(DeliveryError):
    """A failure that may be over in a moment."""


def channels(settings: AlertSettings) -> dict[str, Callable[[Message], None]]:
    """A sender for each channel that is set up. Each raises DeliveryError if it does not get through."""
    found: dict[str, Callable[[Message], None]] = {}
    if url := _secret_url("TRACKLINE_WEBHOOK_URL", settings.webhook_url):
        found["webhook"] = lambda message: _persist(partial(_post, url, message))
    if email := settings.email:
        found["email"] = lambda message: _persist(partial(_mail, email, message))
    return found


def send_heartbeat(settings: AlertSettings) -> None:
    if url := _secret_url("TRACKLINE_HEARTBEAT_URL", settings.heartbeat_url):
        _persist(partial(_request, "GET", url))


def _secret_url(variable: str, setting: SecretStr | None) -> str:
    url = os.environ.get(variable, "").strip() or (setting.get_secret_value() if setting else "")
    conceal(url)
    return url


def _persist(attempt: Callable[[], None]) -> None:
    for pause in PAUSES:
        try:
            return attempt()
        except _PassingError:
            time.sleep(pause)
    return attempt()


def _post(url: str, message: Message) -> None:
    # Slack reads <...> as a link or a mention, and alerts quote text from input files.
    _request("POST", url, {"text": html.escape(f"{message.subject}\n{message.body}", quote=False)})


def _request(method: str, url: str, payload: dict[str, str] | None = None) -> None:
    """The URL's path is a credential, so errors name only the host."""
    import httpx

    from jobs.web.client import open_client

    try:
        with open_client(TIMEOUT_SECONDS) as client:
            response = client.request(method, url, json=payload)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, ValueError):
        raise DeliveryError("the URL is not a valid http:// or https:// address") from None
    except httpx.HTTPError as error:
        raise _PassingError(redact(f"{urlsplit(url).hostname} did not answer: {error}")) from None
    if not response.is_success:
        passing = response.is_server_error or response.status_code in (408, 429)
        failure = _PassingError if passing else DeliveryError
        raise failure(f"{response.url.host} answered with status {response.status_code}")


def _mail(settings: EmailSettings, message: Message) -> None:
    password = os.environ.get("TRACKLINE_SMTP_PASSWORD", "")
    conceal(password)
    if settings.username and not password:
        raise DeliveryError("alerts.email.username is set, but TRACKLINE_SMTP_PASSWORD is not")
    try:
        with _connect(settings) as server:
            if settings.security == "starttls":
                server.starttls(context=ssl.create_default_context())
            if settings.username:
                server.login(settings.username, password)
            refused = server.send_message(_compose(settings, message), to_addrs=message.only_to)
    except smtplib.SMTPRecipientsRefused as error:
        everyone = "" if message.only_to else "every recipient: "
        raise DeliveryError(f"{settings.host} refused {everyone}{_refusals(error.recipients)}") from None
    except smtplib.SMTPResponseException as error:
        failure = _PassingError if error.smtp_code < 500 else DeliveryError
        reply = (
            error.smtp_error.decode(errors="replace")
            if isinstance(error.smtp_error, bytes)
            else error.smtp_error
        )
        raise failure(redact(f"{settings.host} answered {error.smtp_code} {reply}")) from None
    except UnicodeError:
        raise DeliveryError("the mail server's name, the username and the password must be ASCII") from None
    except (smtplib.SMTPNotSupportedError, ssl.SSLCertVerificationError) as error:
        raise DeliveryError(redact(f"{settings.host}: {error}")) from None
    except OSError as error:
        raise _PassingError(redact(f"{settings.host} did not answer: {error}")) from None
    if refused:  # smtplib raises only if nobody got the mail
        structlog.get_logger().warning("alerts.recipients_refused", recipients=sorted(refused))
        raise PartlyDeliveredError(f"{settings.host} refused {_refusals(refused)}", sorted(refused))


def _refusals(replies: Mapping[str, tuple[int, bytes]]) -> str:
    def readable(reply: bytes) -> str:
        return " ".join(reply.replace(b"\0", b"").decode(errors="replace").split())[:200]

    return redact(
        ", ".join(f"{to} ({code} {readable(reply)})" for to, (code, reply) in sorted(replies.items()))
    )


def _connect(settings: EmailSettings) -> smtplib.SMTP:
    port = settings.port or _MAIL_PORTS[settings.security]
    if settings.security == "tls":
        return smtplib.SMTP_SSL(
            settings.host, port, timeout=TIMEOUT_SECONDS, context=ssl.create_default_context()
        )
    return smtplib.SMTP(settings.host, port, timeout=TIMEOUT_SECONDS)


def _compose(settings: EmailSettings, message: Message) -> EmailMessage:
    mail = EmailMessage()
    # A line break or an encoded word in a subject could otherwise add headers.
    mail["Subject"] = " ".join(message.subject.replace("=?", "= ?").split())
    mail["From"] = settings.sender
    mail["To"] = ", ".join(settings.recipients)
    mail["Date"] = formatdate(usegmt=True)
    mail["Message-ID"] = make_msgid(domain=settings.sender.partition("@")[2])
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content(message.body, cte="quoted-printable")
    return mail
