"""Risk against the benchmark: its measures, and the forecast from index weights, factors and covariance."""
