"""Running funds against the database."""
