"""What people read: the status, and self-contained HTML pages."""
