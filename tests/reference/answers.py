"""The cases, with answers that were computed independently of qnoise."""

from pathlib import Path

import numpy as np

from qnoise import load

FOLDER = Path(__file__).parents[1] / "cases"
NAMES = sorted(path.stem for path in FOLDER.glob("*.toml"))


def case(name):
    """The model, and its answer with shape (times, observables)."""
    model = load(FOLDER / f"{name}.toml")
    table = np.genfromtxt(FOLDER / f"{name}.csv", delimiter=",", names=True)
    return model, np.column_stack([table[observable] for observable in model.observables])
