"""What differs from one exchange or currency to the next."""
