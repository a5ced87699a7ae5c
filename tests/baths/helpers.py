from pathlib import Path

import numpy as np

import qnoise as qn

CASES = Path(__file__).parent / "cases"
UNITS = {"energy": "cm-1", "time": "fs"}


def case(name, **overrides):
    """The model, and QuTiP's converged answer with shape (times, observables)."""
    answer = np.loadtxt(CASES / f"{name}.csv", delimiter=",", skiprows=1)[:, 1:]
    return qn.load(CASES / f"{name}.toml", overrides), answer


def table(curves):
    return np.transpose(list(curves.values()))


def run(model, backend="native", **settings):
    return qn.run(model, backend=backend, progress=False, **{"seed": 1, "reference": False, **settings})


def excess(result, answer):
    """The largest error beyond 4.5 standard errors."""
    return np.max(np.abs(table(result.mean) - answer) - 4.5 * table(result.stderr))
