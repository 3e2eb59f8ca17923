"""Fetching prices from providers."""
