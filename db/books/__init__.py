"""Reading and writing the books of funds."""
