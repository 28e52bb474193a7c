"""Create the tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "monitors",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("protocol", sa.JSON(), nullable=False),
        sa.Column("registered_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_monitors")),
        sa.UniqueConstraint("name", "version", name=op.f("uq_monitors_name")),
    )
    op.create_table(
        "alerts",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("message_id", sa.Text(), nullable=False),
        sa.Column("recipient", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("monitor_id", sa.Integer(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("next_attempt_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("leased_until", sa.DateTime(timezone=True), nullable=True),
        sa.Column("subject", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("sent_at", sa.DateTime(timezone=True), nullable=True),
        sa.CheckConstraint(
            "state IN ('pending', 'sent', 'refused', 'dismissed')", name=op.f("ck_alerts_state")
        ),
        sa.ForeignKeyConstraint(["monitor_id"], ["monitors.id"], name=op.f("fk_alerts_monitors")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alerts")),
        sa.UniqueConstraint("message_id", name=op.f("uq_alerts_message_id")),
    )
    op.create_index("alerts_by_monitor", "alerts", ["monitor_id"], unique=False)
    op.create_index("alerts_by_state", "alerts", ["state"], unique=False)
    op.create_table(
        "boundaries",
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("test", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["monitor_id"], ["monitors.id"], name=op.f("fk_boundaries_monitors")
        ),
        sa.PrimaryKeyConstraint("monitor_id", "test", name=op.f("pk_boundaries")),
    )
    op.create_table(
        "chain",
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("entry", sa.Text(), nullable=False),
        sa.Column("hash", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["monitor_id"], ["monitors.id"], name=op.f("fk_chain_monitors")),
        sa.PrimaryKeyConstraint("monitor_id", "position", name=op.f("pk_chain")),
        sa.UniqueConstraint("monitor_id", "entry", name=op.f("uq_chain_monitor_id")),
    )
    op.create_table(
        "looks",
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("start_date", sa.Date(), nullable=False),
        sa.Column("end_date", sa.Date(), nullable=False),
        sa.Column("cases", sa.Integer(), nullable=False),
        sa.Column("events", sa.Integer(), nullable=False),
        sa.Column("events_in_window", sa.Integer(), nullable=False),
        sa.Column("expected_in_window", sa.Double(), nullable=False),
        sa.Column("ri", sa.Double(), nullable=True),
        sa.Column("ri_low", sa.Double(), nullable=False),
        sa.Column("ri_high", sa.Double(), nullable=False),
        sa.Column("too_few_events", sa.Boolean(), nullable=False),
        sa.Column("as_of", sa.Date(), nullable=False),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("software_version", sa.Text(), nullable=False),
        sa.Column("attrition", sa.JSON(), nullable=False),
        sa.Column("pooled_curve", sa.JSON(), nullable=False),
        sa.Column("tally", sa.JSON(), nullable=False),
        sa.Column("frozen_table", sa.LargeBinary(), nullable=False),
        sa.CheckConstraint("events_in_window BETWEEN 0 AND events", name=op.f("ck_looks_counts")),
        sa.CheckConstraint(
            "number >= 1 AND start_date <= end_date", name=op.f("ck_looks_interval")
        ),
        sa.ForeignKeyConstraint(["monitor_id"], ["monitors.id"], name=op.f("fk_looks_monitors")),
        sa.PrimaryKeyConstraint("monitor_id", "number", name=op.f("pk_looks")),
    )
    op.create_table(
        "monitor_status",
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("description", sa.Text(), nullable=False),
        sa.Column("retired_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("looks_taken", sa.Integer(), nullable=False),
        sa.Column("events", sa.BigInteger(), nullable=False),
        sa.Column("events_in_window", sa.BigInteger(), nullable=False),
        sa.Column("next_due", sa.Date(), nullable=False),
        sa.Column("chain_length", sa.Integer(), nullable=False),
        sa.Column("chain_head", sa.Text(), nullable=False),
        sa.Column("waiting_for", sa.Text(), nullable=True),
        sa.Column("code_warnings", sa.JSON(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("failing_since", sa.DateTime(timezone=True), nullable=True),
        sa.Column("failures_in_a_row", sa.Integer(), nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("trouble_reported_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("rechecked_on", sa.Date(), nullable=False),
        sa.Column("recheck_error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["monitor_id"], ["monitors.id"], name=op.f("fk_monitor_status_monitors")
        ),
        sa.PrimaryKeyConstraint("monitor_id", name=op.f("pk_monitor_status")),
    )
    op.create_table(
        "restatements",
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("made_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("differences", sa.JSON(), nullable=False),
        sa.Column("looks", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["monitor_id"], ["monitors.id"], name=op.f("fk_restatements_monitors")
        ),
        sa.PrimaryKeyConstraint("monitor_id", "number", name=op.f("pk_restatements")),
    )
    op.create_table(
        "decisions",
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("test", sa.Text(), nullable=False),
        sa.Column("look", sa.Integer(), nullable=False),
        sa.Column("increment", sa.Double(), nullable=False),
        sa.Column("statistic", sa.Double(), nullable=False),
        sa.Column("decision", sa.Text(), nullable=False),
        sa.Column("upper_boundary", sa.Double(), nullable=True),
        sa.Column("lower_boundary", sa.Double(), nullable=True),
        sa.CheckConstraint(
            "decision IN ('continue', 'signal', 'no_signal')", name=op.f("ck_decisions_decision")
        ),
        sa.ForeignKeyConstraint(
            ["monitor_id", "look"],
            ["looks.monitor_id", "looks.number"],
            name=op.f("fk_decisions_looks"),
        ),
        sa.ForeignKeyConstraint(
            ["monitor_id", "test"],
            ["boundaries.monitor_id", "boundaries.test"],
            name=op.f("fk_decisions_boundaries"),
        ),
        sa.PrimaryKeyConstraint("monitor_id", "test", "look", name=op.f("pk_decisions")),
    )
    op.create_table(
        "dossiers",
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("look", sa.Integer(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("attempted_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("made_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("verdicts", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("content", sa.JSON(none_as_null=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["monitor_id", "look"],
            ["looks.monitor_id", "looks.number"],
            name=op.f("fk_dossiers_looks"),
        ),
        sa.PrimaryKeyConstraint("monitor_id", "look", name=op.f("pk_dossiers")),
    )
    op.create_table(
        "notices",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("recipient", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("monitor_id", sa.Integer(), nullable=True),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("alert_id", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(["alert_id"], ["alerts.id"], name=op.f("fk_notices_alerts")),
        sa.ForeignKeyConstraint(["monitor_id"], ["monitors.id"], name=op.f("fk_notices_monitors")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_notices")),
        sa.UniqueConstraint("key", "recipient", name=op.f("uq_notices_key")),
    )
    op.create_index("notices_by_alert", "notices", ["alert_id"], unique=False)
    op.create_table(
        "signals",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("test", sa.Text(), nullable=False),
        sa.Column("look", sa.Integer(), nullable=False),
        sa.Column("opened_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("verdict", sa.Text(), nullable=True),
        sa.CheckConstraint(
            "state IN ('detected', 'under_review', 'confirmed', 'refuted', 'closed')",
            name=op.f("ck_signals_state"),
        ),
        sa.ForeignKeyConstraint(
            ["monitor_id", "look"],
            ["looks.monitor_id", "looks.number"],
            name=op.f("fk_signals_looks"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_signals")),
        sa.UniqueConstraint("monitor_id", "test", "look", name=op.f("uq_signals_monitor_id")),
    )
    op.create_index(
        "one_open_signal_per_test",
        "signals",
        ["monitor_id", "test"],
        unique=True,
        postgresql_where=sa.text("state <> 'closed'"),
        sqlite_where=sa.text("state <> 'closed'"),
    )
    op.create_table(
        "signal_steps",
        sa.Column("signal_id", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("look", sa.Integer(), nullable=True),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["signal_id"], ["signals.id"], name=op.f("fk_signal_steps_signals")
        ),
        sa.PrimaryKeyConstraint("signal_id", "number", name=op.f("pk_signal_steps")),
    )
