"""Calendars, returns, the universe and price checks."""
