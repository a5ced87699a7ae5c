"""From probabilities or counts to the values of observables."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from qnoise.arrays import Reals
from qnoise.ir.gates import Basis
from qnoise.physics.noise.streams import SHOTS, Stream
from qnoise.simulators.sample import Sample


def measure(
    probabilities: Sequence[Reals],
    outcomes: Sequence[Reals | csr_array],
    shots: int | None,
    stream: Stream,
    first: int,
) -> Sample:
    """Exact values, or those of `shots` measurements of each circuit.

    Each basis has probabilities of shape (times, states, trajectories) and outcomes of shape
    (observables, states). Drawing from them is the same as measuring separate ideal circuits.
    """
    if shots is None:
        return Sample(np.sum(list(map(np.matmul, outcomes, probabilities)), axis=0))
    from qnoise.simulators.drawing import add_shots

    times, _, count = probabilities[0].shape
    generators = stream.generators(SHOTS, first, count)
    means, variances = np.zeros((2, times, outcomes[0].shape[0], count))
    for values, chances in zip(outcomes, probabilities, strict=True):
        if not np.isfinite(chances.sum()):
            return Sample(means + np.nan, variances)  # no count could be drawn, and the loop reports it
        by_state, sums = csr_array(values.T), np.empty((3, values.shape[0]))
        rows = by_state.indptr.astype(np.intp), by_state.indices.astype(np.intp), by_state.data
        add_shots(np.ascontiguousarray(chances), *rows, shots, generators, means, variances, sums)
    return Sample(means, variances)


def from_counts(basis: Basis, bits: np.ndarray, counts: np.ndarray) -> tuple[Reals, Reals]:
    """One circuit's share of each observable, and the variance that its shots leave in that share.

    `bits` has a row for each outcome and a column for each qubit. One shot gives no variance estimate.
    """
    values = basis.outcomes(bits)
    shots = counts.sum()
    mean = values @ counts / shots
    spread = (values - mean[:, None]) ** 2 @ counts / shots
    return mean, spread / max(shots - 1, 1)
