"""How large input may grow. Each limit is checked before the time and memory that it guards are spent."""

from dataclasses import dataclass

from schemas.errors import InputError
from schemas.settings.sources import InputSettings

MEGABYTE = 2**20
SMALL = 32 * MEGABYTE
"""So little is harmless, however tightly it was packed."""
CELL_BYTES = 8
"""What even an empty cell takes in memory."""


def allowance(packed: int, limits: InputSettings) -> int:
    """The most that `packed` bytes may unpack to."""
    return min(limits.max_unpacked_mb * MEGABYTE, max(SMALL, limits.max_unpack_ratio * packed))


def check_growth(name: str, packed: int, unpacked: int, limits: InputSettings) -> None:
    if unpacked > limits.max_unpacked_mb * MEGABYTE:
        raise InputError(
            f"{name} unpacks to over {limits.max_unpacked_mb} MB; split it, or raise input.max_unpacked_mb"
        )
    if unpacked > allowance(packed, limits):
        raise InputError(
            f"{name} unpacks to over {limits.max_unpack_ratio} times its size, so it is mostly empty or "
            "repeats itself; check it, or raise input.max_unpack_ratio"
        )


def check_width(name: str, width: int, limits: InputSettings) -> None:
    if width > limits.max_columns:
        raise InputError(
            f"{name} has over {limits.max_columns:,} columns; split it, or raise input.max_columns"
        )


def check_members(name: str, count: int, limits: InputSettings) -> None:
    if count > limits.max_members:
        raise InputError(
            f"{name} holds over {limits.max_members:,} files or sheets; split it, or raise input.max_members"
        )


def check_lines(name: str, text: bytes, limits: InputSettings) -> None:
    """Leaps to the last line end within reach, so that ordinary text is hardly looked at."""
    reach, start = limits.max_line_mb * MEGABYTE + 1, 0
    while start + reach <= len(text):
        end = text.rfind(b"\n", start, start + reach)
        if end < 0 and (end := text.rfind(b"\r", start, start + reach)) < 0:
            raise InputError(
                f"{name} has a line of over {limits.max_line_mb} MB, so it is damaged or not a table; "
                "check it, or raise input.max_line_mb"
            )
        start = end + 1


@dataclass(kw_only=True)
class Budget:
    """What one file has unpacked to so far. The archives nested in it share this."""

    name: str
    packed: int
    limits: InputSettings
    unpacked: int = 0
    members: int = 0

    def check(self, size: int) -> None:
        """Refuse the file unless `size` more bytes fit."""
        check_growth(self.name, self.packed, self.unpacked + size, self.limits)

    def add_members(self, count: int) -> None:
        self.members += count
        check_members(self.name, self.members, self.limits)
