from itertools import pairwise

import numpy as np
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from scipy.linalg import expm

from qnoise.compiler.encodings.line_order import spectral_order
from qnoise.compiler.synthesis.givens import column_gates, network_gates
from qnoise.compiler.synthesis.line import line_gates
from qnoise.compiler.synthesis.states import prepare_excitation, prepare_register
from qnoise.compiler.synthesis.unitary import unitary_gates
from qnoise.ir.emit.circuits import CircuitBuilder
from qnoise.ir.emit.elementary import count_cx, elementary
from qnoise.ir.gates import Gate
from qnoise.ir.rotations import Turn, commuting_rotations
from tests.compiler.models import hermitian, state


def matrix(gates, qubits):
    return Operator(CircuitBuilder(qubits).add(gates).circuit).data


def assert_equal_up_to_phase(found, expected):
    assert np.abs(found * np.sign(np.vdot(found, expected)) - expected).max() < 1e-10


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
@pytest.mark.parametrize("angle", [1.0, 1e-3, 1e-6])
def test_unitaries_stay_exact_near_the_identity(qubits, angle):
    unitary = expm(-1j * angle * hermitian(np.random.default_rng(qubits), 2**qubits))
    assert_equal_up_to_phase(
        matrix(elementary(unitary_gates(unitary, tuple(range(qubits)))), qubits), unitary
    )


@pytest.mark.parametrize(
    ("names", "cx"),
    [("rxx", 2), ("ryy", 2), ("hop", 2), ("rxx ryy", 2), ("ryy rzz", 2), ("rxx rzz", 2), ("hop rzz", 3)],
)
def test_interactions_on_one_bond_share_their_cx(names, cx):
    gates = [Gate(name, (1, 0), 0.3 + position) for position, name in enumerate(names.split())]
    assert count_cx(gates) == cx
    assert_equal_up_to_phase(matrix(elementary(gates), 2), matrix(gates, 2))


def test_a_full_diagonal_takes_the_gray_code_count():
    strings = {tuple((q, "Z") for q in range(4) if mask >> q & 1): 0.1 * mask for mask in range(1, 16)}
    gates = commuting_rotations({string: Turn(angle) for string, angle in strings.items()})
    terms = [("Z" * len(string), [q for q, _ in string], angle / 2) for string, angle in strings.items()]
    assert count_cx(gates) == 14
    assert_equal_up_to_phase(
        matrix(gates, 4), expm(-1j * SparsePauliOp.from_sparse_list(terms, 4).to_matrix())
    )


@pytest.mark.parametrize("path", [(0, 1), (2, 0, 1), (3, 1, 4, 0, 2), (0, 1, 2, 3, 4, 5)])
def test_givens_networks_use_only_neighbours(path):
    size, code = len(path), [2**qubit for qubit in path]
    unitary = expm(-1j * hermitian(np.random.default_rng(size), size))
    gates = network_gates(unitary, path)
    assert count_cx(gates) == size * (size - 1)
    assert {gate.qubits for gate in gates if gate.name == "hop"} == set(pairwise(path))
    assert_equal_up_to_phase(matrix(gates, size)[np.ix_(code, code)], unitary)
    for origin in range(size):
        gates = column_gates(unitary[:, origin], origin, path)
        assert count_cx(gates) == 2 * (size - 1)
        assert_equal_up_to_phase(matrix(gates, size)[code, code[origin]], unitary[:, origin])


def test_a_shuffled_chain_is_put_back_in_line():
    order = np.random.default_rng(0).permutation(9)
    couplings = np.zeros((9, 9))
    couplings[order[:-1], order[1:]] = np.linspace(1, 2, 8)
    assert spectral_order(couplings + couplings.T) in (tuple(order), tuple(order[::-1]))


def test_three_qubits_in_a_line_take_at_most_fifteen_cx():
    unitary = expm(-1j * hermitian(np.random.default_rng(0), 8))
    gates = line_gates(np.eye(8, dtype=complex), unitary, 100)
    assert count_cx(gates) <= 15
    assert {gate.qubits for gate in gates if gate.name == "cx"} == {(0, 1), (1, 2)}
    assert_equal_up_to_phase(matrix(gates, 3), unitary)
    assert line_gates(np.eye(8, dtype=complex), unitary, 14) is None


@pytest.mark.parametrize("members", [1, 3])
@pytest.mark.parametrize("one_hot", [False, True])
def test_each_member_of_a_mixture_is_prepared(members, one_hot):
    rng = np.random.default_rng(members)
    vectors = np.array([np.eye(4)[2], state(rng, 4), state(rng, 4)])[-members:]
    path = (2, 0, 3, 1)
    preparation = prepare_excitation(vectors[:, path], path) if one_hot else prepare_register(vectors)
    circuit = CircuitBuilder(4, preparation.occupied).add(preparation.block.gates).circuit
    for vector, angles in zip(vectors, preparation.angles, strict=True):
        found = Statevector(circuit.assign_parameters(angles)).data
        assert_equal_up_to_phase(found[[1, 2, 4, 8]] if one_hot else found[:4], vector)
