"""Numerical synthesis for a few qubits in a line, near the least number of cx that can exist.

Each cx makes room for four more angles, so counting the free parameters of the target bounds the
number of cx from below. A least-squares fit converges at that bound, or just above it.
"""

from math import ceil

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from qnoise.arrays import Complexes, Reals
from qnoise.ir.gates import Gate
from qnoise.model import PauliSum
from qnoise.physics.paulis import local_matrix

ACCURACY = 1e-11
MAX_ROUNDS = 300
# How many cx above the bound each attempt has. On four qubits the bound itself fails slowly.
SPARE_CX = {2: (0, 0, 1), 3: (0, 0, 1, 1, 2, 3), 4: (1, 1, 2, 3)}


def least_cx(qubits: int, columns: int) -> int:
    size = 2**qubits
    parameters = 2 * size * columns - columns**2 - 1
    return ceil((parameters - (2 if columns == 1 else 3) * qubits) / 4)


def line_gates(inputs: Complexes, outputs: Complexes, fewer_than: int) -> list[Gate] | None:
    """Gates that take each column of `inputs` to that of `outputs`, up to one global phase."""
    qubits = len(inputs).bit_length() - 1
    # The start is fixed so that a model always gives the same circuit.
    generator = np.random.default_rng(0)
    for spare in SPARE_CX[qubits]:
        count = least_cx(qubits, inputs.shape[1]) + spare
        if count >= fewer_than:
            break
        template = _Ansatz(qubits, count)
        angles = template.fit(inputs, outputs, generator.uniform(-np.pi, np.pi, template.parameters))
        if angles is not None:
            return template.bound(angles)
    return None


class _Ansatz:
    def __init__(self, qubits: int, count: int) -> None:
        self._gates = [Gate(name, (qubit,)) for qubit in range(qubits) for name in ("rz", "ry", "rz")]
        bonds = [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]
        for number in range(count):
            control = bonds[number % len(bonds)]
            self._gates.append(Gate("cx", (control, control + 1)))
            self._gates += [Gate(name, (control,)) for name in ("ry", "rz")]
            self._gates += [Gate(name, (control + 1,)) for name in ("ry", "rx")]
        generators = {gate: local_matrix(_generator(gate), range(qubits)) for gate in set(self._gates)}
        # A last rotation about the identity is the global phase.
        self._generators = np.array([*(generators[gate] for gate in self._gates), np.eye(2**qubits)])
        self._free = np.array([*(gate.name != "cx" for gate in self._gates), True])
        self.parameters = int(self._free.sum())

    def bound(self, angles: Reals) -> list[Gate]:
        values = iter(angles.tolist())
        return [gate if gate.name == "cx" else gate._replace(angle=next(values)) for gate in self._gates]

    def fit(self, inputs: Complexes, outputs: Complexes, angles: Reals) -> Reals | None:
        """Levenberg–Marquardt. SciPy's refuses more unknowns than equations, and this gives up early."""
        error, slope, curvature = self._linearised(angles, inputs, outputs)
        damping = 1.0
        for _ in range(MAX_ROUNDS):
            if error < ACCURACY:
                return angles
            factor = cho_factor(
                curvature + max(damping * error, 1e-12) * np.eye(len(angles)), check_finite=False
            )
            trial = angles + cho_solve(factor, slope, check_finite=False)
            outcome = self._linearised(trial, inputs, outputs)
            if outcome[0] < error:
                angles, (error, slope, curvature), damping = trial, outcome, damping / 2
            elif (damping := damping * 3) > 1e6:
                break
        return None

    def _linearised(self, angles: Reals, inputs: Complexes, outputs: Complexes) -> tuple[float, Reals, Reals]:
        # A cx squares to one, so it is the rotation by π about itself.
        halves = np.full(len(self._free), np.pi / 2)
        halves[self._free] = angles / 2
        factors = -1j * np.sin(halves)[:, None, None] * self._generators
        factors += np.cos(halves)[:, None, None] * np.eye(len(inputs))
        for position in range(1, len(factors)):
            factors[position] = factors[position] @ factors[position - 1]
        products = factors[self._free]
        moves = products.conj().swapaxes(1, 2) @ (self._generators[self._free] @ (products @ inputs))
        jacobian = (-0.5j * moves).reshape(len(angles), -1).view(float)
        residual = (factors[-1].conj().T @ outputs - inputs).ravel().view(float)
        return float(np.linalg.norm(residual)), jacobian @ residual, jacobian @ jacobian.T


def _generator(gate: Gate) -> PauliSum:
    if gate.name != "cx":
        return PauliSum({((gate.qubits[0], gate.name[1].upper()),): 1})
    control, target = (gate.qubits[0], "Z"), (gate.qubits[1], "X")
    return PauliSum({(): 0.5, (control,): 0.5, (target,): 0.5, (control, target): -0.5})
