"""Time baths on the native engine against QuTiP's HEOM, at equal accuracy. speed.py runs this too.

Each tool is warm, and gets the cheapest of its settings whose populations of FMO at 300 K are all within
ERROR of converged HEOM: for qnoise, in the median over seeds. Building the problem is timed, and finding
those settings is not. QuTiP's solver uses one core, so qnoise is timed on one and on all.
"""

import time
from functools import partial
from pathlib import Path

import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver

import qnoise as qn
from qnoise.accuracy.baths.correlation import fit_correlation
from qnoise.accuracy.baths.couplings import fit_baths

ERROR, SEEDS = 0.005, 9
FMO = qn.load("fmo-thermal")
ANSWER = np.loadtxt(Path(__file__).parents[1] / "tests/baths/cases/warm-fmo.csv", delimiter=",", skiprows=1)[
    :, 1:
]


def timed(action):
    start = time.perf_counter()
    populations = action()
    return time.perf_counter() - start, np.abs(populations - ANSWER).max()


def heom(depth, terms, method):
    """In picoseconds, with a terminator, and with tolerances no tighter than the error needs."""
    bath, sites = FMO.baths[0], [qutip.Qobj(each.operator).to("csr") for each in FMO.baths]
    exact = qutip.DrudeLorentzEnvironment(1e3 * bath.temperature, 1e3 * bath.reorganization, 1e3 / bath.tau)
    series, delta = exact.approximate("pade", Nk=terms, compute_delta=True)
    generator = qutip.liouvillian(qutip.Qobj(1e3 * FMO.hamiltonian).to("csr"))
    generator += sum(qutip.system_terminator(site, delta) for site in sites)
    options = {"progress_bar": False, "method": method, "atol": 1e-4, "rtol": 1e-3}
    solver = HEOMSolver(generator, [(series, site) for site in sites], depth, options=options)
    return np.real(solver.run(sites[0], FMO.times / 1e3, e_ops=sites).expect).T


def circuits(trajectories, seed, workers=None):
    fit_baths.cache_clear()
    fit_correlation.cache_clear()
    settings = {"step": 10, "encoding": "one-hot", "trajectories": trajectories, "seed": seed}
    result = qn.run(FMO, backend="native", workers=workers, reference=False, progress=False, **settings)
    return np.transpose(list(result.mean.values()))


def cheapest_heom(terms, methods):
    for depth in range(3, 7):
        seconds, error = min(timed(partial(heom, depth, terms, method)) for method in methods)
        if error <= ERROR:
            return f"QuTiP HEOM, depth {depth}, {terms} Padé term(s)", seconds, error
    raise RuntimeError("HEOM did not reach the error")


def cheapest_circuits(workers):
    for trajectories in range(4096, 2**17, 4096):
        runs = [timed(partial(circuits, trajectories, seed, workers)) for seed in range(SEEDS)]
        seconds, error = np.median(runs, axis=0)
        if error <= ERROR:
            return (
                f"qnoise, {trajectories:,} trajectories, {'one core' if workers else 'all cores'}",
                seconds,
                error,
            )
    raise RuntimeError("the circuits did not reach the error")


def ring(sites, error):
    neighbours = np.roll(np.eye(sites), 1, axis=0)
    hamiltonian = 200 * (neighbours + neighbours.T) + np.diag(100 * (np.arange(sites) % 3))
    bath = qn.Bath("sites", reorganization=35, tau=50, temperature="300 K")
    units, times = {"energy": "cm-1", "time": "fs"}, np.linspace(0, 1000, 21)
    start = time.perf_counter()
    model = qn.Model(hamiltonian, baths=bath, initial=0, times=times, units=units)
    result = qn.run(model, backend="native", target_error=error, seed=1, progress=False)
    print(
        f"\nA ring of {sites} sites to ±{error}, at the default tolerance: {result.trajectories:,} "
        f"trajectories of {result.details['compiled']['steps']} steps "
        f"in {time.perf_counter() - start:.1f} s."
    )


def main(quick=False):
    circuits(16, 0), heom(1, 0, "adams")
    rows = [cheapest_circuits(None), cheapest_circuits(1), cheapest_heom(0, ["adams", "tsit5", "vern7"])]
    rows += [] if quick else [cheapest_heom(1, ["tsit5"])]
    print(f"\n| FMO at 300 K to {ERROR} | seconds | × qnoise | largest error |\n|---|--:|--:|--:|")
    for name, seconds, error in rows:
        print(f"| {name} | {seconds:.3f} | {seconds / rows[0][1]:.1f} | {error:.4f} |")
    ring(27, 0.02 if quick else 0.001)


if __name__ == "__main__":
    main()
