"""The service: when it wakes, what it does then, and how it is watched."""
