"""Portfolio design: the methods that turn a risk forecast and a mandate into weights."""
