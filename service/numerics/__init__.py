"""Numerical routines that know nothing of funds."""
