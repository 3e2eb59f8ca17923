"""From weights to trades: costs, lots, compliance, execution and the ledger."""
