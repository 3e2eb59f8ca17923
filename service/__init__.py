"""The engine. It is pure: no database, file, clock or network."""
