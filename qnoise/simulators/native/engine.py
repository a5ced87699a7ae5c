"""The native engine: how trajectories are batched, and what is read from them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.sparse import csr_array, eye_array

from qnoise.arrays import Reals
from qnoise.ir.gates import Basis
from qnoise.ir.program import Executable
from qnoise.lanes.vectors import WIDTH, empty_lanes
from qnoise.physics.noise.streams import JUMPS, NORMALS, OUTCOMES, Stream
from qnoise.simulators.native import excitation, machine
from qnoise.simulators.native.channels import outputs_of
from qnoise.simulators.native.inputs import Inputs
from qnoise.simulators.native.layout import Layout, layout_of, threads_that_fit
from qnoise.simulators.native.tape import assemble
from qnoise.simulators.sample import Sample
from qnoise.simulators.shots import measure

BATCH_NUMBERS = 2**16
"""Inputs held at once: few enough to be still in a core's cache when the machine reads them."""
BATCH_AMPLITUDES = 2**11
"""Small states go through each instruction several vectors at a time, which spreads its overhead."""
CHUNK_NUMBERS = 2**20
"""Values in a chunk."""
CHUNK_WORK = 5e7
"""Nanoseconds for a chunk: so short that progress shows, Ctrl-C is heard and the cores finish together."""


class Machine:
    """A program's tape, as `assemble` makes it, and the batches in which trajectories go through it."""

    def __init__(
        self,
        program: Executable,
        layout: Layout,
        stream: Stream,
        weights: Sequence[csr_array],
        *,
        summed: bool,
        reads_amplitudes: bool = False,
    ) -> None:
        self.amplitudes, self.samples_resets = layout.amplitudes, program.samples_jumps
        self.outputs = program.readouts * weights[0].shape[0] * (1 if summed else len(weights))
        self.inputs = Inputs(program.angle_map, stream)
        self.tape = assemble(
            program, layout, self.inputs, weights, summed=summed, reads_amplitudes=reads_amplitudes
        )
        self.keys = tuple(map(stream.key, (NORMALS, OUTCOMES, JUMPS)))
        numbers = max(self.inputs.rows, self.tape.angles, self.outputs)
        self.batch = _whole_vectors(min(BATCH_NUMBERS / numbers, BATCH_AMPLITUDES / self.amplitudes))

    def run(self, first: int, count: int) -> Reals:
        *tables, angles, registers = self.tape
        state = 2 * self.amplitudes
        sizes = angles, state, state, state * self.samples_resets, registers
        work_space = [empty_lanes(rows, min(self.batch, count)) for rows in sizes]
        outputs = empty_lanes(self.outputs, count)
        padded = outputs.shape[1]
        batches = self.inputs.batches(first, padded, self.batch)
        for column, inputs in zip(range(0, padded, self.batch), batches, strict=True):
            machine.execute(*tables, *work_space, inputs, self.keys, first + column, outputs, column)
        return outputs[:, :count]


class NativeEngine:
    """Evolves state vectors, or density matrices if the program has resets that it does not sample."""

    def __init__(self, program: Executable, stream: Stream, shots: int | None = None) -> None:
        self.stream, self.shots, self.times = stream, shots, program.readouts
        self.samples_resets = program.samples_jumps
        layout = layout_of(program)
        self.most_threads = threads_that_fit(program, layout, shots)
        states = layout.space.dimension
        offsets, self.outcomes = zip(*(_outcomes(basis, layout) for basis in program.bases), strict=True)
        self.offsets = np.sum(offsets, axis=0)[:, None]
        values = self.times * len(self.offsets)
        weights = [eye_array(states, format="csr")] * len(offsets) if shots else self.outcomes
        self.outputs = self.times * states * len(offsets) if shots else values
        self.is_random = program.is_random or self.samples_resets
        work = max(layout.work(program.uses) if self.is_random else 0, self.outputs)
        self.chunk = _whole_vectors(min(CHUNK_NUMBERS / values, WIDTH * CHUNK_WORK / work))
        self._only_outputs: Reals | None = None
        if layout.has_sparse_channels:
            self._compute_once = partial(outputs_of, program, layout.space, weights, summed=not shots)
            return
        self.machine = Machine(program, layout, stream, weights, summed=not shots)
        self._compute_once = partial(self.machine.run, 0, 1)

    def sample(self, first: int, count: int, threads: int) -> Sample:
        """Uses one core. Up to `most_threads` calls may run side by side."""
        if self.shots is None:
            values = self._outputs(first, count).reshape(self.times, -1, count)
            return Sample(values + self.offsets if self.offsets.any() else values)
        parts, most = [], _whole_vectors(CHUNK_NUMBERS / self.outputs)
        for start in range(first, first + count, most):
            size = min(most, first + count - start)
            by_basis = self._outputs(start, size).reshape(len(self.outcomes), self.times, -1, size)
            parts.append(measure(list(by_basis), self.outcomes, self.shots, self.stream, start))
        means, variances = zip(*((part.values, part.shot_variance) for part in parts), strict=True)
        return Sample(np.concatenate(means, axis=-1) + self.offsets, np.concatenate(variances, axis=-1))

    def _outputs(self, first: int, count: int) -> Reals:
        if self.is_random:
            return self.machine.run(first, count)
        if self._only_outputs is None:
            self._only_outputs = self._compute_once()
        return np.repeat(self._only_outputs, count, axis=1)


def _outcomes(basis: Basis, layout: Layout) -> tuple[Reals, csr_array]:
    """Each observable has the value offset + matrix[:, s] on state s."""
    if layout.is_one_excitation:
        return excitation.outcomes(basis, layout.space.qubits)
    return np.zeros(basis.weights.shape[0]), csr_array(basis.outcomes(layout.space.bits()))


def _whole_vectors(trajectories: float) -> int:
    """Rounded down to a power of two, which also divides Sobol scramblings, but at least one vector."""
    return 2 ** int(np.log2(max(trajectories, WIDTH)))
