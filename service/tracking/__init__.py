"""Portfolio design: from past returns and a mandate to weights."""
