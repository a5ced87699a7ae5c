"""Transition dipoles, from an implied ground state to each level."""

from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import read_only
from qnoise.errors import InputError
from qnoise.physics.states import State
from qnoise.reading.operators import System
from qnoise.reading.sources import file_of, unwrapped
from qnoise.reading.states import read_state
from qnoise.text import read_table


def read_dipoles(system: System, value: Any) -> Reals:
    """Shape (levels, 3)."""
    if system.kind != "levels":
        raise InputError(f"each belongs to a level, but {system}. Write the excited states as levels.")
    path = file_of(value)
    dipoles = system.units.reals(unwrapped(value) if path is None else read_table(path))
    if dipoles.shape != (system.size, 3):
        raise InputError(
            f"found {'×'.join(map(str, dipoles.shape))} numbers, but {system}. Give one row [x, y, z] for "
            "each level, and none for the ground state."
        )
    if not dipoles.any():
        raise InputError("all are zero, so nothing absorbs. Give at least one level a dipole.")
    return read_only(dipoles)


def bright_state(system: System, dipoles: Reals) -> State:
    """Σ μ|g⟩⟨g|μ over x, y and z, normalised: what a short, unpolarised pulse excites."""
    scaled = dipoles / np.abs(dipoles).max()
    return read_state(system, scaled @ scaled.T / np.sum(scaled**2))
