"""Runs the command line, or Python code, in a process of its own that can reach only the test server."""

import json
import multiprocessing
import os
import signal
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from urllib3 import Retry

from tests.hardware import guard

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(["tests.hardware.guarded"])

KILLED = -signal.SIGKILL
PACE_SECONDS = 0.5
"""Stands in for the service's minute."""
LAG_SECONDS = 0.5
"""Stands in for the time that a job search is given to catch up."""


def _child(work, folder, environment, executions_per_job, kill_at, silence):
    import tests.hardware.guarded  # noqa: F401
    from qnoise.cli import main
    from qnoise.hardware.ibm import transport
    from qnoise.hardware.jobs import dispatch
    from qnoise.hardware.planning import cost

    for name, value in environment.items():
        if value is not None:
            os.environ[name] = value
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        os.dup2(os.open(folder / name, os.O_RDWR), number)
    sys.stdin = os.fdopen(0)
    cost.JOB_LIMITS = cost.JOB_LIMITS._replace(executions=executions_per_job)
    dispatch.WINDOW_SECONDS = PACE_SECONDS * 1.02
    dispatch.RATE_LIMIT_WAITS = (0.01, 0.01)
    dispatch.FIRST_POLL_SECONDS, dispatch.LONGEST_POLL_SECONDS = 0.01, 0.1
    dispatch.USUAL_LAG_SECONDS = LAG_SECONDS
    transport.SILENCE_SECONDS, transport.SUBMISSION_SILENCE_SECONDS = silence, silence
    # The client's pauses between its own retries add up to 15 s.
    Retry.sleep = lambda *_: None
    if kill_at:
        _kill_before_writing(*kill_at)
    if isinstance(work, str):
        exec(work, {})
    else:
        sys.exit(main(work))


def _kill_before_writing(ending, number):
    """Die just before a finished draft replaces, for that many-th time, a file with this ending."""
    seen = []

    def watch(event, arguments):
        if event == "os.rename" and str(arguments[1]).endswith(ending):
            seen.append(event)
            if len(seen) == number:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)


@dataclass
class Command:
    process: multiprocessing.Process
    folder: Path

    def wait(self):
        self.process.join(120)
        if self.process.is_alive():
            self.process.kill()
            raise TimeoutError(self.err)
        return self

    @property
    def status(self):
        return self.process.exitcode

    @property
    def out(self):
        return (self.folder / "stdout").read_text()

    @property
    def err(self):
        return (self.folder / "stderr").read_text()

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def failed(self, status, *phrases):
        return self.status == status and "Traceback" not in self.err and all(p in self.err for p in phrases)

    def __repr__(self):
        return f"<exit {self.status}: {self.err}>"


class Launcher:
    def __init__(self, cloud, scratch):
        self._cloud, self._scratch = cloud, scratch
        self._commands = []

    def start(self, *words, code=None, typed="", environment=None, kill_at=None, silence=60):
        folder = Path(tempfile.mkdtemp(dir=self._scratch))
        for name, text in ("stdin", typed), ("stdout", ""), ("stderr", ""):
            (folder / name).write_text(text)
        variables = guard.environment(self._cloud.url) | (environment or {})
        work = code or [str(word) for word in words]
        process = _forks.Process(
            target=_child, args=(work, folder, variables, self._cloud.executions_per_job, kill_at, silence)
        )
        process.start()
        self._commands.append(Command(process, folder))
        return self._commands[-1]

    def __call__(self, *words, **options):
        return self.start(*words, **options).wait()

    def kill_latest(self):
        self._commands[-1].process.kill()

    def close(self):
        for command in self._commands:
            command.process.kill()
            assert "LeftLoopback" not in command.err
            assert guard.TOKEN not in command.out + command.err
