"""What the package is doing just now. Any layer and thread may say so, and a display looks when it likes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass(eq=False)
class Stage:
    title: str
    began: float = field(default_factory=time.monotonic)


_open: list[Stage] = []


@contextmanager
def stage(title: str) -> Iterator[Stage]:
    """Name the work of a block or a function, as in "Choosing the step". Stages nest."""
    _open.append(begun := Stage(title))
    try:
        yield begun
    finally:
        _open.remove(begun)


def open_stages() -> list[Stage]:
    """The outermost first."""
    return _open.copy()
