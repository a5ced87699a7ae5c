"""Time jobs of the sizes met in the literature against scripts written by hand.

qnoise is timed as a user waits for it: a whole warm call on `native` without a reference, with the loading of
the file and the search for a step. A script runs on one core, and the search for its step is not timed.
"""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import real_sizes_scripts as scripts
from peak_memory import peak_memory
from threadpoolctl import threadpool_limits

import qnoise as qn
from qnoise.lanes import cores

CASES = Path(__file__).resolve().parent / "cases"
TRAJECTORIES = 1000
REPEATS = 2
BIAS = 0.001
SETTINGS = {"backend": "native", "reference": False, "progress": False}


@dataclass(frozen=True)
class Job:
    """A model in cases/, and its scripts by name.

    `small` shrinks the model for a warm-up. `rough` is the error of its answers. A slow script is timed on a
    `share` of the trajectories.
    """

    scripts: dict
    small: dict
    tolerance: float | None = None
    rough: float = 0
    share: float = 1
    absorption: bool = False


def lattice(shape, noise, stop, points, steps):
    script = partial(scripts.split_step, shape=shape, noise=noise, stop=stop, points=points, steps=steps)
    return Job({f"split-step FFT, {steps} steps": script}, {"n": 9} if len(shape) == 1 else {"L": 3})


def localised(n, rough=0):
    script = partial(scripts.bond_gates, n=n, disorder=4.6, rate=0.05, times=[1, 3, 10, 30, 100], step=1 / 7)
    return Job({"sparse bond gates, 700 steps": script}, {"n": 4}, tolerance=0.01, rough=rough)


def integrator(method, tolerance):
    return {"method": method, "atol": tolerance, "rtol": tolerance, "nsteps": 10**5}


def pumped(n):
    work = {"n": n, "times": np.linspace(0, 40, 11), "options": integrator("vern7", 1e-5)}
    solvers = {"QuTiP mesolve": scripts.mesolve, "QuTiP, in the sector": scripts.mesolve_in_sector}
    return Job({name: partial(solver, **work) for name, solver in solvers.items()}, {"n": 3})


def decaying(n):
    options = integrator("vern7", 1e-4)
    script = partial(scripts.mcsolve, n=n, rate=0.2, times=np.linspace(0, 10, 11), options=options)
    return Job({"QuTiP mcsolve": script}, {"n": 3}, share=0.1)


def aggregate(n, rough=0):
    script = partial(scripts.diagonalise, n=n, coupling=-600.0, disorder=150, stop=1000, points=201)
    small = {
        "system.levels": 4,
        "system.hamiltonian": "18000 - 600 * sum(|k><k+1| + |k+1><k| for k in range(3))",
        "system.dipoles": [[1, 0, 0]] * 4,
    }
    return Job({"diagonalising each sample": script}, small, rough=rough, absorption=True)


# Each step is the longest that divides the output times and keeps the bias within qnoise's tolerance. Under
# white noise alone, the splitting's bias on a lattice is a geometric series, summed exactly. Elsewhere it was
# fitted as step² to runs with several steps on shared noise paths; localised-14 borrows the step that 10 and
# 12 qubits both need. QuTiP has the fastest of four integrators, at the loosest power of ten that keeps the
# mean as close to the answers, or for mcsolve to a tight run from the same seeds.
JOBS = {
    "chain-501": lattice([501], partial(scripts.white, rate=0.5), stop=20, points=11, steps=110),
    "lattice-63": lattice([63, 63], partial(scripts.white, rate=2), stop=5, points=11, steps=110),
    "localised-12": localised(12, rough=0.003),
    "pumped-8": pumped(8),
    "decaying-12": decaying(12),
    "aggregate-100": aggregate(100, rough=0.001),
    "ring-2000": lattice([2000], partial(scripts.ou, sigma=0.7, tau=1), stop=20, points=11, steps=330),
    "disordered-31": lattice(
        [31, 31], partial(scripts.white, rate=0.5, disorder=2), stop=5, points=11, steps=60
    ),
    "cubic-20": lattice([20, 20, 20], partial(scripts.white, rate=1), stop=3, points=7, steps=42),
    "localised-10": localised(10),
    "localised-14": localised(14),
    "pumped-7": pumped(7),
    "aggregate-300": aggregate(300),
}

SCALING_TRAJECTORIES = 64
SHORT_SPAN = {"time.stop": 2, "time.points": 5}
# The job whose model is resized, the parameter that does it, and its value for each number of sites.
SCALINGS = {
    "chain": ("chain-501", "n", {400: 400, 4000: 4000, 40_000: 40_000}),
    "square lattice": ("lattice-63", "L", {400: 20, 3969: 63, 40_000: 200}),
}

BIAS_TRAJECTORIES = 4000
# A step whose bias stands out from the sampling error, and one whose bias does not.
GIVEN_STEPS = {
    "chain-501": (0.5, 0.1),
    "lattice-63": (0.25, 0.05),
    "localised-12": (0.5, 0.1),
    "pumped-8": (0.25, 0.025),
    "aggregate-100": (5, 1),
}


class Curves(NamedTuple):
    """Means of shape (times, observables), with their standard errors and the bias that they may have."""

    mean: np.ndarray
    stderr: np.ndarray | float
    bias: np.ndarray | float

    def agrees(self, other):
        allowed = 5 * np.hypot(self.stderr, other.stderr) + self.bias + other.bias
        return "yes" if (abs(self.mean - other.mean) <= allowed).all() else "NO"


def curves(job, mean, stderr):
    return Curves(mean, stderr, job.tolerance or BIAS * np.maximum(abs(mean).max(axis=0), 1))


def answers(name):
    path = CASES / f"{name}.csv"
    if not path.exists():
        return None
    return Curves(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:], 0, JOBS[name].rough)


def warm_call(name, trajectories, changes=None):
    """Call this in a new process, where nothing can be cached from the model that is timed."""
    job, path = JOBS[name], CASES / f"{name}.toml"
    settings = SETTINGS | ({"tolerance": job.tolerance} if job.tolerance else {})
    run = partial(qn.absorption if job.absorption else qn.run, **settings)
    run(qn.load(path, job.small), trajectories=64)
    start = time.perf_counter()
    result = run(qn.load(path, changes) if changes else path, trajectories=trajectories)
    seconds = time.perf_counter() - start
    return seconds, curves(job, *(np.transpose(list(part.values())) for part in (result.mean, result.stderr)))


def time_qnoise(name, trajectories):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(warm_call, name, trajectories).result()


def time_script(job, script, count):
    with threadpool_limits(1):
        start = time.perf_counter()
        values = script(count, np.random.default_rng(1))
        seconds = time.perf_counter() - start
    stderr = values.std(axis=0, ddof=1) / np.sqrt(count) if len(values) > 1 else 0
    return seconds, curves(job, values.mean(axis=0), stderr)


def fastest(action, repeats):
    return min((action() for _ in range(repeats)), key=lambda timing: timing[0])


def compare(name, trajectories, repeats):
    job, right = JOBS[name], answers(name)
    try:
        our_seconds, ours = fastest(partial(time_qnoise, name, trajectories), repeats)
    except qn.InputError as error:
        print(f"| {name} | qnoise refuses: {error} | | | | | | |", flush=True)
        return
    count = max(round(job.share * trajectories), 2)
    for label, script in job.scripts.items():
        seconds, theirs = fastest(partial(time_script, job, script, count), repeats)
        if count < trajectories:
            label, seconds = f"{label}, scaled from {count} trajectories", seconds * trajectories / count
        print(
            f"| {name} | {label} | {seconds:.2f} | {our_seconds:.2f} | {seconds / our_seconds:.2f} "
            f"| {'answers' if right else 'each other'} | {theirs.agrees(right or ours)} "
            f"| {ours.agrees(right or theirs)} |",
            flush=True,
        )


def speed_table(names, trajectories, repeats):
    print(
        "| job | script | script, s | qnoise, s | ratio | checked against | script agrees | qnoise agrees |"
    )
    print("|---|---|--:|--:|--:|---|---|---|")
    for name in names:
        compare(name, trajectories, repeats)
    print(
        f"\n{trajectories} trajectories; the best of {repeats}. The ratio is the script's time over "
        "qnoise's.\nTo agree is to be within five standard errors plus the tolerance, at every time."
    )


def fresh_process(name, trajectories, changes):
    """The seconds of a warm call, and the peak memory of its interpreter."""
    with tempfile.TemporaryDirectory() as folder:
        note = Path(folder) / "seconds"
        _, peak = peak_memory(
            f"import pathlib, sys; sys.path.insert(0, {str(CASES.parent)!r}); import real_sizes; "
            f"seconds, _ = real_sizes.warm_call({name!r}, {trajectories}, {changes!r}); "
            f"pathlib.Path({str(note)!r}).write_text(str(seconds))"
        )
        return float(note.read_text()), peak


def scaling_table(trajectories, repeats):
    print("| model | sites | seconds | ratio | peak MiB | ratio |\n|---|--:|--:|--:|--:|--:|")
    for label, (name, parameter, sizes) in SCALINGS.items():
        before = None
        for sites, size in sizes.items():
            measure = partial(fresh_process, name, trajectories, SHORT_SPAN | {parameter: size})
            seconds, peak = now = np.min([measure() for _ in range(repeats)], axis=0)
            slower, larger = ("", "") if before is None else (f"{ratio:.1f}" for ratio in now / before)
            print(f"| {label} | {sites:,} | {seconds:.2f} | {slower} | {peak:,.0f} | {larger} |", flush=True)
            before = now
    _, floor = fresh_process("chain-501", trajectories, SHORT_SPAN | JOBS["chain-501"].small)
    print(
        f"\n{trajectories} trajectories to t = {SHORT_SPAN['time.stop']}; the best of {repeats}.\n"
        "A ratio is to the row above, which has a tenth of the sites.\n"
        f"A process that runs a few sites takes {floor:.0f} MiB."
    )


def bias_table(trajectories):
    print("| job | step | stated bias | distance from the answers | standard error |\n|---|--:|--:|--:|--:|")
    for name, steps in GIVEN_STEPS.items():
        run = qn.absorption if JOBS[name].absorption else qn.run
        for step in steps:
            result = run(CASES / f"{name}.toml", step=step, trajectories=trajectories, seed=1, **SETTINGS)
            mean, stderr, bias = (
                np.transpose([*c.values()]) for c in (result.mean, result.stderr, result.bias)
            )
            distance = abs(mean - answers(name).mean)
            print(
                f"| {name} | {step} | {bias.max():.2g} | {distance.max():.2g} | {stderr.max():.2g} |",
                flush=True,
            )
    print(f"\n{trajectories} trajectories. Each figure is the largest over the times and observables.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"scaling, bias, or any of {', '.join(JOBS)}"
    )
    parser.add_argument("--trajectories", type=int, help="fewer, to check that everything runs")
    parser.add_argument("--repeats", type=int, default=REPEATS, help="the timings to take the best of")
    arguments = parser.parse_args()
    names = arguments.names or list(JOBS)
    if unknown := sorted(set(names) - {"scaling", "bias", *JOBS}):
        parser.error(f"no job is named {', '.join(unknown)}; --help lists them")
    print(f"{cores()} cores")
    if jobs := [name for name in names if name in JOBS]:
        print()
        speed_table(jobs, arguments.trajectories or TRAJECTORIES, arguments.repeats)
    if "scaling" in names:
        print()
        scaling_table(arguments.trajectories or SCALING_TRAJECTORIES, arguments.repeats)
    if "bias" in names:
        print()
        bias_table(arguments.trajectories or BIAS_TRAJECTORIES)


if __name__ == "__main__":
    main()
