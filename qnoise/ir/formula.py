"""What a product formula offers to the code below the compiler: assembly, and the estimators of its bias."""

from collections.abc import Sequence
from typing import Protocol

from qnoise.arrays import Reals
from qnoise.ir.angles import Mixture
from qnoise.ir.circuit import Circuit, Preparation
from qnoise.ir.gates import Basis
from qnoise.ir.space import Space
from qnoise.model import Model
from qnoise.noise.processes import Process


class Formula(Protocol):
    @property
    def model(self) -> Model: ...

    @property
    def order(self) -> int: ...

    @property
    def repetitions(self) -> int: ...

    @property
    def processes(self) -> tuple[Process, ...]: ...

    @property
    def preparation(self) -> Preparation: ...

    @property
    def mixture(self) -> Mixture | None: ...

    @property
    def bases(self) -> tuple[Basis, ...]: ...

    @property
    def has_ancilla(self) -> bool: ...

    @property
    def gates_per_step(self) -> int: ...

    def circuit(self, grid: Reals, times: Sequence[int]) -> Circuit: ...

    def space(self, circuit: Circuit) -> Space: ...
