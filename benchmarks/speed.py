"""Time the native engine against its peers, all in one run. Needs the `benchmark` extra.

qnoise is timed as a whole call of `qnoise.run`, compilation of the model included. A peer gets one warm
process per core and the best of a few batch sizes, and only its trajectories and their sums are timed.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import speed_baths
import speed_peers as peers
from peak_memory import peak_memory

import qnoise as qn
from qnoise.lanes import cores

ERROR = 0.001
REPEATS = 3

_neighbours = np.eye(7, k=1) + 0.3 * np.eye(7, k=2) + 0.1 * np.eye(7, k=3)
DIMER = peers.Task("dimer, 250 steps, 50 times", 2, np.array([[0.0, 2], [2, 1]]), 0.5, 5, 250, 5)
OU = replace(DIMER, name="the dimer under OU noise", tau=0.5)
SHOTS = replace(DIMER, name="the dimer with 1024 shots", shots=1024)
SITES = peers.Task(
    "7 sites, 100 steps", 7, _neighbours + _neighbours.T + np.diag([2, 3, 0, 1, 3, 4, 2.5]), 0.5, 5, 100, 5
)
CHAIN = peers.Task("12-qubit XX chain, half filled, 100 steps", 12, None, 1.0, 5, 100, 5)

NATIVE_TRAJECTORIES = {DIMER: 2**20, OU: 2**20, SHOTS: 2**19, SITES: 2**20, CHAIN: 2**15}
AER_TRAJECTORIES = 128
# Name, function, batch sizes to try, and trajectories on each core.
PEERS = {
    DIMER: [
        ("vectorised NumPy", peers.numpy_batch, (1024, 4096, 16384), 2**16),
        ("dynamiqs dssesolve", peers.dynamiqs_dssesolve, (256, 1024, 4096), 2**13),
        ("QuTiP mcsolve", peers.qutip_mcsolve, (512,), 1024),
        ("QuTiP ssesolve", peers.qutip_ssesolve, (64,), 128),
    ],
    OU: [("vectorised NumPy", peers.numpy_batch, (1024, 4096), 2**15)],
    SHOTS: [("vectorised NumPy", peers.numpy_batch, (1024, 4096), 2**15)],
    SITES: [("vectorised NumPy", peers.numpy_batch, (512, 2048, 8192), 2**15)],
    CHAIN: [("Qulacs", peers.qulacs_chain, (16,), 64)],
}


class Timing(NamedTuple):
    seconds: float
    count: int
    mean: np.ndarray
    variance: np.ndarray

    @property
    def each(self):
        return self.seconds / self.count

    def distance(self, other):
        """The root-mean-square difference of the means, in standard errors: near 1 if they agree."""
        variance = (self.variance / self.count + other.variance / other.count)[1:]
        return np.sqrt(((self.mean - other.mean)[1:] ** 2).sum() / variance.sum())


def model_of(task):
    noise = qn.OU("sites", task.sigma, task.tau) if task.tau else qn.White("sites", rate=task.rate)
    if task.hamiltonian is not None:
        return qn.Model(task.hamiltonian, noise, initial=0, times=task.times)
    hopping = " + ".join(f"0.5*(X{q}*X{q + 1} + Y{q}*Y{q + 1})" for q in range(task.sites - 1))
    initial = ["1" if site in task.occupied else "0" for site in range(task.sites)]
    return qn.Model(hopping, noise, initial=initial, times=task.times, qubits=task.sites)


def run_qnoise(task, backend="native", **settings):
    settings["shots"] = task.shots
    return qn.run(
        model_of(task), backend=backend, step=task.step, seed=1, reference=False, progress=False, **settings
    )


def fastest(action, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = action()
        seconds.append(time.perf_counter() - start)
    return min(seconds), outcome


def time_qnoise(task, backend, count, repeats):
    run_qnoise(task, backend, trajectories=16)
    seconds, result = fastest(partial(run_qnoise, task, backend, trajectories=count), repeats)
    mean, stderr = (np.transpose(list(curves.values())) for curves in (result.mean, result.stderr))
    return Timing(seconds, count, mean, stderr**2 * count)


def take_a_core(free):
    # JAX has no switch for its threads, but counts the cores that it may use.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[free.get()]})


def sums(peer, task, batch, seeds):
    total = 0
    for seed in seeds:
        values = peer(task, batch, seed)
        total += np.array([values.sum(axis=0), np.einsum("kts,kts->ts", values, values)], dtype=float)
    return total


def time_peer(pool, peer, task, batch, per_core, repeats):
    def spread(batches):
        seeds = [range(core * batches, (core + 1) * batches) for core in range(cores())]
        return sum(pool.map(partial(sums, peer, task, batch), seeds))

    batches = max(per_core // batch, 1)
    spread(1)
    seconds, total = fastest(partial(spread, batches), repeats)
    count = batch * batches * cores()
    mean, square = total / count
    return Timing(seconds, count, mean, square - mean**2)


def compare(task, pool, shrink, repeats):
    native = time_qnoise(task, "native", NATIVE_TRAJECTORIES[task] // shrink, repeats)
    rows = [("qnoise native", native)]
    for name, peer, batches, per_core in PEERS[task]:
        sizes = [max(batches[0] // shrink, 4)] if shrink > 1 else batches
        tries = [time_peer(pool, peer, task, size, per_core // shrink, repeats) for size in sizes]
        rows.append((name, min(tries, key=lambda timing: timing.each)))
    if task is CHAIN:
        rows.append(("Aer with snapshots", time_qnoise(task, "aer", max(AER_TRAJECTORIES // shrink, 16), 1)))
    for name, timing in rows:
        print(
            f"| {task.name} | {name} | {timing.count:,} | {timing.each * 1e6:,.2f} "
            f"| {timing.each / native.each:,.1f} "
            f"| {timing.each * timing.variance.max() / ERROR**2:,.2f} | {timing.distance(native):.1f} |",
            flush=True,
        )
    return native.each


def speed_table(tasks, shrink, repeats):
    print(f"| work | tool | trajectories | µs each | × native | s to ±{ERROR} | distance |")
    print("|---|---|--:|--:|--:|--:|--:|")
    context = multiprocessing.get_context("spawn")
    free = context.Queue()
    for core in range(cores()):
        free.put(core)
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "QULACS_NUM_THREADS"], "1")
    with ProcessPoolExecutor(cores(), context, take_a_core, (free,)) as pool:
        with patch.dict(os.environ, one_thread):
            list(pool.map(time.sleep, [1] * cores()))
        seconds = {task: compare(task, pool, shrink, repeats) for task in tasks}
    print()
    for task in OU, SHOTS:
        print(f"{task.name}: {seconds[task] / seconds[DIMER]:.1f} times the plain dimer")
    print(
        f"\nThe time to ±{ERROR} is the time of a trajectory times the number that the tool's own largest\n"
        "variance calls for; step bias is not counted. Distance is the rms difference from the native mean,\n"
        "in standard errors.\n"
    )


def target_error_table(error):
    print(f"| qnoise.run(target_error={error}) | sampling | trajectories | seconds |\n|---|---|--:|--:|")
    for task in DIMER, SITES, CHAIN:
        for sampling in "random", "sobol":
            run_qnoise(task, sampling=sampling, trajectories=32)
            seconds, result = fastest(partial(run_qnoise, task, sampling=sampling, target_error=error), 1)
            print(f"| {task.name} | {sampling} | {result.trajectories:,} | {seconds:.2f} |", flush=True)


def fresh_process(trajectories, cache):
    """The seconds and peak memory of a dimer run in a new interpreter."""
    code = (
        f"import qnoise; qnoise.run('haken-strobl', backend='native', step={DIMER.step}, "
        f"trajectories={trajectories}, reference=False, progress=False)"
    )
    return peak_memory(code, NUMBA_CACHE_DIR=cache)


def start_and_memory():
    with tempfile.TemporaryDirectory() as cache:
        (cold, _), (cached, _), (_, small), (_, large) = (
            fresh_process(count, cache) for count in (1000, 1000, 100_000, 1_000_000)
        )
    warm, _ = fastest(partial(run_qnoise, DIMER, trajectories=1000), REPEATS)
    print(
        f"\n1000 dimer trajectories: {cold:.1f} s in a new process that compiles the kernels, "
        f"{cached:.1f} s in one that finds them on disk, {warm * 1e3:.0f} ms warm.\n"
        f"Peak memory: {small:.0f} MiB for 100,000 trajectories and {large:.0f} MiB for a million, "
        f"a ratio of {large / small:.2f}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only check that everything runs")
    quick = parser.parse_args().quick
    print(f"{cores()} cores\n")
    speed_table(PEERS, shrink=32 if quick else 1, repeats=1 if quick else REPEATS)
    target_error_table(10 * ERROR if quick else ERROR)
    start_and_memory()
    speed_baths.main(quick)


if __name__ == "__main__":
    main()
