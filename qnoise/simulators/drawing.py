"""The kernel that draws shots."""

import numpy as np

from qnoise.arrays import Indices, Reals
from qnoise.lanes.vectors import helper, kernel
from qnoise.physics.noise.binomial import Words, binomial

RESOLUTION = 2.0**-44


@kernel
def add_shots(
    probabilities: Reals,
    ends: Indices,
    observables: Indices,
    outcomes: Reals,
    shots: int,
    generators: Words,
    means: Reals,
    variances: Reals,
    sums: Reals,
) -> None:
    """Add one basis's share to the means and to their variances, of shape (times, observables, trajectories).

    `ends`, `observables` and `outcomes` are a sparse row for each state. `sums` is work space of shape
    (3, observables).
    """
    times, states, trajectories = probabilities.shape
    for time in range(times):
        for trajectory in range(trajectories):
            chances, generator = probabilities[time, :, trajectory], generators[trajectory]
            total = 0.0
            for state in range(states):
                total += _coarse(chances[state])
            sums[:] = 0
            shots_left, chance_left = shots, 1.0
            for state in range(states):
                chance = _coarse(chances[state]) / total
                if chance == 0:
                    continue
                count = binomial(generator, shots_left, chance / chance_left)
                shots_left, chance_left = shots_left - count, chance_left - chance
                for entry in range(ends[state], ends[state + 1]):
                    row, value = observables[entry], outcomes[entry]
                    sums[0, row] += value * count
                    sums[1, row] += value * chance
                    sums[2, row] += value * value * chance
            for row in range(sums.shape[1]):
                means[time, row, trajectory] += sums[0, row] / shots
                variances[time, row, trajectory] += max(sums[2, row] - sums[1, row] ** 2, 0.0) / shots


@helper
def _coarse(chance: float) -> float:
    """Backends differ by rounding. Coarser probabilities give them all the same shots."""
    return np.rint(max(chance, 0.0) / RESOLUTION)
