"""The kernel that draws shots."""

import numpy as np

from qnoise.arrays import Reals
from qnoise.lanes.vectors import helper, kernel
from qnoise.physics.noise.binomial import Words, binomial

RESOLUTION = 2.0**-44


@kernel
def add_shots(
    probabilities: Reals,
    outcomes: Reals,
    shots: int,
    generators: Words,
    means: Reals,
    variances: Reals,
    sums: Reals,
) -> None:
    """Add one basis's share to the means and to their variances, of shape (times, observables, trajectories).

    `outcomes` has shape (states, observables), and `sums` is work space of shape (3, observables).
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
                for row in range(outcomes.shape[1]):
                    value = outcomes[state, row]
                    sums[0, row] += value * count
                    sums[1, row] += value * chance
                    sums[2, row] += value * value * chance
            for row in range(outcomes.shape[1]):
                means[time, row, trajectory] += sums[0, row] / shots
                variances[time, row, trajectory] += max(sums[2, row] - sums[1, row] ** 2, 0.0) / shots


@helper
def _coarse(chance: float) -> float:
    """Backends differ by rounding. Coarser probabilities give them all the same shots."""
    return np.rint(max(chance, 0.0) / RESOLUTION)
