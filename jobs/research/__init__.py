"""Trying strategies out: single designs, backtests and sweeps, and the cluster that runs them."""
