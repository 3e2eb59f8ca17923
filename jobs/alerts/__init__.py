"""Sending stored alerts, and the channels that carry them."""
