"""Random asymmetric models, and Qiskit's own view of a program."""

import numpy as np
from qiskit.quantum_info import Statevector

import qnoise as qn
from qnoise.ir.emit.circuits import columns_of


def hermitian(rng, size):
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    return (matrix + matrix.conj().T) / 2 / np.sqrt(size)


def state(rng, size):
    vector = rng.normal(size=size) + 1j * rng.normal(size=size)
    return vector / np.linalg.norm(vector)


def random_model(seed, *, levels=None, qubits=None, noise=None, **changes):
    """Dense, complex and without symmetry, with site noise and one channel that commutes with nothing."""
    rng = np.random.default_rng(seed)
    size = levels or 2**qubits
    hamiltonian, operator = 2 * hermitian(rng, size), hermitian(rng, size)
    if noise is None:
        noise = [qn.White(operator, rate=0.4), qn.White("sites", rate=0.7)]
    keywords = {
        "initial": state(rng, size),
        "times": [0.0, 0.3, 1.0],
        "observables": {"dense": hermitian(rng, size), "diagonal": np.diag(rng.normal(size=size))},
    }
    return qn.Model(hamiltonian, noise, levels=levels, qubits=qubits, **keywords | changes)


def chain(qubits, stop=2.0, **changes):
    bonds = (f"0.5*(X{i}*X{i + 1} + Y{i}*Y{i + 1}) + 0.3*Z{i}*Z{i + 1}" for i in range(qubits - 1))
    keywords = {"initial": ["1", "0"] * (qubits // 2), "times": np.linspace(0, stop, 3)}
    return qn.Model(" + ".join(bonds), qn.White("sites", rate=1), **keywords | changes)


def values_in_qiskit(program, time, angles, convert=None):
    """One trajectory's observables. `convert` gives another form of a basis's circuit, and its qubits."""
    bits = np.arange(2**program.qubits)[:, None] >> np.arange(program.qubits) & 1
    values = 0
    for number, basis in enumerate(program.bases):
        circuit, qubits = convert(number) if convert else (program.circuit(time, number, measure=False), None)
        bound = circuit.assign_parameters(angles[columns_of(circuit)])
        values += basis.outcomes(bits) @ Statevector(bound).probabilities(qubits)
    return values
