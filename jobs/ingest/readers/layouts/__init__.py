"""From a grid of text to tables: their sections, headers, kinds and subjects."""
