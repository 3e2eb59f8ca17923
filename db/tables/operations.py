"""Alerts, the attempts to send them, and the health checks."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    ForeignKey,
    Identity,
    Index,
    Integer,
    Table,
    Text,
    UniqueConstraint,
    func,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY

from db.tables.base import metadata, one_of
from schemas.alerts import AlertKind

alerts = Table(
    "alerts",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    Column("kind", Text, nullable=False),
    Column("fund", Text),
    Column("date", Date),
    Column("subject", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("lasting", Boolean, nullable=False),
    Column("raised_at", DateTime(timezone=True), nullable=False, server_default=func.now()),
    Column("resolved_at", DateTime(timezone=True)),
    Column("acknowledged_at", DateTime(timezone=True)),
    Column("acknowledged_by", Text),
    one_of("kind", AlertKind),
    CheckConstraint("lasting OR resolved_at IS NULL", name="only_conditions_resolve"),
    CheckConstraint("(acknowledged_at IS NULL) = (acknowledged_by IS NULL)", name="acknowledged_by_someone"),
    Index(
        "alerts_one_open",
        "kind",
        "fund",
        "subject",
        unique=True,
        postgresql_nulls_not_distinct=True,
        postgresql_where=text("lasting AND resolved_at IS NULL"),
    ),
    Index(
        "alerts_news_once",
        "kind",
        "fund",
        "subject",
        "date",
        unique=True,
        postgresql_nulls_not_distinct=True,
        postgresql_where=text("NOT lasting"),
    ),
)

alert_deliveries = Table(
    "alert_deliveries",
    metadata,
    Column("alert_id", BigInteger, ForeignKey(alerts.c.id), primary_key=True),
    Column("channel", Text, primary_key=True),
    Column("attempted_at", DateTime(timezone=True), nullable=False),
    Column("sent_at", DateTime(timezone=True)),
    Column("told_resolved", Boolean, nullable=False),
    Column("failures", Integer, nullable=False),
    Column("error", Text),
    Column("missed_by", ARRAY(Text), nullable=False, server_default="{}"),
    CheckConstraint("channel IN ('webhook', 'email')", name="channel_known"),
    CheckConstraint("failures >= 0 AND (failures = 0) = (error IS NULL)", name="failure_has_reason"),
)

health = Table(
    "health",
    metadata,
    Column("fund", Text),
    Column("name", Text, nullable=False),
    Column("problem", Text),
    # The fund's revision and the last load when the check was made. It proves nothing about later ones.
    Column("revision", BigInteger),
    Column("seen_load", BigInteger, nullable=False),
    Column("checked_at", DateTime(timezone=True), nullable=False, server_default=func.now()),
    UniqueConstraint("fund", "name", postgresql_nulls_not_distinct=True),
)
