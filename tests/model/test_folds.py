"""min, max and prod."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnoise as qn
from qnoise.model.reading.units import Units
from tests.model.helpers import build, seeded

PYTHON = {"min": min, "max": max, "prod": lambda *each: math.prod(each if len(each) > 1 else each[0])}
UNITS = {"units": {"energy": "cm-1", "time": "fs"}, "parameters": {"J": "10 meV", "T": "0.1 ps"}}


@st.composite
def expressions(draw, depth=3, indices=()):
    """Text that means the same in Python."""
    form = draw(st.sampled_from(["leaf", "sum", "listed", "ranged"])) if depth else "leaf"
    if form == "leaf":
        return draw(st.sampled_from(["-2", "0.5", "1.25", "3", *indices]))
    name = draw(st.sampled_from(list(PYTHON)))
    if form == "ranged":
        own = [f"k{depth}", f"m{depth}"][: draw(st.integers(1, 2))]
        clauses = [f"for {own[0]} in range(1, 3)", f"for {own[-1]} in range(min({own[0]}, 2))"][: len(own)]
        name = draw(st.sampled_from([name, "sum"]))
        return f"{name}({draw(expressions(depth - 1, (*indices, *own)))} {' '.join(clauses)})"
    parts = draw(st.lists(expressions(depth - 1, indices), min_size=2, max_size=3))
    return " - ".join(parts) if form == "sum" else f"{name}({', '.join(parts)})"


@seeded(300)
@given(expressions())
def test_they_mean_what_they_mean_in_python(text):
    assert Units().real(text) == pytest.approx(eval(text, dict(PYTHON)), rel=1e-12, abs=1e-9)


@seeded(500)
@given(
    st.lists(
        st.sampled_from(
            [
                "min(",
                "max(",
                "prod(",
                ")",
                ")",
                ",",
                ",",
                "X0",
                "2",
                "k",
                "i",
                "min",
                "for·k·in·range(2)",
                "+",
            ]
        ),
        max_size=9,
    )
)
def test_any_text_is_read_or_refused(words):
    try:
        model = build(" ".join(words).replace("·", " "), qubits=1)
    except qn.InputError:
        return
    assert np.isfinite(list(model.hamiltonian.terms.values())).all()


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("prod(Z[k] for k in range(3))", "Z0 Z1 Z2"),
        ("1j*prod(X0, Y0) + prod(X[k] for k in range(0))", "1 - Z0"),
        ("sum(X[j] prod(Z[k] for k in range(j)) for j in range(3))", "X0 + Z0 X1 + Z0 Z1 X2"),
        ("sum(X[j] X[0] / min(j, 3 - j) for j in range(1, 3))", "X0 X1 + X0 X2"),
        ("sum(Z[max(k - 1, 0)] for k in range(3))", "2 Z0 + Z1"),
    ],
)
def test_operators(text, plain):
    assert build(text, qubits=3).hamiltonian.terms == build(plain, qubits=3).hamiltonian.terms


def test_a_string_in_a_list_of_operators():
    model = build(noise=qn.White(["prod(Z[k] for k in range(2))", "X0"], 1), qubits=2)
    assert model == build(noise=qn.White(["Z0 Z1", "X0"], 1), qubits=2)


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("min(J, 50)", "50"),  # 10 meV is 80.7 cm-1
        ("max(J, 50)", "J"),
        ("max(0, -J) + min(1/T, J)", "min(1/T, J)"),
        ("max(k*J for k in range(3))", "2*J"),
        ("J*prod(J*T for k in range(2))", "J**3*T**2"),
    ],
)
def test_units_are_converted_before_they_are_compared(text, plain):
    found, wanted = (build(f"({each})*X0", **UNITS).hamiltonian.terms for each in (text, plain))
    assert found == pytest.approx(wanted)


def test_a_clipped_drive_has_its_area():
    model = build("0", drives=qn.Drive("X0/2", "max(0, min(t, 1, 3 - t))"), times=[4], qubits=1)
    assert qn.solve(model).mean["N0"][-1] == pytest.approx(np.sin(1) ** 2, abs=1e-7)


@pytest.mark.parametrize("name", ["min", "max", "prod", "Max"])
def test_the_names_are_still_free(name):
    plain = build("6*X0 + 2*Z0")
    assert build(f"{name}(1 + 2)*X0 + {name} Z0", parameters={name: 2}) == plain
    assert build(f"b*X0 + min({name}, 5)*Z0", parameters={"b": f"{name}(3)", name: 2}) == plain
    assert build(f"sum({name}(2) X0 for {name} in range(3)) + 2*Z0") == plain


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("min(X0, 1)", "not an operator"),
        ("max(i, 1)*X0", "real numbers"),
        ("min(k for k in range(0))*X0", "empty range"),
        ("min(3)*X0", r"Write min\(a, b\)"),
        ("min(J, T)*X0", "compares a time"),
        ("prod(J for k in range(2))*X0", "must have no unit"),
        ("prod(1 for k in range(10**9))*X0", "limit of 2,000,000"),
        ("prod(X[k] + Z[k] for k in range(40))", "limit of 2,000,000 products"),
        ("prod(k for k in range(1, 200))*X0", "finite"),
        ("min(1, " * 101 + "1" + ")" * 101, "limit of 100"),
        ("sin(1, 2)*X0", "several arguments"),
        ("0,5*X0", "decimals with a point"),
        ("mean(Z[k] for k in range(2))", "Only sum, prod, min and max"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(qn.InputError, match=cause):
        build(text, qubits=40, **UNITS)
