"""The open stages on standard error: a bar on a terminal, and an occasional line in a log or a notebook."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from qnoise.stages import Stage, open_stages, stage

_TICK_SECONDS = 0.25
_FIRST_LINE_SECONDS = 3.0
_LONGEST_SILENCE = 60.0


@dataclass
class _Count:
    stage: Stage
    first: int
    done: int
    total: int | None = None
    ends: float | None = None
    """When it should be finished, at its pace so far."""

    def __str__(self) -> str:
        left = (self.ends or 0) - time.monotonic()
        return f"{self.done:,} of {self.total:,}" + (f", about {duration(left)} left" if left >= 1 else "")


class Progress:
    """A thread of its own draws it, so that work which never reports is still announced."""

    def __init__(self, shown: bool = True) -> None:
        self.shown = shown
        self._counts: list[_Count] = []
        self._bar: Any = None
        self._announced: list[Stage] = []
        self._began = self._last_line = time.monotonic()
        self._drawing, self._ended = threading.Lock(), threading.Event()
        self._timer = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        if self.shown and sys.stderr:
            self._bar = _make_bar() if sys.stderr.isatty() else None
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._timer.is_alive():
            self._timer.join()
        if self._bar and self._bar.live.is_started:
            self._bar.stop()

    @contextmanager
    def counting(self, title: str, done: int = 0) -> Iterator[None]:
        """A stage that `update` reports on."""
        with stage(title) as begun:
            self._counts.append(_Count(begun, done, done))
            try:
                yield
            finally:
                self._counts.pop()

    def update(self, done: int, total: int) -> None:
        count, now = self._counts[-1], time.monotonic()
        if done > max(count.first, count.done):
            count.ends = now + (now - count.stage.began) * (total - done) / (done - count.first)
        count.done, count.total = done, total

    def say(self, line: str) -> None:
        if self.shown:
            print(line, file=sys.stderr, flush=True)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the screen to a question."""
        with self._drawing:
            if self._bar and self._bar.live.is_started:
                self._bar.stop()
            yield

    def _tick(self) -> None:
        while not self._ended.wait(_TICK_SECONDS):
            with self._drawing:
                if stages := open_stages():
                    self._draw(stages)

    def _draw(self, stages: list[Stage]) -> None:
        counts = {count.stage: count for count in self._counts.copy() if count.total}
        parts = (f"{each.title}: {counts[each]}" if each in counts else each.title for each in stages)
        text, now = " > ".join(dict.fromkeys(parts)), time.monotonic()
        if self._bar:
            count = next(iter(counts.values()), None)
            task = self._bar.tasks[0]
            task.description = text
            task.completed, task.total = (count.done, count.total) if count else (0, None)
            self._bar.start()
            return
        lasting = [each for each in stages if now - each.began >= _FIRST_LINE_SECONDS]
        silence = min(max(self._last_line - self._began, _FIRST_LINE_SECONDS), _LONGEST_SILENCE)
        if set(lasting) - set(self._announced) or now - self._last_line >= silence:
            self._announced, self._last_line = stages, now
            self.say(f"[{duration(now - self._began)}] {text}")


@contextmanager
def showing(title: str, shown: bool = True) -> Iterator[None]:
    """A stage with a display of its own."""
    with Progress(shown), stage(title):
        yield


def duration(seconds: float) -> str:
    for unit, size in ("days", 86_400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def _make_bar() -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(20),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bar.add_task("", total=None)
    return bar
