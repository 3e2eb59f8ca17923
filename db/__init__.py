"""Postgres: tables, migrations, queries and the embedded server."""
