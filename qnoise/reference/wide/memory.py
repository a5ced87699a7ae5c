"""Coloured noise on one qubit, averaged without sampling.

A Markov process is carried along as a few moments beside the qubit's Pauli coefficients, as in the hierarchy
of equations of motion. Moment 0 is the mean state. The truncation is for each qubit alone, so the size does
not grow with their number.
"""

from dataclasses import dataclass
from functools import cache
from math import prod

import numpy as np
from scipy.linalg import expm

from qnoise.arrays import Reals
from qnoise.physics.noise.base import Process
from qnoise.reference.wide.maps import OutOfReach, kron

MAX_MOMENTS = 12
# Couplings interrupt a free decay, so the error in a chain is about ten times less. A circuit and its model
# share it, and a reference measures it.
FREE_DECAY_ERROR = 0.05


@dataclass(frozen=True, eq=False)
class Memory:
    """The moments of each coloured source on a qubit."""

    processes: dict[int, Process]
    moments: dict[int, int]

    @property
    def size(self) -> int:
        return prod(self.moments.values())

    def generator(self, source: int, turning: Reals) -> Reals:
        """How the moments and the qubit change under the source's coloured part times −i[R, ·]."""
        decay, value = (
            kron([matrix if key == source else np.eye(size) for key, size in self.moments.items()])
            for matrix in _ladder(self.processes[source], self.moments[source])
        )
        return np.kron(decay, np.eye(4)) + np.kron(value, turning)


@cache
def moments_needed(process: Process, gap: float, span: float) -> int:
    """So many follow the free decay of a coherence, across a `gap` of R's eigenvalues."""
    if not _ladder(process, 3)[1][2].any():  # it has only two values
        return 2
    times = np.linspace(0, span, 65)

    def free_decay(moments: int) -> np.ndarray:
        decay, value = _ladder(process, moments)
        white = process.white_rate * gap**2 / 2 * np.eye(moments)
        return expm(times[:, None, None] * (decay + 1j * gap * value - white))[:, 0, 0]

    variances = np.array([process.phase_variance(time) for time in times])
    exact = np.exp(-(gap**2) / 2 * variances) if process.gaussian else free_decay(4 * MAX_MOMENTS)
    for moments in range(2, MAX_MOMENTS + 1):
        if np.abs(free_decay(moments) - exact).max() <= FREE_DECAY_ERROR:
            return moments
    raise OutOfReach(f"its {process.kind} noise is too strong for how slow it is")


def _ladder(process: Process, moments: int) -> tuple[np.ndarray, np.ndarray]:
    """The moments' decay and the process's value, in the basis of its orthonormal polynomials."""
    variance, rate = (each.real.sum() for each in process.exponentials(np.inf))
    if (steps := process.ladder(np.arange(1, moments))) is None:
        raise OutOfReach(f"{process.kind} noise has no hierarchy")
    raising = np.diag(np.sqrt(abs(variance) * steps), -1)
    return -rate * np.diag(np.arange(moments)), raising + np.sign(variance) * raising.T
