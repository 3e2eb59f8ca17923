"""A fund's limits: defined once, then used by the design, the rounding and the checks."""
