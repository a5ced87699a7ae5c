"""Divides QPU time between trajectories and shots.

With N trajectories of S shots, the squared error of a point is (V_trajectory + V_shot / S) / N.
A further shot is cheaper than a further trajectory, but cannot reduce the first term.
"""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.ir.program import Program
from qnoise.physics.noise.streams import Stream
from qnoise.results.statistics import Statistics
from qnoise.settings import Settings

FEWEST_TRAJECTORIES = 32
"""Error bars come from the scatter between trajectories, so there must be enough of them."""
MOST_TRAJECTORIES = 1_000_000
SHOT_CHOICES = sorted({round(2 ** (power / 3)) for power in range(3, 49)})
"""From 2, the fewest that tell shot error from trajectory error, to 65536."""

PILOT_TRAJECTORIES = 1024
PILOT_SHOTS = 1024
LARGEST_PILOT_QUBITS = 14
"""One-hot programs are exempt: they stay in a small subspace."""

Cost = Callable[[int, int], float]
"""The QPU seconds for a number of trajectories and of shots."""


@dataclass(frozen=True)
class Variances:
    """What one trajectory and one shot add to each point, with shape (times, observables)."""

    trajectory: Reals
    shot: Reals
    source: str

    @classmethod
    def of(cls, program: Program, seed: int) -> "Variances":
        """From an ideal pilot simulation or, for a system too large for one, the worst case."""
        if program.qubits > LARGEST_PILOT_QUBITS and not program.sites:
            reaches = [abs(basis.weights) @ [bool(each) for each in basis.strings] for basis in program.bases]
            worst = np.tile(np.sum(reaches, axis=0) ** 2, (len(program.times), 1))
            return cls(worst, worst, "worst case")
        from qnoise.simulators.native.engine import NativeEngine

        # Other trajectories than the run's, so that their number does not depend on their luck.
        engine, pilot = NativeEngine(program, Stream(seed ^ 1), PILOT_SHOTS), Statistics(keep=0)
        for first in range(0, PILOT_TRAJECTORIES, engine.chunk):
            pilot.add(engine.sample(first, min(engine.chunk, PILOT_TRAJECTORIES - first), 1))
        between = (pilot.stderr**2 - pilot.shot_error**2).clip(0)
        return cls(between * pilot.count, pilot.shot_error**2 * pilot.count * PILOT_SHOTS, "pilot simulation")

    def largest(self, shots: int) -> float:
        return float((self.trajectory + self.shot / shots).max())

    def error(self, trajectories: int, shots: int) -> float:
        return math.sqrt(self.largest(shots) / trajectories)


def allocate(settings: Settings, variances: Variances, cost: Cost) -> tuple[int, int]:
    """Trajectories and shots for the target error or the budget. Given shots stay; given trajectories cap."""
    most = min(settings.trajectories or MOST_TRAJECTORIES, MOST_TRAJECTORIES)
    allowed = range(min(FEWEST_TRAJECTORIES, most), most + 1)
    shot_choices = [settings.shots] if settings.shots else SHOT_CHOICES
    if settings.target_error:
        return _cheapest(settings.target_error, allowed, shot_choices, variances, cost)
    assert settings.qpu_budget
    return _most_precise(settings.qpu_budget, allowed, shot_choices, variances, cost)


def _cheapest(
    target: float, allowed: range, shot_choices: list[int], variances: Variances, cost: Cost
) -> tuple[int, int]:
    best, least = None, math.inf
    for shots in shot_choices:
        needed = variances.largest(shots) / target / target
        if needed <= allowed[-1]:
            trajectories = max(math.ceil(needed), allowed[0])
            seconds = cost(trajectories, shots)
            if seconds < least:
                best, least = (trajectories, shots), seconds
            elif seconds > 2 * least:
                break
    if best is None:
        raise InputError(
            f"--target-error is {target:g}, but {allowed[-1]:,} trajectories reach only "
            f"{variances.error(allowed[-1], shot_choices[-1]):.2g}. Raise it, or allow more --trajectories."
        )
    return best


def _most_precise(
    budget: float, allowed: range, shot_choices: list[int], variances: Variances, cost: Cost
) -> tuple[int, int]:
    choices = []
    affordable = allowed
    for shots in shot_choices:
        # More shots never leave room for more trajectories, so the range only shrinks.
        affordable = affordable[: bisect.bisect(affordable, budget, key=lambda count: cost(count, shots))]
        if not affordable:
            break
        choices.append((affordable[-1], shots))
    if not choices:
        raise InputError(
            f"--qpu-budget is {budget:g}, but even {allowed[0]} trajectories of {shot_choices[0]} shots take "
            f"{cost(allowed[0], shot_choices[0]):,.1f} s. Raise it, or ask for fewer output times."
        )
    return min(choices, key=lambda choice: variances.error(*choice))
