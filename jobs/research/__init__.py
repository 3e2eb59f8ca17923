"""Evidence for a strategy: backtests, and sweeps of them."""
