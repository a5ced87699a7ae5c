import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qnoise.errors import InputError
from qnoise.model import Drive, Jump
from qnoise.model.expressions import evaluation as expressions
from qnoise.model.reading.units import Units
from qnoise.physics import limits
from tests.model.helpers import PAULIS, build, dense, on_qubit, seeded

ONE_QUBIT = {
    **{letter: PAULIS[letter] for letter in "XYZ"},
    "N": np.diag([0, 1]),
    "lower": np.array([[0, 1], [0, 0]]),
    "raise": np.array([[0, 0], [1, 0]]),
}
ON_QUBITS = {f"{name}{q}": on_qubit(matrix, q, 2) for name, matrix in ONE_QUBIT.items() for q in (0, 1)}
ON_LEVELS = {f"|{i}><{j}|": np.outer(np.eye(4)[i], np.eye(4)[j]) for i in range(4) for j in range(4)}
ON_LEVELS |= {f"P{i}": ON_LEVELS[f"|{i}><{i}|"] for i in range(4)}
NUMBERS = {text: value * np.eye(4) for text, value in {"2": 2, "0.8j": 0.8j, "1.5e-1": 0.15}.items()}


def operator(text, **size):
    model = build("0", jumps=Jump(text, 1), **size)
    return dense(model, model.jumps[0].operator)


def written_with_value(symbols):
    def combined(parts):
        return st.one_of(
            st.builds(lambda a, b: (f"({a[0]} + {b[0]})", a[1] + b[1]), parts, parts),
            st.builds(lambda a, b, c: (f"({a[0]}-{b[0]}*{c[0]})", a[1] - b[1] @ c[1]), parts, parts, parts),
            st.builds(lambda a, b: (f"{a[0]} ({b[0]})", a[1] @ b[1]), parts, parts),
            st.builds(lambda a: (f"(-({a[0]})**2/4)", -a[1] @ a[1] / 4), parts),
        )

    return st.recursive(st.sampled_from([*symbols.items(), *NUMBERS.items()]), combined, max_leaves=8)


@seeded(60)
@given(written_with_value(ON_QUBITS), written_with_value(ON_LEVELS))
def test_random_expressions_equal_their_matrices(on_qubits, on_levels):
    assert np.allclose(operator(on_qubits[0], qubits=2), on_qubits[1])
    assert np.allclose(operator(on_levels[0], levels=4), on_levels[1])


PIECES = [*"+-*/()^ .,|<>et019ij", "**", "X0", "N1", "P0", "|0><1|", "sin(", "1e308", "pi", " fs", "²", "٣"]


@seeded(250)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join) | st.text(max_size=8))
def test_any_text_is_read_as_finite_or_refused(text):
    readers = [lambda: operator(text, qubits=2), lambda: operator(text, levels=2)]
    for read in [*readers, lambda: Units(time="ps").number(text, "time")]:
        with contextlib.suppress(InputError):
            assert np.isfinite(read()).all()


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("X0X1", "X0*X1"),
        ("x0 z_1", "X0*Z1"),
        ("−2·X₀", "-2*X0"),
        ("1/2 X0", "0.5*X0"),
        ("2X0\n + I", "2*X0 + 1"),
        ("i*(LOWER0 - raise0)", "-Y0"),
        ("-2^2 X0", "-4*X0"),
        ("2**3**2", "512"),
        ("sqrt(4) cos(pi) 1D1", "-20"),
        ("(" * 100 + "X0" + ")" * 100, "X0"),
        ("-" * 5000 + "X0", "X0"),
    ],
    ids=lambda text: text[:20],
)
def test_spellings(text, plain):
    assert np.allclose(operator(text, qubits=2), operator(plain, qubits=2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X2", "X2 is out of range for qubits = 2"),
        ("P0", "P0 acts on levels"),
        ("XX", "unknown name 'XX'"),
        ("X01", "unknown name"),
        ("0,5*X0", "decimals with a point"),
        ("1 000 X0", "character 3"),
        ("1.2.3", "character 4"),
        ("X0/2 pi", "Add the brackets"),
        ("1/X0", "by an operator"),
        ("X0/0", "division by zero"),
        ("exp(X0)", "not an operator"),
        ("X0**0.5", "whole number"),
        ("(X0", "Close the bracket"),
        ("X0)", "matching bracket"),
        ("", "ends too soon"),
        ("cos(t)*X0", r"\[\[drive\]\]"),
        ("9**9**9", "finite"),
        ("1e999*X0", "finite"),
        ("__import__('os').getcwd()", "unexpected '_'"),
        ("(" * 10_000 + "X0" + ")" * 10_000, "limit of 100"),
        ("2**" * 10_000 + "2", "limit of 100"),
        ("h.dat", "file = "),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        operator(text, qubits=2)


def test_the_deepest_nesting_allowed_does_not_overflow_the_stack():
    text = "0+1*-abs(" * limits.NESTING + "2" + ")**1" * limits.NESTING
    assert operator(text, qubits=1)[0, 0] == -2
    assert build(drives=Drive("X0", text)).drives[0].amplitude(0.5) == pytest.approx(-2)


def test_an_exponential_expansion_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_WORK", 10_000)
    with pytest.raises(InputError, match="opening the brackets"):
        build("*".join(f"N{q}" for q in range(60)))


def test_chains_expand_in_linear_work(monkeypatch):
    products = []
    multiply = expressions.multiply_strings
    monkeypatch.setattr(expressions, "multiply_strings", lambda a, b: products.append(a) or multiply(a, b))
    per_bond = []
    for bonds in (100, 1000):
        products.clear()
        text = " + ".join(f"0.5*(X{q}*X{q + 1} + Y{q}*Y{q + 1} + 0.7 Z{q} Z{q + 1})" for q in range(bonds))
        model = build(text)
        assert (model.qubits, len(model.hamiltonian.terms)) == (bonds + 1, 3 * bonds)
        per_bond.append(len(products) / bonds)
    assert per_bond[0] == per_bond[1]
