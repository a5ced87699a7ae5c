"""The native engine: what fits in memory, and how trajectories are batched."""

from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array, eye_array

from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.ir.program import Program
from qnoise.ir.space import Space
from qnoise.lanes.vectors import WIDTH, empty_lanes
from qnoise.physics.noise.streams import Stream
from qnoise.simulators.native import machine
from qnoise.simulators.native.inputs import Inputs
from qnoise.simulators.native.tape import assemble
from qnoise.simulators.sample import Sample
from qnoise.simulators.shots import measure

MEMORY_LIMIT = 8 * 2**30
"""Bytes for the tables and the work space of all threads."""
BATCH_NUMBERS = 2**16
"""Angles made at once: few enough to be still in a core's cache when the machine reads them."""
BATCH_AMPLITUDES = 2**11
"""Small states go through each instruction several vectors at a time, which spreads its overhead."""
CHUNK_NUMBERS = 2**20
"""Values in a chunk."""
CHUNK_WORK = 2**28
"""Amplitude updates in a chunk: well under a second, so that progress shows and Ctrl-C is heard."""


class NativeEngine:
    """Evolves state vectors, or density matrices if the program has resets."""

    def __init__(self, program: Program, stream: Stream, shots: int | None = None) -> None:
        self.stream, self.shots = stream, shots
        self.inputs = Inputs(program.angle_map, stream)
        self.times = len(program.times)
        density = program.has_resets
        baths = {probe.bath for block in program.blocks for probe in block.probes}
        self.registers = 2 + max(baths, default=-1)
        # The ancilla is the last qubit, and only jumps need it to be stored.
        space = Space.reached(
            program.qubits - (bool(baths) and not density), program.occupied, program.blocks
        )
        self.amplitudes = space.dimension ** (2 if density else 1)
        self.most_threads = _threads_that_fit(program, space.dimension, self.amplitudes, shots)

        bits = space.bits()
        self.outcomes = [basis.outcomes(bits) for basis in program.bases]
        if shots is None:
            weights = [csr_array(outcomes) for outcomes in self.outcomes]
            self.outputs = self.times * len(program.observables)
        else:
            weights = [eye_array(space.dimension, format="csr")] * len(program.bases)
            self.outputs = self.times * space.dimension * len(program.bases)
        self.tape, self.columns = assemble(
            program, space, *self.inputs.matrices(), weights, density=density, summed=shots is None
        )

        self.measurements = int(np.count_nonzero(self.tape.instructions[:, 0] == machine.SENSE))
        self.is_random = bool(program.angle_map.columns)
        work = len(self.tape.instructions) * self.amplitudes if self.is_random else self.outputs
        values = self.times * len(program.observables)
        self.chunk = _whole_vectors(min(CHUNK_NUMBERS / values, CHUNK_WORK / work))
        numbers = max(program.angle_map.matrix.shape[1], self.columns, self.outputs)
        self.batch = _whole_vectors(min(BATCH_NUMBERS / numbers, BATCH_AMPLITUDES / self.amplitudes))

    def sample(self, first: int, count: int, threads: int) -> Sample:
        """Uses one core. Up to `most_threads` calls may run side by side."""
        if self.shots is None:
            return Sample(self._outputs(first, count).reshape(self.times, -1, count))
        parts, most = [], _whole_vectors(CHUNK_NUMBERS / self.outputs)
        for start in range(first, first + count, most):
            size = min(most, first + count - start)
            by_basis = self._outputs(start, size).reshape(len(self.outcomes), self.times, -1, size)
            parts.append(measure(list(by_basis), self.outcomes, self.shots, self.stream, start))
        if len(parts) == 1:
            return parts[0]
        values, variances = zip(*((part.values, part.shot_variance) for part in parts), strict=True)
        return Sample(np.concatenate(values, axis=-1), np.concatenate(variances, axis=-1))

    def _outputs(self, first: int, count: int) -> Reals:
        return self._execute(first, count) if self.is_random else np.repeat(self._only_outputs, count, axis=1)

    @cached_property
    def _only_outputs(self) -> Reals:
        return self._execute(0, 1)

    def _execute(self, first: int, count: int) -> Reals:
        work_space = self.columns, 2 * self.amplitudes, 2 * self.amplitudes, self.registers
        run = partial(machine.execute, *self.tape, *(empty_lanes(rows, self.batch) for rows in work_space))
        outputs = empty_lanes(self.outputs, count)
        padded = outputs.shape[1]
        for column, inputs, uniforms in zip(
            range(0, padded, self.batch),
            self.inputs.batches(first, padded, self.batch),
            self.stream.outcome_tables(self.measurements, first, padded, self.batch),
            strict=True,
        ):
            run(inputs, uniforms, outputs, column)
        return outputs[:, :count]


def _whole_vectors(trajectories: float) -> int:
    """Rounded down to a power of two, which also divides Sobol scramblings, but at least one vector."""
    return 2 ** int(np.log2(max(trajectories, WIDTH)))


def _threads_that_fit(program: Program, states: int, amplitudes: int, shots: int | None) -> int:
    """From counts alone, so that a program that is too large is refused before anything is allocated."""
    distinct = len({(gate.name, gate.qubits) for block in program.blocks for gate in block.gates})
    longest = max(len(block.gates) for block in program.blocks)
    tables = amplitudes * (8 * distinct + 16 * longest + 32 * len(program.blocks))
    tables += states * sum(8 * len(basis.strings) + 24 * len(program.observables) for basis in program.bases)
    tables += 48 * sum(len(layer.block.gates) for circuit in program.circuits for layer in circuit.layers)
    outputs = len(program.times) * (len(program.observables) + (states * len(program.bases) if shots else 0))
    per_thread = 8 * WIDTH * 4 * (amplitudes + max(program.angle_map.matrix.shape) + outputs)
    if tables + per_thread > MEMORY_LIMIT:
        digits = len(bin(states)) - 3
        kind = "density matrix" if amplitudes > states else "state"
        raise InputError(
            f"The native engine needs more than its limit of {MEMORY_LIMIT // 2**30} GiB for a {kind} of "
            f"{program.qubits} qubits (dimension {f'{states:,}' if digits < 40 else f'about 2^{digits}'}, "
            f"{program.angle_map.columns:,} angles). Use --backend aer, whose --aer-method mps holds long "
            "chains, or a smaller model or larger step."
        )
    return (MEMORY_LIMIT - tables) // per_thread
