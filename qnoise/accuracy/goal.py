"""What the user asks of the step."""

from typing import NamedTuple


class Goal(NamedTuple):
    tolerance: float
    """The largest bias that the step may leave."""
    step: float | None = None
    """The longest step, if it is given and not searched for."""

    @property
    def must_replay(self) -> bool:
        """Whether a seed must give the trajectories that it gave in earlier releases.

        A given step promises that. So this turns off every later improvement that would change the circuits.
        """
        return self.step is not None
