"""How often mean ± 1.96·stderr covers the true mean, over many seeds, in usual cases and in hard ones.

Every output time after the start counts, for every observable. The truth is the exact reference, and the
step bias, which error bars leave out, is allowed for. A run that warns of its error bars is counted apart.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

import qnoise as qn
from qnoise.model import as_model
from qnoise.sampling.experiment import open_stream, prepare
from qnoise.sampling.loop import open_loop
from qnoise.sampling.progress import Progress
from qnoise.settings import Settings
from qnoise.simulators.native.engine import NativeEngine

TIMES = np.linspace(0, 2, 6)
X = {"X": "X0"}

Case = tuple[Callable[[int], qn.Result], np.ndarray]


def table(curves: dict) -> np.ndarray:
    return np.array(list(curves.values()))[:, 1:]


def circuits(model, **options) -> Case:
    """One compiled program, run with each seed."""
    model, settings = as_model(model), Settings(backend="native", seed=0, **options)
    compiled = prepare(model, settings)

    def run(seed: int) -> qn.Result:
        stream, _ = open_stream(model, replace(settings, seed=seed))
        engine = NativeEngine(compiled.program, stream, settings.shots)
        with open_loop(1, None, Progress(False)) as loop:
            return loop.run(replace(compiled, batches=replace(compiled.batches, engine=engine)), None)

    return run, table(qn.solve(model).mean)


def solver(model, step: float, **options) -> Case:
    def run(seed: int) -> qn.Result:
        return qn.run(model, step=step, seed=seed, workers=1, progress=False, **options)

    return run, table(qn.solve(model).mean)


def recording(memory: float, windows: int = 1000) -> Case:
    """Each seed records OU noise anew. The truth is the process's own mean, not the recording's."""
    spacing, tau = TIMES[1] / 4, memory * TIMES[-1]
    kept = np.exp(-spacing / tau)
    shared = {"initial": ["+"], "times": TIMES, "observables": {**X, "Y": "Y0"}}

    def run(seed: int) -> qn.Result:
        kicks = np.random.default_rng(seed).normal(size=20 * windows + 1)
        kicks[1:] *= np.sqrt(1 - kept**2)
        noise = qn.Recorded("0.5*Z0", paths=lfilter([1], [1, -kept], kicks), spacing=spacing, cut=True)
        settings = {"trajectories": windows, "step": TIMES[1], "reference": False, "workers": 1}
        return qn.run(qn.Model("0", noise, **shared), backend="native", progress=False, **settings)

    return run, table(qn.solve(qn.Model("0", qn.OU("0.5*Z0", sigma=1, tau=tau), **shared)).mean)


def chain(rate: float) -> qn.Model:
    return qn.Model(np.eye(4, k=1) + np.eye(4, k=-1), qn.White("sites", rate), initial=0, times=TIMES)


def qubit(initial, noise=(), hamiltonian="0", **more) -> qn.Model:
    return qn.Model(hamiltonian, noise, qubits=1, initial=initial, times=TIMES, **more)


def mixed(weight: float) -> qn.Model:
    return qubit({"weights": [1 - weight, weight]})


def dephased(stop: float) -> qn.Model:
    observables = {**X, "N": "N0"}
    return qn.Model(
        "0", jumps=qn.Jump("N0", 1), initial=["+"], times=TIMES * stop / 2, observables=observables
    )


CASES: dict[str, Callable[[], Case]] = {
    "`haken-strobl`": lambda: circuits("haken-strobl"),
    "`haken-strobl`, 100 trajectories of 10 shots": lambda: circuits(
        "haken-strobl", trajectories=100, shots=10
    ),
    "`spin-tumbling`": lambda: circuits("spin-tumbling"),
    "`flips` on 4 sites, rate 1": lambda: circuits(chain(1), formula="flips", encoding="binary"),
    "a mixed state, population 0.3": lambda: circuits(mixed(0.3)),
    "linear `sse`, spontaneous emission": lambda: solver(
        qubit(["1"], jumps=qn.Jump("lower0", 2), observables={"P0": "1 - N0"}), 0.05, method="sse"
    ),
    "`recorded` with `cut`, memory 0.1 windows": lambda: recording(0.1),
    "`flips` on 4 sites, rate 0.001": lambda: circuits(chain(0.001), formula="flips", encoding="binary"),
    "`flips` on 4 sites, rate 0.02": lambda: circuits(chain(0.02), formula="flips", encoding="binary"),
    "one shot, population 0.001": lambda: circuits(qubit([0.999**0.5, 0.001**0.5]), shots=1),
    "a mixed state, population 0.001": lambda: circuits(mixed(0.001)),
    "a mixed state, population 0.005": lambda: circuits(mixed(0.005)),
    "`telegraph`, τ = 500 spans": lambda: circuits(qubit(["+"], qn.Telegraph("Z0", 1, 1000), observables=X)),
    "`recorded` with `cut`, memory 10 windows": lambda: recording(10),
    "the same, 100 windows": lambda: recording(10, 100),
    'linear `sse`, `Jump("N0", 1)` up to t = 0.5': lambda: solver(dephased(0.5), 0.02, method="sse"),
    "the same up to t = 0.75": lambda: solver(dephased(0.75), 0.03, method="sse"),
    "the same up to t = 1": lambda: solver(dephased(1), 0.04, method="sse"),
    "the same up to t = 2": lambda: solver(dephased(2), 0.04, method="sse"),
}


def measure(case: Case, seeds: int) -> str:
    run, truth = case
    results = [run(seed) for seed in range(seeds)]
    quiet = [each for each in results if not any("error bars" in note.lower() for note in each.notes)]
    covered = np.array(
        [abs(table(r.mean) - truth) <= 1.96 * table(r.stderr) + table(r.bias) + 1e-7 for r in quiet]
    )
    coverage = f"{covered.mean():.1%} | {covered.mean(axis=0).min():.0%}" if quiet else "– | –"
    judged = [each.verdict.status for each in results if each.verdict]
    return f"{len(quiet)} | {coverage} | {judged.count('differs') if judged else '–'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--only", default="", help="Only the cases whose names hold this text.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", qn.QnoiseWarning)
    print('| case | runs without a warning | covered | at the worst point | "differs" |')
    print("|---|--:|--:|--:|--:|")
    for name, case in CASES.items():
        if options.only in name:
            print(f"| {name} | {measure(case(), options.seeds)} |", flush=True)


if __name__ == "__main__":
    main()
