"""One step of a bath: a weak measurement of its operator R, and the feedback of the outcome."""

from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Reals


class Probe(NamedTuple):
    """An ancilla in |+⟩ turns about Z by 2·strength·(R − centre), and about X by `axis`, and is measured.

    The outcomes 0 and 1 read R as y = centre ± scale. The bath pushes back with a force f, which
    starts at zero. This step adds exp(−iR(lag·f + prompt·y)), and then f becomes decay·f + charge·y.
    """

    bath: int
    strings: tuple[tuple[tuple[int, ...], float], ...]
    """R − centre, as the qubits and the weight of each product of Z's."""
    feedback: tuple[tuple[int, float], ...]
    """The layer's sampled gates that make up exp(−iφR): the column of each, and its angle over φ."""
    strength: float
    axis: float
    centre: float
    scale: float
    decay: float
    charge: float
    lag: float
    prompt: float

    def kraus(self, values: Reals) -> Complexes:
        """The amplitude of each outcome where R − centre has these values: shape (2, values)."""
        turned = np.exp(-1j * self.strength * np.array([values, -values])) / np.sqrt(2)
        return np.cos(self.axis / 2) * turned - 1j * np.sin(self.axis / 2) * turned[::-1]
