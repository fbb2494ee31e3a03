"""The errors that users are expected to meet."""


class InputError(ValueError):
    """The files or settings cannot support the study. The message names the cause."""


class StorageError(OSError):
    """Results could not be written. Those written earlier are untouched."""
