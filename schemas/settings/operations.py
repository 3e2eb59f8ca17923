"""When the service wakes, whom it tells, and where it can be watched."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from schemas.alerts import AlertKind
from schemas.settings.base import Section


def _web_address(secret: SecretStr) -> SecretStr:
    if not secret.get_secret_value().startswith(("https://", "http://")):
        raise ValueError("must start with https:// or http://")
    return secret


def _mail_address(address: str) -> str:
    name, _, domain = address.partition("@")
    if not (name and domain and address.isprintable()) or set(address) & set(' ,;<>"'):
        raise ValueError(f"{address!r} is not a plain address such as desk@example.com")
    return address


SecretUrl = Annotated[SecretStr, AfterValidator(_web_address)]
MailAddress = Annotated[str, AfterValidator(_mail_address)]


class ScheduleSettings(Section):
    """When `trackline serve` runs."""

    delay_minutes: float = Field(default=30, ge=0, le=1440)
    """How long after the exchange's close the day's first run starts."""
    retry_minutes: float = Field(default=10, gt=0, le=1440)
    """The wait between runs while the day's prices are missing or a run fails."""
    deadline_minutes: float = Field(default=360, ge=0, le=4320)
    """How long after the close missing prices raise a `late_data` alert."""
    poll_minutes: float = Field(default=60, gt=0, le=1440)
    """The longest wait between runs at any other time, so that files left in the inbox are loaded."""

    @model_validator(mode="after")
    def _deadline_follows_delay(self) -> Self:
        if self.deadline_minutes < self.delay_minutes:
            raise ValueError("deadline_minutes must not be less than delay_minutes")
        return self


class EmailSettings(Section):
    """The mail server that carries alerts. Its password comes from TRACKLINE_SMTP_PASSWORD."""

    host: str = Field(min_length=1)
    """The SMTP server."""
    port: int | None = Field(default=None, ge=1, le=65535)
    """Its port; by default 587 for `starttls`, 465 for `tls` and 25 for `none`."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """How the connection is encrypted. The server's certificate is always verified."""
    username: str | None = None
    """The account to log in as, if the server asks for one."""
    sender: MailAddress
    """The From address."""
    recipients: tuple[MailAddress, ...] = Field(min_length=1)
    """The To addresses."""

    @model_validator(mode="after")
    def _password_stays_encrypted(self) -> Self:
        if self.username and self.security == "none":
            raise ValueError("username needs security 'starttls' or 'tls', or the password would be readable")
        return self


class AlertSettings(Section):
    """Where alerts are sent. They are always stored, and shown in `ops.alerts`."""

    webhook_url: SecretUrl | None = None
    """A Slack-compatible webhook. TRACKLINE_WEBHOOK_URL overrides it and keeps it out of this file."""
    heartbeat_url: SecretUrl | None = None
    """Requested by `serve` after each sound run. TRACKLINE_HEARTBEAT_URL overrides it."""
    email: EmailSettings | None = None
    """The mail server and addresses."""
    mute: tuple[AlertKind, ...] = ()
    """Kinds of alert that are stored but not sent."""
    remind_hours: int = Field(default=24, ge=0, le=8760)
    """How often an open alert is sent again until someone acknowledges it; 0 sends it once."""


class MonitoringSettings(Section):
    """Where `trackline serve` answers /healthz, /readyz and /metrics."""

    enabled: bool = True
    """Whether to listen at all."""
    host: str = "127.0.0.1"
    """The address to listen on. The pages have no password, so widen it only on a trusted network."""
    port: int = Field(default=9464, ge=0, le=65535)
    """The port to listen on; 0 takes a free one and logs it."""
