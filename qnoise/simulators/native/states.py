"""The native engine's states at the output times."""

import numpy as np
from scipy.sparse import csr_array

from qnoise.arrays import Complexes
from qnoise.ir.program import Program
from qnoise.model import Model
from qnoise.physics.noise.streams import Stream
from qnoise.simulators.native.channels import ChannelEvolution
from qnoise.simulators.native.engine import Machine
from qnoise.simulators.native.layout import layout_of
from qnoise.simulators.states import Placement


class NativeStates:
    """A StateSource."""

    def __init__(self, model: Model, program: Program, stream: Stream) -> None:
        self._program, self._layout = program, layout_of(program)
        self.basis, self._places = Placement.of(model, program, self._layout.space)
        self.holds_matrices = self._layout.density
        if self._layout.has_sparse_channels:
            return
        places = self._places
        if self.holds_matrices:
            places = np.add.outer(places * self._layout.space.dimension, places).ravel()
        rows = np.add.outer(2 * places, [0, 1]).ravel()  # the real and the imaginary parts
        shape = len(rows), 2 * self._layout.amplitudes
        selection = csr_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), shape=shape)
        self._machine = Machine(
            program, self._layout, stream, [selection], summed=True, reads_amplitudes=True
        )

    def states(self, first: int, count: int, threads: int) -> Complexes:
        shape = self._program.readouts, *[len(self.basis)] * (1 + self.holds_matrices)
        if self._layout.has_sparse_channels:
            states = np.empty((*shape, count), complex)
            for time, density in ChannelEvolution(self._program, self._layout.space).densities():
                states[time] = density[np.ix_(self._places, self._places)][..., None]
            return states
        parts = self._machine.run(first, count).reshape(*shape, 2, count)
        return parts[..., 0, :] + 1j * parts[..., 1, :]
