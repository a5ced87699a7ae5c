"""Worker processes, and an engine's long calls in one of them."""

import os
import pickle
import signal
import threading
import time
from functools import cache, lru_cache
from typing import Any

from qnoise.errors import RunError
from qnoise.simulators.sample import Engine, Sample

_IDLE_SECONDS = 30


def start_processes(count: int, **options: Any) -> Any:
    # Unlike multiprocessing, loky needs no __main__ guard in the user's script.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(count, initializer=_follow_parent, initargs=(os.getpid(),), **options)


def hears_signals() -> bool:
    """Whether this is the thread that the user's Ctrl-C is meant for."""
    from multiprocessing import parent_process

    return threading.current_thread() is threading.main_thread() and parent_process() is None


def sample_apart(parcel: bytes, first: int, count: int, threads: int) -> Sample:
    """The sample of a pickled engine, from a process that is ended if the wait for it is interrupted."""
    from loky import BrokenProcessPool

    process = _process()
    try:
        return process.submit(_sample, parcel, first, count, threads).result()
    except BaseException as error:
        _process.cache_clear()
        process.shutdown(kill_workers=True)
        if isinstance(error, BrokenProcessPool):
            raise RunError("The simulator died, perhaps for lack of memory. Use a smaller model.") from error
        raise


@cache
def _process() -> Any:
    return start_processes(1, timeout=_IDLE_SECONDS)


@lru_cache(maxsize=1)
def _unpacked(parcel: bytes) -> Engine:
    return pickle.loads(parcel)


def _sample(parcel: bytes, first: int, count: int, threads: int) -> Sample:
    return _unpacked(parcel).sample(first, count, threads)


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive one that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
