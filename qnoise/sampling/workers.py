"""Who computes the batches: this process, local threads or processes, or a Dask cluster."""

import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from qnoise.errors import InputError, RunError
from qnoise.lanes import cores
from qnoise.results.statistics import Statistics
from qnoise.sampling.experiment import Batches
from qnoise.settings import Rule
from qnoise.simulators.processes import start_processes
from qnoise.simulators.sample import Repeated
from qnoise.stages import stage
from qnoise.version import __version__, package_hash

Workers = Callable[[Batches, int], Generator[Statistics, None, None]]
"""Yields the statistics of each batch from a given trajectory on, in order."""

_TASK_SECONDS = 0.5
_VALUES_PER_TASK = 2**20
_CONNECT_SECONDS = 10
_NO_WORKER_SECONDS = 120
_POLL_SECONDS = 1.0
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")

_received = threading.local()


@contextmanager
def open_workers(workers: int | None, scheduler: Any) -> Iterator[Workers]:
    if workers is not None:
        workers = Rule(int, "", most=max(4 * cores(), 64)).checked("workers", workers)
        if scheduler is not None:
            raise InputError("--workers and --scheduler both say where to compute; give only one.")
    if scheduler is not None:
        with _cluster(scheduler) as pool:
            yield pool.compute
        return
    with ExitStack() as stack:
        processes = cache(lambda: stack.enter_context(_processes(workers or 1)))

        def compute(batches: Batches, first: int) -> Generator[Statistics, None, None]:
            if batches.most_threads:
                return _in_threads(batches, first, min(workers or cores(), batches.most_threads))
            if workers and workers > 1 and not isinstance(batches.engine, Repeated):
                return processes().compute(batches, first)
            return (batches.compute(start, workers or cores()) for start in batches.starts(first))

        yield compute


def _in_threads(batches: Batches, first: int, threads: int) -> Generator[Statistics, None, None]:
    """Each thread takes whole batches, so that the statistics too are computed side by side."""
    pool = ThreadPoolExecutor(threads)
    running: deque[Future[Statistics]] = deque()
    try:
        for start in batches.starts(first):
            running.append(pool.submit(batches.compute, start, 1))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@dataclass(frozen=True)
class _WorkerPool:
    submit: Callable[..., Any]
    slots: Callable[[], int]
    wait: Callable[[Any], Any] = Future.result

    def compute(self, batches: Batches, first: int) -> Generator[Statistics, None, None]:
        """Keep two tasks ahead of each slot. Every task carries the engine, so any worker can redo it."""
        import cloudpickle

        parcel = cloudpickle.dumps(batches)
        waiting, span = batches.starts(first), 1
        running: deque[Any] = deque()
        try:
            while waiting or running:
                slots = self.slots()
                while waiting and len(running) < 2 * slots:
                    size = min(span, -(-len(waiting) // slots))
                    running.append(self.submit(_task, _code(), parcel, waiting[:size]))
                    waiting = waiting[size:]
                done, seconds = self.wait(running[0])
                running.popleft()
                span = int(_TASK_SECONDS * len(done) / max(seconds, 1e-6))
                span = max(1, min(span, 4 * len(done), _VALUES_PER_TASK // done[0].mean.size))
                yield from done
        finally:
            for future in running:
                future.cancel()


def _code() -> str:
    return f"qnoise {__version__} (sources {package_hash()[:12]})"


def _task(code: str, parcel: bytes, starts: range) -> tuple[list[Statistics], float]:
    """What a worker runs, on one core. Each of its threads unpacks an engine once."""
    if code != _code():
        raise RunError(f"A worker has {_code()}. Install {code} on every worker, and restart it.")
    if getattr(_received, "parcel", None) != parcel:
        _received.batches, _received.parcel = pickle.loads(parcel), parcel
    began = time.perf_counter()
    done = [_received.batches.compute(start, 1) for start in starts]
    return done, time.perf_counter() - began


@contextmanager
def _processes(count: int) -> Iterator[_WorkerPool]:
    from loky import BrokenProcessPool

    executor = start_processes(count, env=dict.fromkeys(_THREAD_LIMITS, "1"))
    try:
        yield _WorkerPool(executor.submit, lambda: count)
    except BrokenProcessPool as error:
        raise RunError("A worker process died, perhaps for lack of memory. Use fewer --workers.") from error
    finally:
        executor.shutdown(kill_workers=True)


@contextmanager
def _cluster(scheduler: Any) -> Iterator[_WorkerPool]:
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise RunError('--scheduler needs Dask. Install the extra: pip install ".[dask]"') from error

    with stage("Connecting to the cluster"):
        client = _connect(scheduler) if isinstance(scheduler, str) else scheduler
    if not isinstance(client, Client):
        raise InputError(f"scheduler is {scheduler!r}; give an address or a distributed.Client.")
    try:
        _await_worker(client)
        yield _WorkerPool(
            partial(client.submit, pure=False),
            lambda: max(sum(client.nthreads().values()), 1),
            partial(_cluster_result, client),
        )
    except (KilledWorker, OSError, CancelledError) as error:
        raise RunError(f"The Dask cluster failed: {error}") from error
    finally:
        if client is not scheduler:
            client.close()


def _cluster_result(client: Any, future: Any) -> Any:
    """Dask keeps a task for ever when no worker is left to run it."""
    while True:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            if future.status == "error":
                raise
            _await_worker(client)


def _await_worker(client: Any) -> None:
    if client.nthreads():
        return
    print(
        f"The Dask cluster has no worker. Waiting up to {_NO_WORKER_SECONDS} s.", file=sys.stderr, flush=True
    )
    try:
        client.wait_for_workers(1, timeout=_NO_WORKER_SECONDS)
    except TimeoutError as error:
        raise RunError(
            f"The Dask scheduler has had no workers for {_NO_WORKER_SECONDS} s. Start some with "
            "`dask worker`. A run with --out DIR has kept its work, and goes on with `qnoise resume DIR`."
        ) from error


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler is {address!r}; give an address like tcp://127.0.0.1:8786.") from error
    except OSError as error:
        raise RunError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from error
