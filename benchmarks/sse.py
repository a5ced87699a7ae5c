"""Time `--method sse` against QuTiP's ssesolve on the Haken-Strobl dimer, at equal error, on one core each.

Equal error means a step bias within one tolerance, and the same standard error. Each of QuTiP's schemes
gets the longest step whose bias is not shown to exceed the tolerance, and the fastest scheme counts.
qnoise is timed as a whole call of `qnoise.run`, the search for its step included.
"""

import argparse
import time

import numpy as np
import qutip
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import qnoise as qn

TOLERANCE = 1e-3
STANDARD_ERROR = 1e-3
SCHEMES = ("platen", "explicit1.5", "rouchon")
STEPS_PER_OUTPUT = (1, 2, 3, 4, 6, 8, 12, 16)

MODEL = qn.load("haken-strobl")
RATE = MODEL.channels[0].process.rate


def ssesolve(scheme, step, times, count, **options):
    projectors = [qutip.fock_dm(2, site) for site in range(2)]
    return qutip.ssesolve(
        qutip.Qobj(MODEL.hamiltonian),
        qutip.basis(2, 0),
        times,
        [-1j * np.sqrt(RATE) * projector for projector in projectors],
        e_ops=projectors,
        ntraj=count,
        seeds=1,
        options={"method": scheme, "dt": step, "progress_bar": "", **options},
    )


def exact_on_paths(increments, step, bridges=16, pieces=8):
    """P1 after each step given the increments (paths, sites, steps), averaged over what lies between."""
    paths, _, steps = increments.shape
    half = expm(-0.5j * step / pieces * MODEL.hamiltonian)
    random = np.random.default_rng(0)
    states = np.zeros((bridges, paths, 2), dtype=complex) + np.eye(2)[0]
    populations = np.zeros((paths, steps + 1))
    for index in range(steps):
        wiggles = random.normal(scale=np.sqrt(step / pieces), size=(pieces, bridges // 2, paths, 2))
        wiggles -= wiggles.mean(axis=0)
        for kick in increments[..., index] / pieces + np.concatenate([wiggles, -wiggles], axis=1):
            states = (np.exp(-1j * np.sqrt(RATE) * kick) * (states @ half.T)) @ half.T
        populations[:, index + 1] = np.mean(abs(states[..., 1]) ** 2, axis=0)
    return populations


def longest_step(scheme, paths):
    """The step, and its largest bias as measured on QuTiP's own noise paths; None if no step will do."""
    for steps in STEPS_PER_OUTPUT:
        times, step = np.linspace(0, MODEL.times[-1], steps * (len(MODEL.times) - 1) + 1, retstep=True)
        runs = ssesolve(scheme, step, times, paths, keep_runs_results=True, store_measurement=True)
        errors = (np.real(runs.runs_expect[1]) - exact_on_paths(np.array(runs.dW), step))[:, ::steps]
        bias, stderr = abs(errors.mean(axis=0)), errors.std(axis=0) / np.sqrt(paths)
        if np.all(bias - 3 * stderr <= TOLERANCE):
            return step, f"{bias.max():.4f} ± {stderr[bias.argmax()]:.4f}"
    return None


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def row(name, step, bias, seconds_each, variance):
    seconds = seconds_each * variance / STANDARD_ERROR**2
    print(f"| {name} | {step:.4f} | {bias} | {1e6 * seconds_each:,.1f} | {seconds:,.1f} |", flush=True)
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trajectories", type=int, default=100_000, help="for qnoise")
    parser.add_argument("--peer-trajectories", type=int, default=400, help="for QuTiP")
    options = parser.parse_args()
    print(f"| solver | step | bias | µs per trajectory | s to a standard error of {STANDARD_ERROR} |")
    print("|---|---|---|---|---|")

    settings = {"method": "sse", "tolerance": TOLERANCE, "seed": 1, "workers": 1, "progress": False}
    qn.run(MODEL, trajectories=100, **settings)
    result, seconds = timed(qn.run, MODEL, trajectories=options.trajectories, **settings)
    variance = result.stderr["P1"].max() ** 2 * options.trajectories
    step = np.diff(qn.noise_paths(MODEL, method="sse", tolerance=TOLERANCE, trajectories=2).times).max()
    bias = f"{result.bias['P1'].max():.4f}, {result.bias_method}"
    ours = row("qnoise sse, rk2", step, bias, seconds / options.trajectories, variance)

    theirs = []
    for scheme in SCHEMES:
        found = longest_step(scheme, options.peer_trajectories)
        if found is None:
            print(f"| QuTiP ssesolve, {scheme} | no step tried meets the tolerance | | | |")
            continue
        _, seconds = timed(ssesolve, scheme, found[0], MODEL.times, options.peer_trajectories)
        # It is the same equation, so the variance is that of the larger sample.
        theirs.append(row(f"QuTiP ssesolve, {scheme}", *found, seconds / options.peer_trajectories, variance))
    print(f"\nqnoise is {min(theirs) / ours:.0f} times faster than the best of them.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
