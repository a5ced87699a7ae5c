"""What the user asks of the step."""

from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.settings import DEFAULT_TOLERANCE, DEFAULT_TRAJECTORIES

LOOSE_BOUND = 10
"""In tolerances. A wider bound draws a warning, even if the pilots saw nothing."""


class Goal(NamedTuple):
    tolerance: float
    """The largest bias that the step may leave."""
    step: float | None = None
    """The longest step, if it is given and not searched for."""
    relative: bool = False
    """Whether the tolerance grows with an observable whose magnitude passes 1."""
    fewest_gates: bool = False
    """Whether steps are paid for on a device, and so are worth a long search."""
    gaussian_outcomes: bool = False
    """Whether the circuits are for the native engine alone, whose baths need not have binary outcomes."""
    extrapolates: bool = False
    """Whether the mean will be 2·P(1) − P(2), with once and twice the excess noise of the baths."""
    trajectories: int = DEFAULT_TRAJECTORIES
    """A longer run is worth more pilots for its baths. They leave its step alone."""
    holds_states: bool = False
    """Whether the tolerance also bounds the infidelity of single trajectories."""

    @property
    def must_replay(self) -> bool:
        """Whether a seed must give the trajectories that it gave in earlier releases.

        A given step promises that. So this turns off every later improvement that would change the circuits.
        """
        return self.step is not None

    def allowed(self, magnitudes: Reals | float) -> Reals | float:
        """The bias that each observable may have, given the largest magnitude that it reaches."""
        return self.tolerance * np.maximum(1, magnitudes) if self.relative else self.tolerance


def goal_for(tolerance: float | None, step: float | None, *, fewest_gates: bool = False) -> Goal:
    """A tolerance that the user gives is absolute."""
    return Goal(tolerance or DEFAULT_TOLERANCE, step, tolerance is None, fewest_gates)
