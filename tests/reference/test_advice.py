"""A reference that refuses a model names the cause, and only methods that take it."""

import re

import pytest

import qnoise as qn
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.reference.solve import METHODS
from tests.wide.lattices import xxz


def all_to_all(qubits, field="X"):
    pairs = f"sum(Z[i] Z[j] for j in range({qubits}) for i in range(j))"
    terms = f"{pairs} + sum({field}[i] for i in range({qubits}))"
    return qn.Model(terms, initial=["+"] * qubits, times=[1.5], observables={"x": "X1"})


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (all_to_all(30), []),
        (all_to_all(3), ["auto", "lindblad", "hierarchy", "cumulant", "tensor-network", "redfield", "tcl2"]),
        (xxz(30, stop=0.2, points=2), ["auto", "tensor-network"]),
        (xxz(30, zz=1, noise=qn.White("Z0 + Z1 + Z2", rate=1)), []),
    ],
)
def test_the_methods_that_are_advised_take_the_model(model, expected):
    with pytest.raises(qn.InputError) as refusal:
        solve_reference(model, "quadratic")
    advice = str(refusal.value).split(";")[-1]
    assert [word for word in re.findall(r"[\w-]+", advice) if word in METHODS] == expected
    for method in expected:
        assert abs(solve_reference(model, method).values).max() <= 1 + 1e-6


def test_too_much_work_is_not_called_inapplicable():
    with pytest.raises(ReferenceUnavailable, match=r"out of reach .* times the work that is allowed"):
        solve_reference(all_to_all(30), "tensor-network")


def test_the_cumulant_tells_size_from_operators_that_do_not_commute():
    with pytest.raises(qn.InputError, match="all commute"):
        solve_reference(all_to_all(30), "cumulant")
    with pytest.raises(ReferenceUnavailable, match="too large"):
        solve_reference(all_to_all(30, "Z"), "cumulant")
