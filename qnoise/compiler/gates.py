"""The gate-level form of a program.

| name | qubits | meaning |
|---|---|---|
| rx, ry, rz | q | exp(−iθσ/2) |
| rxx, ryy, rzz | p, q | exp(−iθσσ/2) |
| hop | p, q | exp(−iθ(XX + YY)/4): an excitation moves with amplitude −i·sin(θ/2) |
| cx | control, target | |
| reset | q | back to 0 |
| refill | ancilla, site | cx, then a reset of the ancilla: its excitation moves to the site |
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

IRREVERSIBLE = frozenset({"reset", "refill"})
DIAGONAL = frozenset({"rz", "rzz"})


class Gate(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    angle: float = 0.0
    """For a sampled gate this is the mean, which the angle table already includes."""
    column: int | None = None
    """Where a sampled gate finds its angle, counted from its layer's offset."""


@dataclass(frozen=True, eq=False)
class Block:
    """Gates that recur together. Steps share blocks, so work on one can be cached by identity."""

    gates: tuple[Gate, ...]

    @cached_property
    def columns(self) -> int:
        return max((gate.column + 1 for gate in self.gates if gate.column is not None), default=0)

    @cached_property
    def is_constant_unitary(self) -> bool:
        return not self.columns and not any(gate.name in IRREVERSIBLE for gate in self.gates)

    def inverse(self) -> "Block":
        """The inverse of a constant unitary block."""
        return Block(tuple(gate._replace(angle=-gate.angle) for gate in reversed(self.gates)))


class Layer(NamedTuple):
    """One use of a block."""

    block: Block
    offset: int = 0

    def gates(self) -> Iterator[Gate]:
        """The block's gates, with columns counted from the start of the angle table."""
        for gate in self.block.gates:
            yield gate if gate.column is None else gate._replace(column=gate.column + self.offset)


class Readout(NamedTuple):
    time: int
    """Index of the output time."""
    position: int
    """How many layers come before it."""


@dataclass(frozen=True)
class Track:
    """One pass from the initial bit string, read at one or more output times."""

    layers: tuple[Layer, ...]
    readouts: tuple[Readout, ...]

    def segments(self) -> Iterator[tuple[tuple[Layer, ...], int]]:
        """The layers that lead from each readout to the next, and the time read after them."""
        done = 0
        for time, position in self.readouts:
            yield self.layers[done:position], time
            done = position
