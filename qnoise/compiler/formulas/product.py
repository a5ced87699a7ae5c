"""A product formula: the terms of a model in one order, which gives a circuit for any time grid."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from qnoise.arrays import Reals
from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.formulas.splitting import Merging, lie, strang
from qnoise.compiler.formulas.terms import Term
from qnoise.ir.angles import Mixture
from qnoise.ir.circuit import Circuit, Layer, Preparation, Readout
from qnoise.ir.formula import BathVariant, Segment
from qnoise.ir.gates import Basis, Block
from qnoise.ir.space import Space
from qnoise.model import Model
from qnoise.physics.noise.base import Process


@dataclass(frozen=True, eq=False)
class ProductFormula:
    encoding: Encoding
    name: str
    terms: tuple[Term, ...]
    processes: tuple[Process, ...]
    """The model's, then any that the formula adds."""
    order: int
    """The bias falls as this power of the step."""
    repetitions: int = 1
    keeps_offsets_whole: bool = True
    whole_hamiltonian: bool = False
    variant: "Callable[[BathVariant], ProductFormula] | None" = None
    merges_disjoint: bool = False
    """Whether half steps also merge past terms on other qubits."""

    @property
    def model(self) -> Model:
        return self.encoding.model

    @property
    def qubits(self) -> int:
        return self.encoding.qubits

    @property
    def has_ancilla(self) -> bool:
        return self.encoding.qubits > self.encoding.width

    @property
    def gates_per_step(self) -> int:
        return self.repetitions * sum(len(term.sample.gates) for term in self.terms)

    @property
    def new_gates_per_step(self) -> int:
        return self.repetitions * sum(len(term.sample.gates) for term in self.terms if not term.is_constant)

    @property
    def step_blocks(self) -> list[Block]:
        blocks = [term.sample for term in self.terms]
        if self.name == "lie":
            return blocks * self.repetitions
        return blocks + [
            each for each, *merges in zip(blocks, *self._merging, strict=True) if not any(merges)
        ]

    @cached_property
    def _merging(self) -> Merging:
        return Merging.of(self.terms, self.encoding.width if self.merges_disjoint else None)

    @property
    def other_blocks(self) -> list[Block]:
        pulses = [layer.block for layers in self._pulses.values() for layer in layers]
        return [self.preparation.block, *pulses, *(basis.rotation for basis in self.bases)]

    @cached_property
    def typical_space(self) -> Space:
        return self._space([*self.step_blocks, *self.other_blocks])

    @property
    def preparation(self) -> Preparation:
        return self.encoding.preparation

    @property
    def bases(self) -> tuple[Basis, ...]:
        return self.encoding.bases

    @cached_property
    def mixture(self) -> Mixture | None:
        angles = self.preparation.angles
        return Mixture(self.encoding.model.initial.ensemble()[0], angles) if angles.size else None

    def space(self, circuit: Circuit) -> Space:
        return self._space({layer.block for layer in circuit.layers})

    def _space(self, blocks: Iterable[Block]) -> Space:
        rotations = (basis.rotation for basis in self.bases)
        return Space.reached(self.encoding.qubits, self.preparation.occupied, [*blocks, *rotations])

    def reordered(self, terms: Sequence[Term]) -> "ProductFormula":
        return replace(self, terms=tuple(terms))

    def circuit(self, grid: Reals, times: Sequence[int], instants: Reals | None = None) -> Circuit:
        """Follow a grid that holds the given output times and the pulses, and read at those times.

        `times` are indices into the `instants`, which by default are the model's times.
        """
        layers = [Layer(self.preparation.block)] if self.preparation.block.gates else []
        readouts = []
        for nodes, pulses, time in self.segments(grid, times, instants):
            layers += self.layers(nodes.tolist()) + pulses
            if time is not None:
                readouts.append(Readout(time, len(layers)))
        return Circuit(tuple(layers), tuple(readouts), grid)

    def segments(self, grid: Reals, times: Sequence[int], instants: Reals | None = None) -> Iterator[Segment]:
        instants = self.model.times if instants is None else instants
        read_at = {float(instants[time]): time for time in times}
        marks = {grid[0], grid[-1], *read_at, *(time for time in self._pulses if time <= grid[-1])}
        for first, last in pairwise([0, *np.searchsorted(grid, sorted(marks)).tolist()]):
            yield Segment(grid[first : last + 1], self._pulses.get(grid[last], []), read_at.get(grid[last]))

    def layers(self, nodes: list[float]) -> list[Layer]:
        is_lie = self.name == "lie"
        steps = (
            lie(self.terms, nodes, self.repetitions) if is_lie else strang(self.terms, nodes, self._merging)
        )
        return [layer for layer in steps if layer.block.gates]

    @cached_property
    def _pulses(self) -> dict[float, list[Layer]]:
        layers: dict[float, list[Layer]] = {}
        for pulse in self.encoding.model.pulses:
            gates = self.encoding.whole(pulse.operator)(pulse.angle / 2)
            layers.setdefault(pulse.time, []).append(Layer(Block(tuple(gates))))
        return layers
