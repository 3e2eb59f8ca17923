"""The broker's reports of trades and orders. `reports.py` is the way in."""
