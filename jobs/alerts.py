"""Sending stored alerts."""

from jobs.workspace import Workspace


def send_alerts(workspace: Workspace) -> None:
    """Send what is due."""
