"""FIX 4.2 and 4.4: orders out as NewOrderSingle messages, and ExecutionReports in from a log."""
