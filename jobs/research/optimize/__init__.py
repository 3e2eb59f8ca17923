"""The `optimize` command: portfolios from a file of prices, with no workspace or database."""
