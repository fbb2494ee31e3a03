"""The one error that users are expected to meet."""


class InputError(ValueError):
    """The files or settings cannot support the study. The message names the cause."""
