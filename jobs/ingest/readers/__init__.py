"""From bytes to checked rows, without the database. `pipeline.py` calls the steps in order."""
