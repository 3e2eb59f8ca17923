"""Alembic's entry point. `runner.upgrade` supplies the connection and owns its transaction."""

from alembic import context

from db.tables.base import SCHEMA

context.configure(connection=context.config.attributes["connection"], version_table_schema=SCHEMA)
with context.begin_transaction():
    context.run_migrations()
