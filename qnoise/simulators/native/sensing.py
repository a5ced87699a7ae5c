"""A bath's weak measurement and feedback, as instructions of the machine.

The ancilla is never stored, since each outcome just scales the amplitudes. Those on which the operator has
its commonest value are left as they are, so a projector costs the same in any dimension. A register
follows the norm meanwhile.

| table | content |
|---|---|
| indices | HEAD_INDICES; the amplitudes that are weighed, the angles that are fed, the scaled amplitudes |
| numbers | HEAD_NUMBERS; one for each that is weighed or fed, four if it is scaled, six for each force |
"""

from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.ir.kernels import Sense
from qnoise.lanes.functions import exp, sign
from qnoise.lanes.vectors import WIDTH, Lanes, helper, load, spread, sqrt, store
from qnoise.simulators.native.registers import NORM, Table, amplitude, set_amplitude

HEAD_INDICES = 5
"""The first register of the forces; the numbers of forces, weighed and fed; 1 + the angle with the noise."""
HEAD_NUMBERS = 6


class Sensing(NamedTuple):
    kernel: Sense
    feedback: Reals
    """What each of the block's rows of angles gains, over the phase that is fed back."""
    noise: int | None
    """The row that decides the outcome."""


def tables(sensing: Sensing, density: bool, register: int) -> tuple[int, np.ndarray, Reals]:
    """The size, indices and numbers."""
    probe, values = sensing.kernel.probe, sensing.kernel.values
    _, first, kind, counts = np.unique(
        np.round(values / np.abs(values).max(initial=1e-300), 12), True, True, True
    )
    common = first[counts.argmax()]
    offsets = values[first][kind] - values[common]
    weighed = np.flatnonzero(offsets)
    # The values on the left and on the right of each amplitude. A state vector has no right side.
    sides = (offsets[:, None], offsets) if density else (offsets, 0.0)
    left, right = (each.ravel() for each in np.broadcast_arrays(*sides))
    scaled = np.flatnonzero((left != 0) | (right != 0))
    if probe.gaussian:
        # Equal factors follow each other, so that each is computed once.
        scaled = scaled[np.lexsort((left[scaled], right[scaled]))]
        (variance, kick, step), left, right = probe.gaussian, left[scaled], right[scaled]
        weights, head = offsets[weighed], [probe.centre + values[common], variance, step**-0.5, kick, 0]
        exponents = (2 * (left + right) - 1j * (left**2 + right**2)) / (4 * variance)
        factors = np.array([exponents, np.exp(0.5j * kick * (left**2 - right**2))])
    else:
        # With b = ±1 for the outcome, whatever depends on it is p + b·q.
        usual = probe.kraus(values[[common]])
        chances = np.abs(usual[:, 0]) ** 2
        weights = np.abs(probe.kraus(values[weighed])[0]) ** 2 - chances[0]
        head = [probe.centre, probe.scale, chances[0] - 0.5, *_halves(1 / chances)]
        on_left, on_right = (probe.kraus(values[common] + each[scaled]) / usual for each in (left, right))
        factors = _halves(on_left * on_right.conj())
    fed, forces = np.flatnonzero(sensing.feedback), np.array([probe.lag, probe.decay, probe.charge], complex)
    sizes = [
        register,
        len(probe.lag),
        len(weighed),
        len(fed),
        0 if sensing.noise is None else sensing.noise + 1,
    ]
    indices = np.concatenate([sizes, weighed * (len(values) + 1 if density else 1), fed, scaled])
    pairs = (np.ascontiguousarray(each.T).view(float).ravel() for each in (factors, forces))
    return (
        len(scaled),
        indices,
        np.concatenate([head, [probe.prompt], weights, sensing.feedback[fed], *pairs]),
    )


def _halves(by_outcome: np.ndarray) -> np.ndarray:
    return np.array([by_outcome[0] + by_outcome[1], by_outcome[0] - by_outcome[1]]) / 2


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
    """The first row of `uniforms` decides between the two outcomes."""
    weighed, fed, noise = indices[2], indices[3], indices[4]
    places, weights = indices[HEAD_INDICES:], numbers[HEAD_NUMBERS:]
    scaled, factors = places[weighed + fed :], weights[weighed + fed :]
    for lane in range(0, count, WIDTH):
        norm = load(registers, NORM, lane)
        excess = numbers[2] * norm  # the weight of the outcome 0, beyond half the norm
        for i in range(weighed):
            excess += weights[i] * _probability(state, places[i], lane, density)
        threshold = load(uniforms, 0, lane) - 0.5
        if noise:
            threshold = threshold * sign(threshold) * sign(0.0 - load(angles, noise - 1, lane))
        outcome = sign(excess - threshold * norm)
        store(registers, NORM, lane, (0.5 * norm + outcome * excess) * (numbers[3] + outcome * numbers[4]))
        reading = numbers[0] + outcome * numbers[1]
        _feed(reading, spread(0.0), lane, size, indices, numbers, angles, registers)
        for i in range(size):
            real, imag = amplitude(state, scaled[i], lane)
            u = factors[4 * i] + outcome * factors[4 * i + 2]
            v = factors[4 * i + 1] + outcome * factors[4 * i + 3]
            set_amplitude(state, scaled[i], lane, u * real - v * imag, u * imag + v * real)


@helper
def sense_gaussian(
    state: Reals,
    count: int,
    size: int,
    indices: Table,
    numbers: Reals,
    angles: Reals,
    registers: Reals,
    density: bool,
) -> None:
    """The reading is drawn as a normal number with its true mean and variance. That is smooth in the state,
    so that pilots stay close to each other, and errs only at second order in the step.
    """
    weighed, fed, noise = indices[2], indices[3], indices[4]
    places, weights = indices[HEAD_INDICES:], numbers[HEAD_NUMBERS:]
    scaled, factors = places[weighed + fed :], weights[weighed + fed :]
    for lane in range(0, count, WIDTH):
        norm = load(registers, NORM, lane)
        mean = square = before = after = scale = spread(0.0)
        for i in range(weighed):
            probability = _probability(state, places[i], lane, density)
            before += probability
            mean += weights[i] * probability
            square += weights[i] * weights[i] * probability
        inverse = 1.0 / norm
        mean *= inverse
        normal = numbers[2] * load(angles, noise - 1, lane)
        offset = mean + sqrt(numbers[1] + square * inverse - mean * mean) * normal
        _feed(numbers[0] + offset, numbers[3] * offset, lane, size, indices, numbers, angles, registers)
        slope = constant = 0.0
        for i in range(size):
            if factors[4 * i] != slope or factors[4 * i + 1] != constant:
                slope, constant = factors[4 * i], factors[4 * i + 1]
                scale = exp(slope * offset + constant)
            real, imag = amplitude(state, scaled[i], lane)
            u, v = scale * factors[4 * i + 2], scale * factors[4 * i + 3]
            set_amplitude(state, scaled[i], lane, u * real - v * imag, u * imag + v * real)
        for i in range(weighed):
            after += _probability(state, places[i], lane, density)
        store(registers, NORM, lane, norm - before + after)


@helper
def _probability(state: Reals, place: int, lane: int, density: bool) -> Lanes:
    real, imag = amplitude(state, place, lane)
    return real if density else real * real + imag * imag


@helper
def _feed(
    reading: Lanes,
    kick: Lanes,
    lane: int,
    size: int,
    indices: Table,
    numbers: Reals,
    angles: Reals,
    registers: Reals,
) -> None:
    """Pass the reading through the bath's response, and add the phase to the angles."""
    register, forces, weighed, fed = indices[0], indices[1], indices[2], indices[3]
    phase, terms = kick + numbers[5] * reading, numbers[HEAD_NUMBERS + weighed + fed + 4 * size :]
    for k in range(forces):
        row, at = register + 2 * k, 6 * k
        real, imag = load(registers, row, lane), load(registers, row + 1, lane)
        phase += terms[at] * real - terms[at + 1] * imag
        store(registers, row, lane, terms[at + 2] * real - terms[at + 3] * imag + terms[at + 4] * reading)
        store(registers, row + 1, lane, terms[at + 2] * imag + terms[at + 3] * real + terms[at + 5] * reading)
    for i in range(weighed, weighed + fed):
        place = indices[HEAD_INDICES + i]
        store(angles, place, lane, load(angles, place, lane) + numbers[HEAD_NUMBERS + i] * phase)


@helper
def normalise(state: Reals, count: int, registers: Reals, density: bool) -> None:
    for lane in range(0, count, WIDTH):
        norm = load(registers, NORM, lane)
        factor = 1.0 / (norm if density else sqrt(norm))
        store(registers, NORM, lane, spread(1.0))
        for row in range(len(state)):
            store(state, row, lane, factor * load(state, row, lane))
