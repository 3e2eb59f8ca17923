"""One fund through one trading day."""
