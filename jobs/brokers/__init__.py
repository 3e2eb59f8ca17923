"""Brokers' formats. Each has one module, with its orders going out and its reports coming in."""
