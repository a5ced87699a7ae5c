"""A program as the instructions and tables that the machine runs."""

from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from qnoise.arrays import Reals
from qnoise.ir.circuit import Layer
from qnoise.ir.gates import Block, inverse
from qnoise.ir.kernels import Mix, Phases, Sense, lower
from qnoise.ir.program import Program
from qnoise.ir.space import Space
from qnoise.simulators.native import machine, sensing
from qnoise.simulators.native.columns import Columns
from qnoise.simulators.native.operations import Operation, on_density, on_vector


class Tape(NamedTuple):
    instructions: np.ndarray
    indices: np.ndarray
    numbers: Reals
    density: bool


class Instruction(NamedTuple):
    """All but the offset, which differs between the uses of a block."""

    operation: int
    size: int
    indices: int = 0
    numbers: int = 0


def assemble(
    program: Program,
    space: Space,
    to_paths: csr_array | None,
    to_angles: csr_array,
    weights: Sequence[csr_array],
    *,
    density: bool,
    summed: bool,
) -> tuple[Tape, int]:
    """The tape of a program with the matrices of `Inputs`, and outputs weights[basis] @ probabilities.

    Outputs are ordered by basis, time and row of the weights. If `summed`, the bases are added up.
    Also returns how many rows of work space the machine needs for angles.
    """
    writer = _TapeWriter(space, density)
    reads = [
        writer.sparse(machine.READ_MORE if summed and basis else machine.READ, rows, rows.data)
        for basis, rows in enumerate(weights)
    ]
    occupied = space.index(program.occupied) * (space.dimension + 1 if density else 1)
    probabilities = Instruction(machine.PROBABILITIES, space.dimension)
    rotations = [basis.rotation for basis in program.bases]
    undoings = [Block(tuple(inverse(rotation.gates))) for rotation in rotations]
    for circuit in program.circuits:
        writer.write([Instruction(machine.START, occupied)])
        pending: list[Layer] = []
        for layers, time in circuit.segments():
            pending += layers
            for basis, read in enumerate(reads):
                writer.write_layers([*pending, Layer(rotations[basis])])
                place = time if summed else basis * len(program.times) + time
                writer.write([probabilities, read], place * read.size)
                # Undoing the rotation needs no copy of the state, and merges with the gates that follow.
                pending = [Layer(undoings[basis])]
    return writer.tape(to_paths, to_angles), writer.columns.count


class _TablePool:
    """Tables laid end to end. Equal ones, such as the pairs that a recurring gate couples, are kept once."""

    def __init__(self, dtype: type) -> None:
        self.dtype = dtype
        self.tables: list[np.ndarray] = [np.empty(0, dtype)]
        self.starts: dict[bytes, int] = {}
        self.length = 0

    def add(self, *parts: ArrayLike) -> int:
        table: np.ndarray = np.concatenate(parts).astype(self.dtype)
        key = blake2b(table.data).digest()
        if key not in self.starts:
            self.starts[key] = self.length
            self.tables.append(table)
            self.length += len(table)
        return self.starts[key]


class _TapeWriter:
    def __init__(self, space: Space, density: bool) -> None:
        self.space, self.density = space, density
        self.operations = on_density if density else on_vector
        self.indices, self.numbers = _TablePool(np.uint32), _TablePool(np.float64)
        self.columns = Columns()
        self.runs: list[np.ndarray] = []
        self.offsets: list[int] = []
        self.translated: dict[tuple[Block, ...], np.ndarray] = {}

    def tape(self, to_paths: csr_array | None, to_angles: csr_array) -> Tape:
        rows = self.columns.from_inputs(to_angles)
        opening = [] if to_paths is None else [self.sparse(machine.PATHS, to_paths, to_paths.data)]
        self.runs.insert(0, np.array([*opening, self.sparse(machine.ANGLES, rows, rows.data)], np.uint32))
        self.offsets.insert(0, 0)
        offsets = np.repeat(np.array(self.offsets, np.uint32), [len(run) for run in self.runs])
        instructions = np.column_stack([np.concatenate(self.runs), offsets])
        indices, numbers = np.concatenate(self.indices.tables), np.concatenate(self.numbers.tables)
        return Tape(instructions, indices, numbers, self.density)

    def write(self, instructions: ArrayLike, offset: int = 0) -> None:
        self.runs.append(np.asarray(instructions, np.uint32).reshape(-1, len(Instruction._fields)))
        self.offsets.append(offset)

    def write_layers(self, layers: Iterable[Layer]) -> None:
        for constant, run in groupby(layers, key=lambda layer: layer.block.is_constant_unitary):
            if constant:
                self.write(self._translate(tuple(layer.block for layer in run if layer.block.gates)))
            else:
                for layer in run:
                    self.write(self._translate((layer.block,)), self.columns.offset(layer))

    def sparse(self, operation: int, rows: csr_array, *numbers: ArrayLike) -> Instruction:
        indices = self.indices.add(rows.indptr, rows.indices)
        return Instruction(operation, rows.shape[0], indices, self.numbers.add(*numbers))

    def _translate(self, blocks: tuple[Block, ...]) -> np.ndarray:
        if blocks not in self.translated:
            kernels = lower(Block(tuple(gate for block in blocks for gate in block.gates)), self.space)
            operations = list(self.operations(kernels, self.space.dimension))
            is_sampled = len(blocks) == 1 and not blocks[0].is_constant_unitary
            adopted = self.columns.adopt(blocks[0], operations) if is_sampled else operations
            instructions = [each for operation in adopted for each in self._encode(operation)]
            if is_sampled and blocks[0].probes:
                instructions.append(Instruction(machine.NORMALISE, 0))
            self.translated[blocks] = np.array(instructions, np.uint32)
        return self.translated[blocks]

    def _encode(self, operation: Operation | sensing.Sensing) -> Iterator[Instruction]:
        assert not isinstance(operation, Sense)
        if isinstance(operation, sensing.Sensing):
            size, places, values = sensing.tables(operation, self.density)
            yield Instruction(machine.SENSE, size, self.indices.add(places), self.numbers.add(values))
        elif isinstance(operation, Phases):
            slopes = csr_array(operation.slopes / np.pi)
            indices = self.indices.add(slopes.indptr, operation.columns[slopes.indices])
            numbers = self.numbers.add(operation.constant / np.pi, slopes.data)
            yield Instruction(machine.PHASES, slopes.shape[0], indices, numbers)
        elif isinstance(operation, Mix):
            code = machine.ROTATE if operation.column is None else machine.ROTATE_SAMPLED
            cos_sin = np.cos(operation.angle / 2), np.sin(operation.angle / 2)
            for coupling in np.unique(operation.coupling):
                chosen = operation.coupling == coupling
                indices = self.indices.add(
                    [operation.column or 0], operation.first[chosen], operation.second[chosen]
                )
                numbers = self.numbers.add([coupling.real, coupling.imag], cos_sin)
                yield Instruction(code, int(chosen.sum()), indices, numbers)
        else:
            yield self.sparse(machine.MULTIPLY, operation, operation.data.astype(complex).view(float))
