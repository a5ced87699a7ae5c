"""Turns a circuit, averaged over its noise, into channels on one or two qubits in the Pauli basis."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import expm

from qnoise.arrays import Reals
from qnoise.ir.circuit import Circuit, Layer
from qnoise.ir.executor import kraus_operators
from qnoise.ir.formula import Formula
from qnoise.ir.gates import ROTATIONS, Block, Gate, on_pairs
from qnoise.model import PauliSum
from qnoise.physics.grid import elapsed
from qnoise.reference.wide.maps import (
    LocalMap,
    MapSequence,
    OutOfReach,
    hamiltonian_generator,
    matrix_on,
    sandwich,
)
from qnoise.reference.wide.memory import Memory


class NoiseSource(NamedTuple):
    """One noise Z(t) in a sampled block. It acts on its qubits as exp(generator · ∫Z dt)."""

    number: int
    qubits: tuple[int, ...]
    generator: Reals


class Lowering:
    def __init__(self, formula: Formula) -> None:
        if formula.repetitions > 1:
            raise OutOfReach("its repetitions share their noise")
        self._formula = formula
        self._parts: WeakKeyDictionary[Block, list[LocalMap | NoiseSource]] = WeakKeyDictionary()

    def start(self) -> Reals:
        """The Pauli coefficients of the initial bit string."""
        bloch = np.tile([1.0, 0, 0, 1], (self._formula.model.qubits or 0, 1))
        bloch[list(self._formula.preparation.occupied), 3] = -1
        return bloch

    def segments(self, circuit: Circuit, memories: Mapping[int, Memory]) -> Iterator[MapSequence]:
        clocks: dict[int, float] = {}
        for layers, _ in circuit.segments():
            yield (
                part if isinstance(part, LocalMap) else self._averaged(part, layer, memories, clocks)
                for layer in layers
                for part in self.parts(layer)
            )

    def parts(self, layer: Layer) -> list[LocalMap | NoiseSource]:
        if layer.block not in self._parts:
            self._parts[layer.block] = list(self._lowered(layer))
        return self._parts[layer.block]

    def _lowered(self, layer: Layer) -> Iterator[LocalMap | NoiseSource]:
        gates, ancilla = layer.block.gates, self._formula.model.qubits or 0
        if any(ancilla in gate.qubits for gate in gates):
            yield _jump(gates, ancilla)
            return
        sampled = [position for position, gate in enumerate(gates) if gate.column is not None]
        first, last = (sampled[0], sampled[-1] + 1) if sampled else (0, 0)
        yield from _fused(gates[:first])
        if sampled:
            yield from _sources(layer, gates[first:last])
        yield from _fused(gates[last:])

    def _averaged(
        self, source: NoiseSource, layer: Layer, memories: Mapping[int, Memory], clocks: dict[int, float]
    ) -> LocalMap:
        """The average of one noise over its layer's time window Δt.

        White noise of rate γ gives exp(½γG²Δt) for the generator G. Coloured noise also evolves the moments
        in its qubit's memory, and `clocks` records the time that each such noise has reached.
        """
        if len(layer.windows) > 1:
            raise OutOfReach("one angle takes its noise from several stretches of time")
        ((start, stop, scale),) = layer.windows
        generator = scale * source.generator
        generator, turn = (
            self._formula.processes[source.number].white_rate / 2 * generator @ generator,
            generator,
        )
        memory = memories.get(source.qubits[0])
        if memory is not None and source.number in memory.moments:
            # Light-cone pruning removes noise only at the start or the end, so windows must be contiguous.
            if len(source.qubits) > 1 or clocks.get(source.number, start) != start:
                raise OutOfReach("its coloured noise is not applied in order")
            clocks[source.number] = stop
            generator = np.kron(np.eye(memory.size), generator) + memory.generator(source.number, turn)
        return LocalMap(
            source.qubits, _exponential((elapsed(start, stop) * generator).tobytes(), len(generator))
        )


@lru_cache(maxsize=4096)
def _exponential(entries: bytes, size: int) -> Reals:
    return expm(np.frombuffer(entries).reshape(size, size))


def rotation_generator(gate: Gate, qubits: Sequence[int]) -> Reals:
    """The map of a rotation by θ is the exponential of θ times this."""
    return _generator(gate.name, tuple(map(qubits.index, gate.qubits)), len(qubits))


@lru_cache
def _generator(name: str, places: tuple[int, ...], count: int) -> Reals:
    words = {"XX": 0.25, "YY": 0.25} if name == "hop" else {name[1:].upper(): 0.5}
    terms = {tuple(zip(places, word, strict=True)): value for word, value in words.items()}
    return hamiltonian_generator(matrix_on(PauliSum(terms), range(count)))


def _sources(layer: Layer, gates: Sequence[Gate]) -> Iterator[NoiseSource]:
    """The noises behind consecutive sampled gates. The gates commute, so each noise is averaged alone."""
    coupling, columns = layer.coupling, {gate.column: gate for gate in gates}
    if coupling is None or coupling.flips or None in columns or len(columns) < len(gates):
        raise OutOfReach("its noise is not a plain rotation")
    turned: dict[int, list[tuple[Gate, float]]] = defaultdict(list)
    for column, number, weight in zip(
        coupling.columns, coupling.sources.tolist(), coupling.weights, strict=True
    ):
        if column in columns:
            turned[number].append((columns[column], weight))
    for number, entries in turned.items():
        qubits = _local(qubit for gate, _ in entries for qubit in gate.qubits)
        generators = [weight * rotation_generator(gate, qubits) for gate, weight in entries]
        yield NoiseSource(number, qubits, np.sum(generators, axis=0))


def _fused(gates: Sequence[Gate]) -> Iterator[LocalMap]:
    """Multiply constant gates into one map for as long as they stay on the same one or two qubits."""
    for gate in gates:
        if gate.name not in ROTATIONS and gate.name != "cx":
            raise OutOfReach(f"it has the gate {gate.name}")
    for group in on_pairs(gates):
        qubits = _local(qubit for gate in group for qubit in gate.qubits)
        yield LocalMap(qubits, _channel(tuple(group), qubits))


def _jump(gates: Sequence[Gate], ancilla: int) -> LocalMap:
    *coupling, reset = gates
    if reset.name != "reset" or not Block(tuple(coupling)).is_constant_unitary:
        raise OutOfReach("its ancilla is not that of a jump")
    qubits = _local(qubit for gate in gates for qubit in gate.qubits if qubit != ancilla)
    return LocalMap(qubits, _channel(tuple(coupling), qubits, ancilla))


@lru_cache(maxsize=4096)
def _channel(gates: tuple[Gate, ...], qubits: tuple[int, ...], ancilla: int | None = None) -> Reals:
    return reduce(np.add, (sandwich(each, each) for each in kraus_operators(gates, qubits[::-1], ancilla)))


def _local(qubits: Iterable[int]) -> tuple[int, ...]:
    found = tuple(sorted(set(qubits)))
    if not 0 < len(found) <= 2:
        raise OutOfReach(f"a noise or jump acts on {len(found)} qubits at once")
    return found
