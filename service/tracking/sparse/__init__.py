"""The sparse method: MM proposes names, swaps improve on them, and polishing sets the weights."""
