"""A bath's weak measurement and feedback, as an instruction of the machine.

The ancilla is never stored, since each outcome just scales the amplitudes. Those on which the operator has
its commonest value are left as they are, so a projector costs the same in any dimension. A register
follows the norm meanwhile.

| table | content |
|---|---|
| indices | the bath, and how many amplitudes are weighed and angles fed; those; the scaled amplitudes |
| numbers | HEAD constants; a weight for each amplitude weighed and angle fed; two factors for each scaled |
"""

from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.ir.kernels import Sense
from qnoise.ir.probe import Probe
from qnoise.lanes.functions import sign
from qnoise.lanes.vectors import WIDTH, helper, load, spread, sqrt, store
from qnoise.simulators.native.registers import FORCES, NORM, Table

HEAD = 9


class Sensing(NamedTuple):
    kernel: Sense
    feedback: Reals
    """What each of the block's rows of angles gains, over the phase that is fed back."""


def tables(sensing: Sensing, density: bool) -> tuple[int, np.ndarray, Reals]:
    """The size, indices and numbers. With b = ±1 for the outcome, whatever depends on it is p + b·q."""
    probe, values = sensing.kernel.probe, sensing.kernel.values
    _, first, kind, counts = np.unique(
        np.round(values / np.abs(values).max(initial=1e-300), 12), True, True, True
    )
    common = counts.argmax()
    kraus = probe.kraus(values)
    usual = np.abs(kraus[:, first[common]]) ** 2
    factors = kraus / kraus[:, first[common], None]
    differs = kind != common
    weighed = np.flatnonzero(differs)
    leanings = np.abs(kraus[0, weighed]) ** 2 - usual[0]
    if density:
        factors = (factors[:, :, None] * factors[:, None].conj()).reshape(2, -1)
        differs, weighed = (differs[:, None] | differs).ravel(), weighed * (len(values) + 1)
    scaled, fed = np.flatnonzero(differs), np.flatnonzero(sensing.feedback)
    head = [usual[0] - 0.5, *_halves(1 / usual), *_filter(probe)]
    indices = np.concatenate([[probe.bath, len(weighed), len(fed)], weighed, fed, scaled])
    pairs = np.ascontiguousarray(_halves(factors[:, scaled]).T).view(float).ravel()
    return len(scaled), indices, np.concatenate([head, leanings, sensing.feedback[fed], pairs])


def _halves(by_outcome: np.ndarray) -> np.ndarray:
    return np.array([by_outcome[0] + by_outcome[1], by_outcome[0] - by_outcome[1]]) / 2


def _filter(probe: Probe) -> tuple[float, ...]:
    return probe.centre, probe.scale, probe.decay, probe.charge, probe.lag, probe.prompt


@helper
def sense(
    state: Reals,
    count: int,
    size: int,
    indices: Table,
    numbers: Reals,
    angles: Reals,
    registers: Reals,
    uniforms: Reals,
    density: bool,
) -> None:
    """The first row of `uniforms` decides the outcome."""
    register, weighed, fed = FORCES + indices[0], indices[1], indices[2]
    places, weights = indices[3:], numbers[HEAD:]
    scaled, factors = places[weighed + fed :], weights[weighed + fed :]
    for lane in range(0, count, WIDTH):
        norm = load(registers, NORM, lane)
        excess = numbers[0] * norm  # the weight of the outcome 0, beyond half the norm
        for i in range(weighed):
            real, imag = load(state, 2 * places[i], lane), load(state, 2 * places[i] + 1, lane)
            excess += weights[i] * (real if density else real * real + imag * imag)
        outcome = sign(excess - (load(uniforms, 0, lane) - 0.5) * norm)
        store(registers, NORM, lane, (0.5 * norm + outcome * excess) * (numbers[1] + outcome * numbers[2]))

        reading, force = numbers[3] + outcome * numbers[4], load(registers, register, lane)
        store(registers, register, lane, numbers[5] * force + numbers[6] * reading)
        phase = numbers[7] * force + numbers[8] * reading
        for i in range(weighed, weighed + fed):
            store(angles, places[i], lane, load(angles, places[i], lane) + weights[i] * phase)

        for i in range(size):
            real, imag = load(state, 2 * scaled[i], lane), load(state, 2 * scaled[i] + 1, lane)
            u = factors[4 * i] + outcome * factors[4 * i + 2]
            v = factors[4 * i + 1] + outcome * factors[4 * i + 3]
            store(state, 2 * scaled[i], lane, u * real - v * imag)
            store(state, 2 * scaled[i] + 1, lane, u * imag + v * real)


@helper
def normalise(state: Reals, count: int, registers: Reals, density: bool) -> None:
    for lane in range(0, count, WIDTH):
        norm = load(registers, NORM, lane)
        factor = 1.0 / (norm if density else sqrt(norm))
        store(registers, NORM, lane, spread(1.0))
        for row in range(len(state)):
            store(state, row, lane, factor * load(state, row, lane))
