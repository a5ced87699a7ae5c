"""A program as the instructions and tables that the machine runs."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from hashlib import sha256
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from qnoise.arrays import Reals
from qnoise.ir.circuit import Layer
from qnoise.ir.gates import Block, inverse
from qnoise.ir.kernels import Mix, Phases, Sense
from qnoise.ir.program import Executable
from qnoise.simulators.native import machine, registers, sensing
from qnoise.simulators.native.columns import Columns, in_two_factors, sparse_phases
from qnoise.simulators.native.excitation import on_one_excitation
from qnoise.simulators.native.inputs import Inputs
from qnoise.simulators.native.layout import LARGEST_PREMULTIPLIED, Layout
from qnoise.simulators.native.operations import Branch, Groups, Operation, SparsePhases, operations_of

MOST_FUSED = 24


class Tape(NamedTuple):
    instructions: np.ndarray
    indices: np.ndarray
    numbers: Reals
    density: bool
    angles: int
    """The rows of work space that it needs for angles."""
    registers: int


class Instruction(NamedTuple):
    """All but the offset, which differs between the uses of a block."""

    operation: int
    size: int
    indices: int = 0
    numbers: int = 0


def assemble(
    program: Executable,
    layout: Layout,
    inputs: Inputs,
    weights: Sequence[csr_array],
    *,
    summed: bool,
    reads_amplitudes: bool = False,
) -> Tape:
    """The tape of a program, with the outputs weights[basis] @ probabilities.

    Outputs are ordered by basis, time and row of the weights. If `summed`, the bases are added up. If it
    `reads_amplitudes`, a single matrix of weights acts on the state itself, in no basis but its own.
    """
    writer, space = _TapeWriter(layout, program.blocks), layout.space
    reading = machine.AMPLITUDES if reads_amplitudes else machine.READ
    reads = [
        writer.sparse(machine.READ_MORE if summed and basis else reading, rows, rows.data)
        for basis, rows in enumerate(weights)
    ]
    occupied = space.index(program.occupied) * (space.dimension + 1 if layout.density else 1)
    normalising = [Instruction(machine.NORMALISE, 0)] * program.samples_jumps
    probabilities = [Instruction(machine.PROBABILITIES, space.dimension)] * (not reads_amplitudes)
    rotations = [Block(())] if reads_amplitudes else [basis.rotation for basis in program.bases]
    undoings = [Block(tuple(inverse(rotation.gates))) for rotation in rotations]
    for circuit in program.circuits:
        writer.write([Instruction(machine.START, occupied)])
        pending: list[Layer] = []
        for layers, time in circuit.segments():
            pending += layers
            for basis, read in enumerate(reads):
                writer.write_layers([*pending, Layer(rotations[basis])])
                place = time if summed else basis * program.readouts + time
                writer.write([*normalising, *probabilities, read], place * read.size)
                # Undoing the rotation needs no copy of the state, and merges with the gates that follow.
                pending = [Layer(undoings[basis])]
    return writer.tape(inputs)


class _TablePool:
    """Tables laid end to end. Equal ones, such as the pairs that a recurring gate couples, are kept once."""

    def __init__(self, dtype: type) -> None:
        self.dtype = dtype
        self.tables: list[np.ndarray] = [np.empty(0, dtype)]
        self.starts: dict[bytes, int] = {}
        self.length = 0

    def add(self, *parts: ArrayLike) -> int:
        table: np.ndarray = np.concatenate(parts, axis=None, dtype=self.dtype, casting="unsafe")
        key = sha256(table.data).digest()
        if key not in self.starts:
            self.starts[key] = self.length
            self.tables.append(table)
            self.length += len(table)
        return self.starts[key]


class _TapeWriter:
    def __init__(self, layout: Layout, blocks: Iterable[Block]) -> None:
        self.layout = layout
        self.indices, self.numbers = _TablePool(np.uint32), _TablePool(np.float64)
        self.columns = Columns()
        self.runs: list[np.ndarray] = []
        self.offsets: list[int] = []
        self.translated: dict[tuple[Block, ...], np.ndarray] = {}
        forces = {probe.bath: 2 * len(probe.lag) for block in blocks for probe in block.probes}
        *firsts, self.after_forces = accumulate(forces.values(), initial=registers.FORCES)
        self.forces = dict(zip(forces, firsts, strict=True))
        self.jumps: dict[Hashable, int] = {}
        self.windows = [0]
        """The run that makes the angles of each window. It is filled in last."""
        self.write([])

    def tape(self, inputs: Inputs) -> Tape:
        rows, boundaries = self.columns.from_inputs(inputs.to_angles), self.columns.boundaries
        draws, recursion, factors, filters, slots = inputs.timetable(rows, boundaries)
        numbers = np.arange(len(boundaries))
        stretches = (
            pairwise(np.searchsorted(each[:, 0], numbers).tolist()) for each in (draws, recursion, filters)
        )
        of_filters = self.numbers.add(inputs.filter_numbers)
        for run, (a, b), (c, d), (e, f), (top, bottom) in zip(
            self.windows, *stretches, pairwise(boundaries), strict=True
        ):
            ends = rows.indptr[top : bottom + 1]
            entries = slice(ends[0], ends[-1])
            places = self.indices.add(ends - ends[0], slots[rows.indices[entries]])
            making = [
                (machine.DRAW, b - a, self.indices.add(draws[a:b, 1:]), 0),
                (machine.PATHS, d - c, self.indices.add(recursion[c:d, 1:]), self.numbers.add(factors[c:d])),
                (machine.FILTER, f - e, self.indices.add(filters[e:f, 1:]), of_filters),
                (machine.ANGLES, bottom - top, places, self.numbers.add(rows.data[entries])),
            ]
            self.runs[run] = np.array(making, np.uint32)
        offsets = np.repeat(np.array(self.offsets, np.uint32), [len(run) for run in self.runs])
        return Tape(
            np.column_stack([np.concatenate(self.runs), offsets]),
            np.concatenate(self.indices.tables),
            np.concatenate(self.numbers.tables),
            self.layout.density,
            int(np.diff(boundaries).max()),
            self.after_forces + 2 * len(self.jumps),
        )

    def write(self, instructions: ArrayLike, offset: int = 0) -> None:
        self.runs.append(np.asarray(instructions, np.uint32).reshape(-1, len(Instruction._fields)))
        self.offsets.append(offset)

    def write_layers(self, layers: Iterable[Layer]) -> None:
        for constant, run in groupby(layers, key=lambda layer: layer.block.is_constant_unitary):
            if constant:
                self._write_constant(tuple(layer.block for layer in run if layer.block.gates))
                continue
            for layer in run:
                instructions = self._translate((layer.block,))
                if self.columns.opens_window(layer.block):
                    self.windows.append(len(self.runs))
                    self.write([])
                self.runs.append(instructions)
                self.offsets.append(self.columns.offset(layer))

    def _write_constant(self, blocks: tuple[Block, ...]) -> None:
        """Blocks are fused with their neighbours. A long run is cut into pieces that recur."""
        is_small = self.layout.space.dimension <= LARGEST_PREMULTIPLIED
        length = MOST_FUSED if is_small or len(blocks) <= MOST_FUSED // 2 else 1
        for start in range(0, len(blocks), length):
            self.runs.append(self._translate(blocks[start : start + length]))
            self.offsets.append(0)

    def sparse(
        self, operation: int, rows: csr_array, *numbers: ArrayLike, before: ArrayLike = ()
    ) -> Instruction:
        indices = self.indices.add(before, rows.indptr, rows.indices)
        return Instruction(operation, rows.shape[0], indices, self.numbers.add(*numbers))

    def _translate(self, blocks: tuple[Block, ...]) -> np.ndarray:
        if blocks not in self.translated:
            layout, whole = self.layout, Block(tuple(gate for block in blocks for gate in block.gates))
            found = (
                on_one_excitation(whole, layout.space)
                if layout.is_one_excitation
                else operations_of(whole, layout)
            )
            is_sampled = len(blocks) == 1 and not blocks[0].is_constant_unitary
            adopted = self.columns.adopt(blocks[0], list(found)) if is_sampled else found
            instructions = [each for operation in adopted for each in self._encode(operation)]
            if is_sampled and blocks[0].probes:
                instructions.append(Instruction(machine.NORMALISE, 0))
            self.translated[blocks] = np.array(instructions, np.uint32).reshape(-1, len(Instruction._fields))
        return self.translated[blocks]

    def _encode(self, operation: Operation | sensing.Sensing) -> Iterator[Instruction]:
        assert not isinstance(operation, Sense)
        if isinstance(operation, sensing.Sensing):
            probe = operation.kernel.probe
            size, places, values = sensing.tables(operation, self.layout.density, self.forces[probe.bath])
            code = machine.SENSE_GAUSSIAN if probe.gaussian else machine.SENSE
            yield Instruction(code, size, self.indices.add(places), self.numbers.add(values))
        elif isinstance(operation, SparsePhases):
            yield self._phases(machine.PHASES, operation)
        elif isinstance(operation, Phases):
            if factors := in_two_factors(operation):
                yield self._phases(machine.PHASORS, factors[0])
                yield Instruction(machine.TURN, len(factors[1]), self.indices.add(factors[1]))
            else:
                yield self._phases(machine.PHASES, sparse_phases(operation))
        elif isinstance(operation, Mix):
            yield from self._rotations(operation)
        elif isinstance(operation, Groups):
            states, matrices = operation
            code = {1: machine.SCALE, 2: machine.PAIRS, 4: machine.QUARTETS}[states.shape[1]]
            indices = self.indices.add([2 * matrices[0].size * (len(matrices) > 1)], states)
            yield Instruction(code, len(states), indices, self.numbers.add(_parts(matrices)))
        elif isinstance(operation, Branch):
            channel, targets, rows, otherwise, damping = operation
            register = self.after_forces + 2 * self.jumps.setdefault(channel, len(self.jumps))
            header = np.append([register, damping is not None], targets)
            numbers = _parts(rows.data), () if damping is None else damping
            yield self.sparse(machine.DECIDE, rows, *numbers, before=header)
            yield from (each for part in otherwise for each in self._encode(part))
            yield Instruction(machine.JUMP, 0)
        elif operation.nnz == np.count_nonzero(diagonal := operation.diagonal()):
            yield from self._encode(Groups(np.arange(len(diagonal))[:, None], diagonal[:, None, None]))
        else:
            yield self.sparse(machine.MULTIPLY, operation, _parts(operation.data))

    def _phases(self, operation: int, phases: SparsePhases) -> Instruction:
        states, constant, slopes = phases
        return self.sparse(operation, slopes, constant / np.pi, slopes.data / np.pi, before=states)

    def _rotations(self, mix: Mix) -> Iterator[Instruction]:
        cos, sin = np.cos(mix.angle / 2), -1j * np.sin(mix.angle / 2)
        for coupling in np.unique(mix.coupling):
            pairs = np.column_stack([mix.first, mix.second])[mix.coupling == coupling]
            if mix.column is None:
                matrix = np.array([[cos, sin * coupling.conj()], [sin * coupling, cos]])
                yield from self._encode(Groups(pairs, matrix[None]))
            else:
                numbers = self.numbers.add([coupling.real, coupling.imag])
                yield Instruction(machine.ROTATE, len(pairs), self.indices.add([mix.column], pairs), numbers)


def _parts(values: np.ndarray) -> Reals:
    """Each real part, followed by its imaginary part."""
    return np.ascontiguousarray(values, dtype=complex).view(float)
