"""The exception that stands for a user's mistake rather than ours."""


class InputError(Exception):
    """Bad input or a bad setting. The message is one line that names the cause and the remedy."""


class WriteError(InputError):
    """A file or a folder could not be written."""


class GridTooLargeError(InputError):
    """A map has too many cells."""

    resolution: float | None = None  # m, at which it would fit
