"""The installed command, for tests that need a process of their own."""

import sys
from pathlib import Path


def command_line(workspace, *arguments):
    return [Path(sys.executable).with_name("trackline"), "-C", workspace.root, *arguments]
