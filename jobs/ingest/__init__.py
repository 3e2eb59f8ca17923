"""Input: files and feeds are read, checked and stored. `pipeline.py` shows the whole path."""
