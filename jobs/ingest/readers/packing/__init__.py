"""Opening archives and workbooks within the limits on size."""
