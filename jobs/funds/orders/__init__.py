"""An order's way from the decision through the gate to the broker, and what operators do to it."""
