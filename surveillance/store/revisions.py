"""The store's format: an empty store sets itself up, an older one is migrated on request."""

from pathlib import Path
from typing import Any

from sqlalchemy import Connection, inspect, text

from surveillance.errors import InputError
from surveillance.store.database import Store

CURRENT = "0003"
_MIGRATION_SECONDS = 3600


def stored_revision(connection: Connection) -> str | None:
    """Return the store's format, or None for an empty store."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version")) or "base"


def prepare(store: Store) -> None:
    """Set up an empty store; refuse any other that is not in the current format."""
    with store.reading() as connection:
        revision = stored_revision(connection)
    if revision is None:
        migrate(store)
    else:
        require_current(store, revision)


def require_current(store: Store, revision: str) -> None:
    if revision != CURRENT:
        _refuse_newer(store, revision)
        raise InputError(
            f"the store ({store.place}) has the older format {revision}. "
            "Back it up, then run `surveil migrate`."
        )


def migrate(store: Store) -> str | None:
    """Bring the store to the current format in one transaction; return the format it had."""
    with store.writing("migration", _MIGRATION_SECONDS) as connection:
        revision = stored_revision(connection)
        if revision is not None:
            _refuse_newer(store, revision)
        upgrade(connection)
    return revision


def upgrade(connection: Connection) -> None:
    from alembic import command

    command.upgrade(alembic_config(connection), "head")


def _refuse_newer(store: Store, revision: str) -> None:
    from alembic.script import ScriptDirectory

    scripts = ScriptDirectory.from_config(alembic_config()).walk_revisions()
    if revision not in {"base", *(script.revision for script in scripts)}:
        raise InputError(
            f"the store ({store.place}) has format {revision}, which is newer than this release "
            f"knows ({CURRENT}). Upgrade sccs-surveillance."
        )


def migrations_folder() -> Path:
    """Return the migrations' folder: inside this package in a wheel, at the top in a checkout."""
    packaged = Path(__file__).with_name("migrations")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "migrations"


def alembic_config(connection: Connection | None = None) -> Any:
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    return config
