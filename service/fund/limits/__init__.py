"""A fund against its limits from day to day: watching them, curing a breach, and explaining orders."""
