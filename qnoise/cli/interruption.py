"""Ctrl-C and SIGTERM: every command ends within seconds, shows what was done and says how to go on."""

import functools
import os
import select
import shlex
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import typer

from qnoise.cli.options import Command
from qnoise.cli.output import show_result, tell

_GRACE_SECONDS, _EXIT_SECONDS = 4.5, 0.5
_RESUMABLE = ("run", "absorption", "sweep", "resume")


def end_on_sigterm() -> None:
    """A batch system ends a job with SIGTERM, which should keep what was done just as Ctrl-C does."""
    signal.signal(signal.SIGTERM, _interrupt)


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt


def interruptible(command: Command) -> Command:
    resumable = command.__name__ in _RESUMABLE

    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        folder = arguments.get("out", arguments.get("folder")) if resumable else None
        owns_process = signal.getsignal(signal.SIGTERM) is _interrupt
        with _deadline(folder, resumable) if owns_process and hasattr(os, "fork") else nullcontext():
            try:
                return command(**arguments)
            except KeyboardInterrupt as interruption:
                if result := getattr(interruption, "result", None):
                    show_result(result, arguments.get("as_json", False), folder)
                _say_interrupted(folder, resumable)
        if owns_process:
            sys.stdout.flush()
            # A normal exit waits for any thread that is still inside a kernel.
            leave = threading.Timer(_EXIT_SECONDS, os._exit, [1])
            leave.daemon = True
            leave.start()
        raise typer.Exit(1)

    return guarded


def _say_interrupted(folder: Path | None, resumable: bool) -> None:
    if folder and (folder / "run.json").exists():
        tell(f"Interrupted. Continue with: qnoise resume {shlex.quote(str(folder))}")
    else:
        tell("Interrupted." + " With --out DIR a run can be resumed." * (resumable and not folder))


@contextmanager
def _deadline(folder: Path | None, resumable: bool) -> Iterator[None]:
    """Kill this process if it outlasts a signal. Its files are whole at every moment.

    Python handles no signal during a call into compiled code, and runs no other thread if that call holds
    the interpreter's lock. But it does write to the wake-up pipe, so another process can keep watch.
    """
    parent, (signals, wakeup) = os.getpid(), os.pipe()
    if not (watcher := os.fork()):
        try:
            os.close(wakeup)
            endings = {signal.SIGINT, signal.SIGTERM}
            for ending in endings:
                signal.signal(ending, signal.SIG_IGN)
            while (number := os.read(signals, 1)) and number[0] not in endings:
                pass
            hangup = select.poll()
            hangup.register(signals, select.POLLHUP)
            if number and not hangup.poll(1000 * _GRACE_SECONDS) and os.getppid() == parent:
                try:
                    _say_interrupted(folder, resumable)
                finally:
                    os.kill(parent, signal.SIGKILL)
        finally:
            os._exit(0)
    os.close(signals)
    os.set_blocking(wakeup, False)
    earlier = signal.set_wakeup_fd(wakeup)
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)
        os.close(wakeup)
        os.kill(watcher, signal.SIGKILL)
        with suppress(ChildProcessError):  # SIGCHLD may be ignored
            os.waitpid(watcher, 0)
