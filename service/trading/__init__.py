"""From weights to trades: costs, lots, compliance and execution."""
