"""Progress on standard error: a bar on a terminal, and an occasional line in a log or a notebook."""

import sys
import time
from typing import Any, Self

_FIRST_LINE_SECONDS = 3.0
_LONGEST_SILENCE = 60.0
_LONG_RUN_SECONDS = 10.0


class Progress:
    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._bar: Any = None
        self._advice = ""
        self._advised = False
        self.stage("")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def stage(self, title: str, done: int = 0, advice: str = "") -> None:
        """Begin a part of the work. `advice` is given once, if that part proves long."""
        self._title, self._done_before, self._advice = title, done, advice
        self._began = time.monotonic()
        self._next_line = _FIRST_LINE_SECONDS
        if title and self._shown and sys.stderr.isatty():
            self._bar = self._bar or _start_bar()
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._task = self._bar.add_task(title, total=None, completed=done, count="")

    def update(self, done: int, total: int) -> None:
        if not self._shown or done <= self._done_before:
            return
        elapsed = time.monotonic() - self._began
        left = elapsed * (total - done) / (done - self._done_before)
        if self._advice and not self._advised and elapsed + left > _LONG_RUN_SECONDS:
            self._advised = True
            print(self._advice, file=sys.stderr, flush=True)
        if self._bar:
            self._bar.update(self._task, completed=done, total=total, count=f"{done:,} of {total:,}")
        elif elapsed >= self._next_line and done < total:
            self._next_line = elapsed + min(elapsed, _LONGEST_SILENCE)
            print(
                f"{self._title}: {done:,} of {total:,}, about {left:,.0f} s left", file=sys.stderr, flush=True
            )


def _start_bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.start()
    return bar
