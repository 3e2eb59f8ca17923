"""Measurements of speed, memory and quality. Each module prints its own Markdown tables."""
