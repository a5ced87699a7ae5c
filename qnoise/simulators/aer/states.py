"""Aer's states at the output times."""

from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.library import SaveAmplitudes

from qnoise.arrays import Complexes
from qnoise.errors import InputError
from qnoise.ir.space import Space
from qnoise.model import Model
from qnoise.simulators.aer.circuits import snapshot_circuits
from qnoise.simulators.aer.engine import AerEngine
from qnoise.simulators.states import MOST_AER_QUBITS, Placement


class AerStates:
    """A StateSource. It gives Aer the engine's own seeds, so that jumps and measurements recur."""

    def __init__(self, model: Model, engine: AerEngine) -> None:
        self._engine, qubits = engine, engine.program.qubits
        if qubits > MOST_AER_QUBITS:
            raise InputError(
                f"Aer gives the state of at most {MOST_AER_QUBITS} qubits, and these circuits have "
                f"{qubits:,}. Use --backend native."
            )
        self.basis, self._places = Placement.of(model, engine.program, Space(qubits))
        self.holds_matrices = engine.method == "density_matrix"

    def states(self, first: int, count: int, threads: int) -> Complexes:
        rows = self._engine.snapshots(self._engine.calls(first, count, threads), self._circuits)
        saved = [[row[str(time)] for row in rows] for time in range(len(self._engine.program.times))]
        if self.holds_matrices:
            saved = [[each.data[np.ix_(self._places, self._places)] for each in row] for row in saved]
        return np.moveaxis(np.array(saved, complex), 1, -1)

    @cached_property
    def _circuits(self) -> list[QuantumCircuit]:
        program, strings = self._engine.program, self._places.tolist()
        if self.holds_matrices:
            return snapshot_circuits(program, None, density=True)
        return snapshot_circuits(
            program, None, density=False, save=lambda qubits, label: SaveAmplitudes(qubits, strings, label)
        )
