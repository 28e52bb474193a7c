"""Add the monitors' trail, the running daemons, the feeds, the headline, and what review needs."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for column in (
        sa.Column("feed", sa.JSON(), nullable=True),
        sa.Column("estimate", sa.Double(), nullable=True),
        sa.Column("estimate_low", sa.Double(), nullable=True),
        sa.Column("estimate_high", sa.Double(), nullable=True),
        sa.Column("notes", sa.JSON(), nullable=True),
    ):
        op.add_column("looks", column)
    for column in (
        sa.Column("withdrawn_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("family_share", sa.Double(), nullable=True),
        sa.Column("accepted", sa.JSON(), nullable=True),
        sa.Column("refused", sa.Text(), nullable=True),
        sa.Column("hold", sa.JSON(), nullable=True),
    ):
        op.add_column("monitor_status", column)
    op.create_table(
        "monitor_steps",
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["monitor_id"], ["monitors.id"], name=op.f("fk_monitor_steps_monitors")
        ),
        sa.PrimaryKeyConstraint("monitor_id", "number", name=op.f("pk_monitor_steps")),
    )
    op.create_table(
        "daemons",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("machine", sa.Text(), nullable=False),
        sa.Column("process", sa.Integer(), nullable=False),
        sa.Column("file", sa.Text(), nullable=False),
        sa.Column("monitors", sa.JSON(), nullable=False),
        sa.Column("alive_until", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_daemons")),
    )
    op.create_table(
        "feeds",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("read_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("summary", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_feeds")),
    )
    _add_review()


def _add_review() -> None:
    op.add_column("signal_steps", sa.Column("kind", sa.Text(), nullable=True))
    op.create_table(
        "reviewed_dossiers",
        sa.Column("signal_id", sa.Integer(), nullable=False),
        sa.Column("step", sa.Integer(), nullable=False),
        sa.Column("look", sa.Integer(), nullable=False),
        sa.Column("verdicts", sa.JSON(), nullable=False),
        sa.Column("content", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["signal_id", "step"],
            ["signal_steps.signal_id", "signal_steps.number"],
            name=op.f("fk_reviewed_dossiers_signal_steps"),
        ),
        sa.PrimaryKeyConstraint("signal_id", "step", name=op.f("pk_reviewed_dossiers")),
    )
    op.create_table(
        "concept_names",
        sa.Column("source_table", sa.Text(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("source_table", "code", name=op.f("pk_concept_names")),
    )
