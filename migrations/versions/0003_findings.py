"""Give a scan's clusters their dossiers, and keep the data warnings of a whole catch-up."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("monitor_status", sa.Column("earlier_concerns", sa.JSON(), nullable=True))
    _add_dossiers_of_clusters()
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
