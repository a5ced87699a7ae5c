"""One step of a bath: a weak measurement of its operator R, and the feedback of the outcome."""

from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Reals


class GaussianOutcome(NamedTuple):
    """The limit of many weaker probes in a row. Where R has the value r, the reading y has the amplitude
    exp[−(y − r)²/(4·variance) − i·kick·r·(y − r/2)].
    """

    variance: float
    kick: float
    step: float


class Probe(NamedTuple):
    """An ancilla in |+⟩ turns about Z by 2·strength·(R − centre), and about X by `axis`, and is measured.

    The outcomes 0 and 1 read R as y = centre ± scale. The bath pushes back with a force f for each term of
    its response, which starts at zero. This step adds exp(−iR(Re Σ lag·f + prompt·y)), and then each f
    becomes decay·f + charge·y.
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
    decay: tuple[complex, ...]
    charge: tuple[complex, ...]
    lag: tuple[complex, ...]
    prompt: float
    noise: int | None = None
    """The layer's column that decides the outcome: the integral of white noise of unit rate. Circuits with
    different steps can then share their outcomes. Only the native engine can do this."""
    gaussian: GaussianOutcome | None = None
    """It replaces the two outcomes, and needs `noise`."""

    def kraus(self, values: Reals) -> Complexes:
        """The amplitude of each outcome where R − centre has these values: shape (2, values)."""
        turned = np.exp(-1j * self.strength * np.array([values, -values])) / np.sqrt(2)
        return np.cos(self.axis / 2) * turned - 1j * np.sin(self.axis / 2) * turned[::-1]
