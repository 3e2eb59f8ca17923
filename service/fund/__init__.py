"""One fund through one trading day: its books, its reasons to trade, and how it has done."""
