"""Failures of the command line itself. Their messages already speak of flags."""


class CommandError(Exception):
    status = 1


class UsageError(CommandError):
    """The flags are wrong, whatever the data holds."""

    status = 2


class ClosedPipeError(CommandError):
    status = 141  # as shells report a death by SIGPIPE
