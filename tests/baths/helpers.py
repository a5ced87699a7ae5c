from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import quad

import qnoise as qn

CASES = Path(__file__).parent / "cases"
UNITS = {"energy": "cm-1", "time": "fs"}
# The keys of each kind, and its J written out again.
KINDS = {
    "drude": ({"reorganization": 0.3, "tau": 0.8}, lambda w: 0.75 * w / (w * w + 1.5625)),
    "sub-ohmic": (
        {"kind": "ohmic", "reorganization": 0.2, "cutoff": 2, "exponent": 0.5},
        lambda w: 0.2 * np.sqrt(np.pi * w / 2) * np.exp(-w / 2),
    ),
    "super-ohmic": (
        {"kind": "ohmic", "reorganization": 0.3, "cutoff": 1, "exponent": 3},
        lambda w: 0.15 * np.pi * w**3 * np.exp(-w),
    ),
    "underdamped": (
        {"kind": "underdamped", "reorganization": 0.2, "frequency": 1.5, "damping": 0.6},
        lambda w: 0.54 * w / ((2.25 - w * w) ** 2 + 0.36 * w * w),
    ),
    "spectrum": ({"kind": "spectrum", "density": "0.3*w", "band": [0, 3]}, lambda w: 0.3 * w * (w < 3)),
}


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


def integrated(kernel, density, temperature=0):
    """(1/π) ∫ J·coth(ω/2kT)·kernel dω."""

    def integrand(root):
        w = root * root
        return 2 * root * density(w) * kernel(w) / (np.tanh(w / (2 * temperature)) if temperature else 1)

    pieces = pairwise(np.sqrt([0, 1, 3, 10, 100, np.inf]))
    return (
        sum(quad(integrand, *each, complex_func=True, limit=500, epsabs=1e-7)[0] for each in pieces) / np.pi
    )
