"""One real random process on one Hermitian operator."""

from dataclasses import dataclass

from qnoise.physics.noise.base import Process
from qnoise.physics.operators import Operator


@dataclass(frozen=True, eq=False)
class Channel:
    """Z(t)·operator, where Z is the process."""

    process: Process
    operator: Operator
