"""Tracking and enhanced indexation by regression (Canakgoz and Beasley, 2009)."""
