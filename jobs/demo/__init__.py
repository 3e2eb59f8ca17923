"""The demo, and its simulated market."""
