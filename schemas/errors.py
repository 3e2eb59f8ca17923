"""The errors that trackline expects. Each says what is wrong, where, and what to do."""


class TracklineError(Exception):
    """A failure that is shown as a message, without a traceback."""

    exit_code = 1


class SettingsError(TracklineError):
    """A setting or an option is unknown, out of range or at odds with another."""

    exit_code = 2


class InputError(TracklineError):
    """A file or an argument cannot be read, or could mean two things."""

    exit_code = 2


class DataError(TracklineError):
    """The market data does not support the work: too little history, a missing price or benchmark."""


class InfeasibleError(TracklineError):
    """No portfolio obeys the mandate."""


class SolverError(TracklineError):
    """A solver gave no result, or one that failed its check."""


class DatabaseError(TracklineError):
    """The database is unreachable, from another release, or refused a statement."""


class DeliveryError(TracklineError):
    """A file, a message or a request did not get through."""
