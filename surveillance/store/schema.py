"""The store's tables. Keys and constraints make a look, a decision and an alert happen once."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    text,
)


class Moment(TypeDecorator[datetime]):
    """A time in UTC, on SQLite too, which keeps no zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(referred_table_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ck": "ck_%(table_name)s_%(constraint_name)s",
    }
)


def _required(name: str, kind: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, nullable=False, **options)


def _monitor_id(**options: Any) -> Column[Any]:
    return Column("monitor_id", Integer, ForeignKey("monitors.id"), **options)


def _of_look(column: str) -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["monitor_id", column], ["looks.monitor_id", "looks.number"])


# The record: rows are only ever added, and the hash chain covers them.

monitors = Table(
    "monitors",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("name", Text),
    _required("version", Integer),
    _required("protocol", JSON),
    _required("registered_at", Moment),
    UniqueConstraint("name", "version"),
)

boundaries = Table(
    "boundaries",
    metadata,
    _monitor_id(primary_key=True),
    Column("test", Text, primary_key=True),
    _required("settings", JSON),
)

looks = Table(
    "looks",
    metadata,
    _monitor_id(primary_key=True),
    Column("number", Integer, primary_key=True),
    _required("start_date", Date),
    _required("end_date", Date),
    _required("cases", Integer),
    _required("events", Integer),
    _required("events_in_window", Integer),
    _required("expected_in_window", Double),
    # Pooled over this look and all before it; the estimate is NULL without information.
    Column("ri", Double),
    _required("ri_low", Double),
    _required("ri_high", Double),
    _required("too_few_events", Boolean),
    _required("as_of", Date),  # the day that stood for today
    _required("taken_at", Moment),
    _required("software_version", Text),
    _required("attrition", JSON),
    _required("pooled_curve", JSON),
    _required("tally", JSON),
    _required("frozen_table", LargeBinary),
    Column("feed", JSON(none_as_null=True)),  # how far the data reached, and their quality
    # The bias-adjusted estimate and its confidence sequence. NULL in format 0001, as are notes.
    Column("estimate", Double),
    Column("estimate_low", Double),
    Column("estimate_high", Double),
    Column("notes", JSON(none_as_null=True)),  # further frozen inputs, and what the next look needs
    CheckConstraint("number >= 1 AND start_date <= end_date", name="interval"),
    CheckConstraint("events_in_window BETWEEN 0 AND events", name="counts"),
)

decisions = Table(
    "decisions",
    metadata,
    Column("monitor_id", Integer, primary_key=True),
    Column("test", Text, primary_key=True),
    Column("look", Integer, primary_key=True),
    _required("increment", Double),
    _required("statistic", Double),
    _required("decision", Text),
    Column("upper_boundary", Double),
    Column("lower_boundary", Double),
    _of_look("look"),
    ForeignKeyConstraint(["monitor_id", "test"], ["boundaries.monitor_id", "boundaries.test"]),
    CheckConstraint("decision IN ('continue', 'signal', 'no_signal')", name="decision"),
)

signal_steps = Table(
    "signal_steps",
    metadata,
    Column("signal_id", Integer, ForeignKey("signals.id"), primary_key=True),
    Column("number", Integer, primary_key=True),
    _required("state", Text),
    Column("look", Integer),  # where the step is a crossing of the boundary
    _required("actor", Text),
    _required("reason", Text),
    _required("taken_at", Moment),
    Column("kind", Text),  # NULL for a crossing or a move; see `signals.Kind`
)

# A dossier made again on the cases that chart review confirmed.
reviewed_dossiers = Table(
    "reviewed_dossiers",
    metadata,
    Column("signal_id", Integer, primary_key=True),
    Column("step", Integer, primary_key=True),
    _required("look", Integer),
    _required("verdicts", JSON),
    _required("content", JSON),
    ForeignKeyConstraint(["signal_id", "step"], ["signal_steps.signal_id", "signal_steps.number"]),
)

monitor_steps = Table(
    "monitor_steps",
    metadata,
    _monitor_id(primary_key=True),
    Column("number", Integer, primary_key=True),
    _required("action", Text),
    _required("actor", Text),
    _required("reason", Text),
    _required("details", JSON),
    _required("taken_at", Moment),
)

chain = Table(
    "chain",
    metadata,
    _monitor_id(primary_key=True),
    Column("position", Integer, primary_key=True),
    _required("entry", Text),
    _required("hash", Text),
    UniqueConstraint("monitor_id", "entry"),
)

# Beside the record: where things stand, and what is still to do.

monitor_status = Table(
    "monitor_status",
    metadata,
    _monitor_id(primary_key=True),
    _required("description", Text),
    Column("retired_at", Moment),
    _required("looks_taken", Integer, default=0),
    _required("events", BigInteger, default=0),
    _required("events_in_window", BigInteger, default=0),
    _required("next_due", Date),
    _required("chain_length", Integer, default=0),
    _required("chain_head", Text, default=""),
    Column("waiting_for", Text),
    _required("code_warnings", JSON, default=[]),
    Column("error", Text),
    Column("failing_since", Moment),
    _required("failures_in_a_row", Integer, default=0),
    _required("failures", Integer, default=0),
    Column("trouble_reported_at", Moment),
    _required("rechecked_on", Date),
    Column("recheck_error", Text),
    Column("withdrawn_at", Moment),
    Column("family_share", Double),  # of one member's alpha, where it holds less than all
    Column("accepted", JSON(none_as_null=True)),  # concerns about the feeds, by key
    Column("refused", Text),
    Column("hold", JSON(none_as_null=True)),  # the concern that holds the next look
    # Those of the latest catch-up that had passed by its last look.
    Column("earlier_concerns", JSON(none_as_null=True)),
)

daemons = Table(
    "daemons",
    metadata,
    Column("id", Text, primary_key=True),
    _required("machine", Text),
    _required("process", Integer),
    _required("file", Text),
    _required("monitors", JSON),
    _required("alive_until", Moment),
)

# Reviewers who are signed in. The id is a hash, so reading this table signs nobody in.
sessions = Table(
    "sessions",
    metadata,
    Column("id", Text, primary_key=True),
    _required("reviewer", Text),
    _required("expires_at", Moment),
)

feeds = Table(
    "feeds",
    metadata,
    Column("name", Text, primary_key=True),
    _required("read_at", Moment),
    _required("summary", JSON),
)

concept_names = Table(
    "concept_names",
    metadata,
    Column("source_table", Text, primary_key=True),
    Column("code", Text, primary_key=True),
    _required("name", Text),
)

signals = Table(
    "signals",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("monitor_id", Integer),
    _required("test", Text),
    _required("look", Integer),
    _required("opened_at", Moment),
    _required("state", Text),
    Column("verdict", Text),
    Column("finding_id", Integer),  # the id of its finding's first signal
    # Up to format 0002 a finding lay within one monitor. JSON goes on giving the id that it had.
    Column("former_finding_id", Integer),
    _of_look("look"),
    UniqueConstraint("monitor_id", "test", "look"),
    CheckConstraint(
        "state IN ('detected', 'under_review', 'confirmed', 'refuted', 'closed')", name="state"
    ),
    Index(
        "one_open_signal_per_test",
        "monitor_id",
        "test",
        unique=True,
        postgresql_where=text("state <> 'closed'"),
        sqlite_where=text("state <> 'closed'"),
    ),
)

dossiers = Table(
    "dossiers",
    metadata,
    Column("monitor_id", Integer, primary_key=True),
    Column("look", Integer, primary_key=True),
    Column("cluster", Text, primary_key=True, server_default=""),  # of a scan: its signal's `test`
    _required("attempts", Integer, default=0),
    Column("attempted_at", Moment),
    Column("error", Text),
    Column("made_at", Moment),
    Column("verdicts", JSON(none_as_null=True)),
    Column("content", JSON(none_as_null=True)),
    _of_look("look"),
)

restatements = Table(
    "restatements",
    metadata,
    _monitor_id(primary_key=True),
    Column("number", Integer, primary_key=True),
    _required("made_at", Moment),
    _required("differences", JSON),
    _required("looks", JSON),
)

# The outbox. A notice is one thing that one recipient must hear; an alert is the message that
# carries one or more of them.

notices = Table(
    "notices",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("key", Text),
    _required("recipient", Text),
    _required("kind", Text),
    _monitor_id(),
    _required("details", JSON),
    _required("created_at", Moment),
    Column("alert_id", Integer, ForeignKey("alerts.id")),
    Column("finding_id", Integer),
    UniqueConstraint("key", "recipient"),
    Index("notices_by_alert", "alert_id"),
)

alerts = Table(
    "alerts",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("message_id", Text),
    _required("recipient", Text),
    _required("kind", Text),
    _monitor_id(),
    _required("created_at", Moment),
    _required("state", Text, default="pending"),
    _required("attempts", Integer, default=0),
    _required("next_attempt_at", Moment),
    Column("leased_until", Moment),
    Column("subject", Text),
    Column("error", Text),
    Column("sent_at", Moment),
    UniqueConstraint("message_id"),
    CheckConstraint("state IN ('pending', 'sent', 'refused', 'dismissed')", name="state"),
    Index("alerts_by_state", "state"),
    Index("alerts_by_monitor", "monitor_id"),
)
