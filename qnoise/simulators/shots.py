"""From probabilities or counts to the values of observables."""

from collections.abc import Sequence

import numpy as np

from qnoise.arrays import Reals
from qnoise.ir.gates import Basis
from qnoise.noise.streams import SHOTS, Stream
from qnoise.results.sample import Sample

RESOLUTION = 2.0**-44


def measure(
    probabilities: Sequence[Reals], outcomes: Sequence[Reals], shots: int | None, stream: Stream, first: int
) -> Sample:
    """Exact values, or those of `shots` measurements of each circuit.

    Each basis has probabilities of shape (times, states, trajectories) and outcomes of shape
    (observables, states). Drawing from them is the same as measuring separate ideal circuits.
    """
    if shots is None:
        return Sample(np.sum(list(map(np.matmul, outcomes, probabilities)), axis=0))
    generators = [stream.generator(SHOTS, first + row) for row in range(probabilities[0].shape[-1])]
    means, variances = [], []
    for value, chance in zip(outcomes, probabilities, strict=True):
        # Backends differ by rounding, and in which impossible states they list. Coarser probabilities and
        # an impossible last state, for which NumPy draws nothing, give them all the same shots.
        chance = np.rint(chance.clip(min=0) / RESOLUTION)
        chance /= chance.sum(axis=1, keepdims=True)
        padded = np.pad(chance.transpose(2, 0, 1), [(0, 0), (0, 0), (0, 1)])
        counts = [
            generator.multinomial(shots, row) for generator, row in zip(generators, padded, strict=True)
        ]
        means.append(value @ np.stack(counts, axis=-1)[:, :-1] / shots)
        variances.append((value**2 @ chance - (value @ chance) ** 2).clip(min=0) / shots)
    return Sample(np.sum(means, axis=0), np.sum(variances, axis=0))


def from_counts(basis: Basis, bits: np.ndarray, counts: np.ndarray) -> tuple[Reals, Reals]:
    """One circuit's share of each observable, and the variance that its shots leave in that share.

    `bits` has a row for each outcome and a column for each qubit. One shot gives no variance estimate.
    """
    values = basis.outcomes(bits)
    shots = counts.sum()
    mean = values @ counts / shots
    spread = (values - mean[:, None]) ** 2 @ counts / shots
    return mean, spread / max(shots - 1, 1)
