"""Run by `surveil migrate`, which passes in a connection with an open transaction."""

from alembic import context

from surveillance.store.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    transactional_ddl=True,
)
context.run_migrations()
