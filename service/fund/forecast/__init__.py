"""The tracking error that is predicted for a fund at each close."""
