"""Storing market data, and reading it back for the engine."""
