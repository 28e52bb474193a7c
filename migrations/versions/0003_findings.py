"""Gather signals into findings, and add dossiers of clusters, data warnings and sessions."""

from collections import defaultdict

import sqlalchemy as sa
from alembic import op

from surveillance.store.subjects import is_same_question, subjects_of

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("monitor_status", sa.Column("earlier_concerns", sa.JSON(), nullable=True))
    _add_dossiers_of_clusters()
    _add_findings()
    _give_notices_their_findings()
    op.create_table(
        "sessions",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("reviewer", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_sessions"),
    )


def _add_dossiers_of_clusters() -> None:
    with op.batch_alter_table("dossiers") as dossiers:
        dossiers.add_column(sa.Column("cluster", sa.Text(), nullable=False, server_default=""))
        dossiers.drop_constraint("pk_dossiers", type_="primary")
        dossiers.create_primary_key("pk_dossiers", ["monitor_id", "look", "cluster"])
    op.execute(
        "INSERT INTO dossiers (monitor_id, look, cluster, attempts) "
        "SELECT monitor_id, look, test, 0 FROM signals "
        "WHERE substr(test, 1, 5) = 'scan:' AND state <> 'closed'"
    )


def _add_findings() -> None:
    """No signal changes its state, and no step is added, so the hash chains stand."""
    for name in ("finding_id", "former_finding_id"):
        op.add_column("signals", sa.Column(name, sa.Integer(), nullable=True))
    run = op.get_bind().execute
    series = sa.text("SELECT id, name, protocol FROM monitors ORDER BY id")
    subject = subjects_of(run(series.columns(protocol=sa.JSON)))
    signals = sa.text(
        "SELECT id, monitor_id, test, opened_at, (SELECT min(taken_at) FROM signal_steps "
        "WHERE signal_id = signals.id AND state = 'closed') AS closed_at FROM signals ORDER BY id"
    )
    firsts, formerly = defaultdict(list), defaultdict(list)
    for signal in run(signals).all():
        others = firsts[subject[signal.monitor_id]]
        first = next((one for one in others if is_same_question(one.test, signal.test)), signal)
        if first is signal:
            others.append(signal)
        # The signals of one monitor that were open at the same time.
        together = formerly[signal.monitor_id]
        overlaps = any(not one.closed_at or one.closed_at > signal.opened_at for one in together)
        if not overlaps or signal.test.startswith("scan:"):
            together.clear()
        together.append(signal)
        run(
            sa.text(
                "UPDATE signals SET finding_id = :new, former_finding_id = :old WHERE id = :id"
            ),
            {"new": first.id, "old": together[0].id, "id": signal.id},
        )


def _give_notices_their_findings() -> None:
    """So that nobody is told again of a finding. One notice told of all a look's clusters."""
    op.add_column("notices", sa.Column("finding_id", sa.Integer(), nullable=True))
    run, crossed = op.get_bind().execute, defaultdict(list)
    crossings = (
        "SELECT monitor_id, signal_steps.look, test, finding_id "
        "FROM signals JOIN signal_steps ON signal_id = id ORDER BY id"
    )
    for monitor_id, look, test, finding_id in run(sa.text(crossings)):
        crossed[monitor_id, look, test.partition(":")[0]].append(finding_id)
    notices = sa.text("SELECT id, monitor_id, details FROM notices WHERE kind = 'decision'")
    same = "recipient, kind, monitor_id, details, created_at, alert_id"
    first = sa.text("UPDATE notices SET finding_id = :finding WHERE id = :id")
    further = sa.text(
        f"INSERT INTO notices (key, finding_id, {same}) "
        f"SELECT key || :end, :finding, {same} FROM notices WHERE id = :id"
    )
    for notice_id, monitor_id, details in run(notices.columns(details=sa.JSON)).all():
        for place, finding in enumerate(crossed[monitor_id, details["look"], details["test"]]):
            values = {"id": notice_id, "finding": finding, "end": f"/{finding}"}
            run(further if place else first, values)
