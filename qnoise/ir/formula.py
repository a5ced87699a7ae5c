"""What a product formula offers to the code below the compiler: assembly, and the estimators of its bias."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple, Protocol

from qnoise.arrays import Reals
from qnoise.ir.angles import Mixture
from qnoise.ir.circuit import Circuit, Layer, Preparation
from qnoise.ir.gates import Basis, Block
from qnoise.ir.space import Space
from qnoise.model import Model
from qnoise.physics.noise.base import Process


class Segment(NamedTuple):
    """Steps with nothing between them."""

    nodes: Reals
    pulses: list[Layer]
    """What happens at its end."""
    time: int | None
    """The index of the output time that is read after that."""


class BathVariant(NamedTuple):
    """Which of a bath's circuits is meant."""

    outcomes: Literal["binary", "shared binary", "gaussian"] = "binary"
    """Only the first can be emitted. The others take their outcomes from white noise, which pilots share."""
    added: float = 0.0
    """The factor on a second copy of the excess noise."""

    @property
    def excess(self) -> float:
        """The excess noise of this circuit, over the least."""
        return 1 + self.added**2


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
    def qubits(self) -> int: ...

    @property
    def has_ancilla(self) -> bool: ...

    @property
    def gates_per_step(self) -> int: ...

    @property
    def new_gates_per_step(self) -> int:
        """Those that differ from step to step, because they depend on time."""

    @property
    def whole_hamiltonian(self) -> bool:
        """Whether one term is the exact evolution under the Hamiltonian and the drives."""

    @property
    def keeps_offsets_whole(self) -> bool:
        """Whether an offset that commutes with the model also commutes with each of the formula's terms."""

    @property
    def variant(self) -> "Callable[[BathVariant], Formula] | None":
        """The same with another circuit for its baths, if it has any. All variants have the same sources."""

    @property
    def step_blocks(self) -> list[Block]:
        """Those of a typical step."""

    @property
    def other_blocks(self) -> list[Block]:
        """Those of the preparation, the pulses and the measurements."""

    @property
    def typical_space(self) -> Space:
        """That of any circuit that the formula gives."""

    def segments(self, grid: Reals, times: Sequence[int]) -> Iterator[Segment]: ...

    def layers(self, nodes: list[float]) -> list[Layer]: ...

    def circuit(self, grid: Reals, times: Sequence[int], instants: Reals | None = None) -> Circuit: ...

    def space(self, circuit: Circuit) -> Space: ...
