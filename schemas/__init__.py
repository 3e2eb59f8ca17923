"""What crosses a boundary: settings, table checks, records and errors."""
