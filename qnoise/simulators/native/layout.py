"""How the native engine holds a state, and what a circuit costs it. Nothing here loads a kernel.

Work is in nanoseconds of one core for one vector of trajectories. It is counted from the gates and never
timed, so that every machine makes the same choices.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from math import inf

from qnoise.errors import InputError
from qnoise.ir.gates import DIAGONAL, IRREVERSIBLE, Block
from qnoise.ir.program import Executable
from qnoise.ir.space import Space
from qnoise.lanes import WIDTH
from qnoise.settings import DEFAULT_TRAJECTORIES

MEMORY_LIMIT = 8 * 2**30
"""Bytes for the tables and the work space of all threads."""
LARGEST_PREMULTIPLIED = 64
"""Up to so many states, constant gates may be multiplied into one matrix."""
KEPT_BLOCKS = 256
"""Those whose sparse channels are kept: more than a few equal steps have, and far fewer than a drive."""
MOST_JUMP_QUBITS = 6
"""A jump on so many qubits, its ancilla included, is applied through its two Kraus operators."""

# The work of a gate and of a sampled phase on one amplitude, of drawing an angle, and of an instruction.
_GATE, _PHASE, _DRAW, _INSTRUCTION = 2.0, 12.0, 25.0, 5.0
# That of a bath's probe, with its filters.
_PROBE = 100.0
# That of a sparse channel for each element of the density matrix, and for its call.
_ELEMENT, _SPARSE_CALL = 0.5, 5000.0
MAKING_A_CHANNEL = 40
"""In uses of it."""
_CACHED_AMPLITUDES, _BEYOND_CACHE = 2**16, 4.0
# A density matrix leaves no scatter, so it is kept if it is this small, or if a usual run takes this work.
_SMALL_DENSITY_MATRIX, _BRIEF_RUN = 32, 2e9


@dataclass(frozen=True)
class Layout:
    space: Space
    density: bool
    holds_ancilla: bool

    @classmethod
    def of(
        cls, qubits: int, occupied: tuple[int, ...], blocks: Collection[Block], samples_jumps: bool
    ) -> "Layout":
        """The ancilla is the last qubit. A bath never needs it stored, and a jump only if it is wide, or if
        density matrices go through the machine.
        """
        resets = any(block.has_resets for block in blocks)
        density = resets and not samples_jumps
        is_random = any(block.columns or block.probes for block in blocks)
        holds = resets and not all(_is_local(block, qubits - 1) for block in blocks)
        holds |= density and (is_random or 2**qubits <= _SMALL_DENSITY_MATRIX)
        has_ancilla = resets or any(block.probes for block in blocks)
        return cls(Space.reached(qubits - (has_ancilla and not holds), occupied, blocks), density, holds)

    @property
    def amplitudes(self) -> int:
        return self.space.dimension ** (2 if self.density else 1)

    @property
    def is_one_excitation(self) -> bool:
        """Whether there are many states, each of which is one site."""
        return self.space.excitations == 1 and self.space.qubits > LARGEST_PREMULTIPLIED and not self.density

    @property
    def has_sparse_channels(self) -> bool:
        return self.density and not self.holds_ancilla

    def work(self, uses: Mapping[Block, float]) -> float:
        """Of so many uses of each block."""
        if self.amplitudes > MEMORY_LIMIT:
            return inf
        making = MAKING_A_CHANNEL * self.has_sparse_channels
        return sum((count + making) * self._work(block) for block, count in uses.items())

    def _work(self, block: Block) -> float:
        drawing = _INSTRUCTION + _DRAW * block.columns + _PROBE * len(block.probes)
        if self.is_one_excitation:
            return drawing + 2 * _GATE * len(block.gates) + _PHASE * block.columns
        # Gates on one pair of qubits are fused, and a hop leaves half of the states alone.
        moving = Counter(gate.qubits for gate in block.gates if gate.name not in DIAGONAL)
        passes = sum(min(count, 2) if len(qubits) > 1 else 0.7 for qubits, count in moving.items()) or 1
        if self.space.excitations is not None:
            passes *= 0.6 if self.space.excitations > 1 else 2 / self.space.qubits
        if self.has_sparse_channels:
            return _SPARSE_CALL * len(moving) + _ELEMENT * passes * self.amplitudes
        if block.is_constant_unitary and self.space.dimension <= LARGEST_PREMULTIPLIED:
            passes = min(passes, self.space.dimension / 2)
        # Many states take their phases from two short tables.
        phase = _PHASE if self.amplitudes <= LARGEST_PREMULTIPLIED else _GATE
        each = _GATE * passes * (1 + self.density) + phase * bool(block.columns)
        return drawing + each * self.amplitudes * (
            _BEYOND_CACHE if self.amplitudes > _CACHED_AMPLITUDES else 1
        )

    def memory(self, blocks: Collection[Block], columns: int, outputs: int) -> tuple[int, int]:
        """The bytes of the tables for these blocks and so many angles in all, and those of each thread."""
        if self.has_sparse_channels:
            return 50 * self.amplitudes * sum(
                len(block.gates) for block in islice(blocks, KEPT_BLOCKS)
            ), 8 * outputs + 1
        if self.is_one_excitation:
            tables = 100 * sum(len(block.gates) for block in blocks)
        else:
            moving = {gate.qubits for block in blocks for gate in block.gates if gate.name not in DIAGONAL}
            sampled = sum(block.columns for block in blocks)
            tables = self.amplitudes * (8 * len(moving) + 24 * sampled + 24 * len(blocks))
        return tables + 100 * columns, 8 * WIDTH * (6 * self.amplitudes + outputs)


def _is_local(block: Block, ancilla: int) -> bool:
    """Whether the block leaves the ancilla alone, or else acts on a few qubits and then resets it."""
    qubits = {qubit for gate in block.gates for qubit in gate.qubits}
    if block.probes or ancilla not in qubits:
        return True
    *coupling, last = block.gates
    is_unitary = not block.columns and not any(gate.name in IRREVERSIBLE for gate in coupling)
    return last.name == "reset" and is_unitary and len(qubits) <= MOST_JUMP_QUBITS


def should_sample_jumps(
    qubits: int,
    occupied: tuple[int, ...],
    uses: Mapping[Block, float],
    others: Iterable[Block],
    *,
    varies: bool = False,
) -> bool:
    """Whether a usual run is much cheaper with one random branch at each reset than with a density matrix.

    If the model `varies` in time, each of the `uses` stands for a new block.
    """
    blocks = [*uses, *others]
    whole, sampled = (Layout.of(qubits, occupied, blocks, samples) for samples in (False, True))
    if not whole.density or whole.space.dimension <= _SMALL_DENSITY_MATRIX:
        return False
    vectors = DEFAULT_TRAJECTORIES / WIDTH
    work = whole.work(uses) * (vectors if any(block.columns for block in uses) else 1)
    work *= MAKING_A_CHANNEL if varies and whole.has_sparse_channels else 1
    return bool(work == inf or work > max(_BRIEF_RUN, 2 * vectors * sampled.work(uses)))


def layout_of(program: Executable) -> Layout:
    return Layout.of(program.qubits, program.occupied, program.blocks, program.samples_jumps)


def threads_that_fit(program: Executable, layout: Layout, shots: int | None = None) -> int:
    """From counts alone, so that a program that is too large is refused before anything is allocated."""
    observables, states = program.bases[0].weights.shape[0], layout.space.dimension
    outputs = program.readouts * (observables + (states * len(program.bases) if shots else 0))
    tables, per_thread = layout.memory(program.blocks, program.angle_map.matrix.nnz, outputs)
    angles = program.angle_map
    if len(program.circuits) > 1 or not all(
        each.recursion(angles.grid[:2]) for each in set(angles.processes)
    ):
        # The noise cannot be drawn as it is needed, so whole paths are held.
        per_thread += 16 * WIDTH * angles.matrix.shape[1]
    if not layout.is_one_excitation:
        tables += states * sum(8 * len(basis.strings) + 24 * observables for basis in program.bases)
    if tables + per_thread > MEMORY_LIMIT:
        size = f"{states:,}" if states < 2**40 else f"about 2^{states.bit_length() - 1}"
        raise InputError(
            f"The native engine needs more than its limit of {MEMORY_LIMIT // 2**30} GiB for a "
            f"{'density matrix' if layout.density else 'state'} of {program.qubits} qubits (dimension "
            f"{size}, {program.angle_map.columns:,} angles). "
            "Use --backend aer, whose --aer-method mps holds long chains, or a smaller model or larger step."
        )
    return (MEMORY_LIMIT - tables) // per_thread


def forecast(program: Executable) -> float:
    """The seconds of one core for one trajectory, or infinity if it does not fit in memory."""
    layout = layout_of(program)
    try:
        threads_that_fit(program, layout)
    except InputError:
        return inf
    is_random = program.angle_map.columns or program.samples_jumps
    return 1e-9 * layout.work(program.uses) / (WIDTH if is_random else 1)
