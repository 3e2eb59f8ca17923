"""The schema's migrations."""

from db.migrations.runner import prepare, revisions, stored_revision, upgrade

__all__ = ["prepare", "revisions", "stored_revision", "upgrade"]
