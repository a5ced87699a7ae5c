"""The failures that users are meant to read."""


class InputError(ValueError):
    """Bad input. The message names the place, the value found and the fix."""


class RunError(RuntimeError):
    """Sound input that could not be carried out. The message says what to do next."""


class QnoiseWarning(UserWarning):
    """A result that needs a second look."""
