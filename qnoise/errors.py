"""The failures that users are meant to read."""

import inspect
import warnings

_NOT_THE_USER = ("qnoise", "contextlib", "functools")


class InputError(ValueError):
    """Bad input. The message names the place, the value found and the fix.

    >>> import qnoise as qn
    >>> try:
    ...     qn.run("haken-strobl", trajectories=0)
    ... except qn.InputError as error:
    ...     print(str(error)[:19])
    --trajectories is 0
    """


class RunError(RuntimeError):
    """Sound input that could not be carried out. The message says what to do next.

    >>> import qnoise as qn
    >>> try:
    ...     qn.solve(qn.Model("X0*X1*X2", qn.OU("sites", 1, 1), initial=["+"] * 30, times=[1]))
    ... except qn.RunError:
    ...     print("too large")
    too large
    """


class QnoiseWarning(UserWarning):
    """A result that needs a second look.

    >>> import qnoise as qn
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always", category=qn.QnoiseWarning) as caught:
    ...     result = qn.run("haken-strobl", backend="native", trajectories=3, progress=False)
    >>> "rough" in str(caught[0].message)
    True
    """


def warn(message: str) -> None:
    """A QnoiseWarning that points at the user's own line, however deep in the package it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QnoiseWarning, stacklevel=level)
