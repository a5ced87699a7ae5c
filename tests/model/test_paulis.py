import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qnoise.errors import InputError
from qnoise.model import PauliSum
from qnoise.physics import paulis
from tests.model.helpers import seeded

strings = st.dictionaries(st.integers(0, 2), st.sampled_from("XYZ")).map(lambda d: tuple(sorted(d.items())))
coefficients = st.builds(complex, st.integers(-5, 5), st.integers(-5, 5))
sums = st.dictionaries(strings, coefficients, max_size=5).map(PauliSum)


def matrix(operator):
    return operator.matrix(3).toarray()


@seeded(40)
@given(sums)
def test_matrix_is_qiskits(operator):
    terms = [("".join(p for _, p in s), [q for q, _ in s], c) for s, c in operator.terms.items()]
    assert np.array_equal(matrix(operator), SparsePauliOp.from_sparse_list(terms, 3).to_matrix())
    assert PauliSum.from_matrix(matrix(operator)) == operator
    assert pickle.loads(pickle.dumps(operator)) == operator


@seeded(40)
@given(sums, sums)
def test_algebra_is_that_of_matrices(a, b):
    first, second = matrix(a), matrix(b)
    assert np.array_equal(matrix(a @ b), first @ second)
    assert np.array_equal(matrix(a.commutator(b)), first @ second - second @ first)
    assert np.array_equal(matrix(np.float64(2) * a - b / 2), 2 * first - second / 2)
    assert np.array_equal(matrix(a.adjoint()), first.conj().T)


@seeded(40)
@given(sums, st.permutations(range(3)))
def test_a_local_matrix_takes_its_qubits_in_the_order_given(operator, order):
    terms = [("".join(p for _, p in s), [order.index(q) for q, _ in s], c) for s, c in operator.terms.items()]
    expected = SparsePauliOp.from_sparse_list(terms, 3).to_matrix()
    assert np.array_equal(paulis.local_matrix(operator, order), expected)


@seeded(40)
@given(sums)
def test_occupation_changes_are_those_of_the_matrix(operator):
    after, before = (index[:, None] >> np.arange(3) & 1 for index in np.nonzero(matrix(operator)))
    found = paulis.occupation_changes(operator, 3, most_flips=3).toarray()
    assert sorted(map(tuple, found)) == sorted(set(map(tuple, after - before)))


def test_decomposition_keeps_small_terms_and_drops_rounding():
    operator = PauliSum({((0, "Z"),): 0.1, ((1, "Z"),): 0.7, ((0, "X"), (2, "Y")): 1e-12, (): 1 / 3})
    found = PauliSum.from_matrix(operator.matrix(3))
    assert dict(found.terms) == pytest.approx(dict(operator.terms), rel=1e-12, abs=0)


def test_commutator_of_chains_takes_linear_work(monkeypatch):
    products = []
    multiply = paulis.multiply_strings
    monkeypatch.setattr(paulis, "multiply_strings", lambda a, b: products.append(a) or multiply(a, b))
    xx, zz = (PauliSum({((q, p), (q + 1, p)): 1 for q in range(1000)}) for p in "XZ")
    assert len(xx.commutator(zz).terms) == 2 * 999
    assert len(products) <= 3 * 1000


def test_a_huge_matrix_is_refused():
    with pytest.raises(InputError, match="60 qubits"):
        PauliSum({((0, "X"),): 1}).matrix(60)
