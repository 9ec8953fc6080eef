"""The errors that users see. Each message stands alone, so it is shown without a traceback."""


class TiltcoreError(Exception):
    """A fault that trying again will not mend."""

    exit_status = 1


class UsageError(TiltcoreError, ValueError):
    """A wrong call: nothing was done."""

    exit_status = 2


class SettingsError(UsageError):
    """A mistake in station.toml: nothing was done."""


class LogError(TiltcoreError):
    """A log that cannot be read safely. The file is held, and the others load."""


class MissingExtraError(LogError):
    """A log that needs a library which is not installed. It is tried again at every run."""


class TransientError(TiltcoreError):
    """A fault that may pass, such as a busy store or a full disk. Only these are retried."""
