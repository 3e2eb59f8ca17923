"""From target weights to whole lots: today's aim, the trades that are allowed, and the best of them."""
