import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnoise as qn
from qnoise.errors import InputError, QnoiseWarning
from qnoise.model import Drive, Jump, Pulse, White
from qnoise.model.expressions import sums
from qnoise.physics import limits
from tests.model.helpers import build, dense, seeded


def operator(text, parameters=None, **size):
    model = build("0", jumps=Jump(text, 1), parameters=parameters, **size)
    return dense(model, model.jumps[0].operator)


ranges = st.tuples(st.integers(-4, 4), st.integers(-4, 6), st.sampled_from([1, 2, -1, -3]))
indices = st.sampled_from(["i % n", "(i + j) % n", "(2*j - i)//2 % n", "n - 1", "abs(i*j) % n"])
coefficients = st.sampled_from(["1", "(-1)**i", "J*(i - j)/4", "0.5j*j", "i % 2", "J**2"])


@seeded(60)
@given(ranges, coefficients, indices, indices, st.booleans())
def test_a_sum_equals_the_terms_that_python_writes_out(bounds, coefficient, first, second, nested):
    parameters = {"n": 3, "J": 0.7}
    outer, inner = f"for i in range{bounds}", "for j in range(i, n)"
    for pattern, size in [("X[{}] N[{}]", {"qubits": "n"}), ("|{}><{}|", {"levels": "n"})]:
        body = f"{coefficient} * {pattern.format(first, second)}"
        text = f"sum(sum({body} {inner}) {outer})" if nested else f"sum({body} {outer} {inner})"
        values = eval(f"[({coefficient}, {first}, {second}) {outer} {inner}]", dict(parameters))
        plain = pattern.replace("[", "").replace("]", "")
        terms = " + ".join(f"({value})*{plain.format(*sites)}" for value, *sites in values) or "0"
        assert np.allclose(operator(text, parameters, **size), operator(terms, parameters, **size))


PIECES = [*"+-/%()[]|,ikn02 ", "//", "**", "><", "X[", "P[", "sum(", " for k in range(", "))", "1e99", "T"]


@seeded(300)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join), st.integers(0, 3))
def test_any_text_is_read_as_finite_or_refused(piece, place):
    text = ["{}", "X[{}]", "sum({} for k in range(2))", "sum(k for k in range({}))"][place].format(piece)
    arguments = {"parameters": {"n": 2, "T": "1 ps"}, "units": {"energy": "eV", "time": "fs"}, "qubits": 2}
    with contextlib.suppress(InputError):
        model = build(text, **arguments)
        assert np.isfinite(dense(model, model.hamiltonian)).all()
    with contextlib.suppress(InputError):
        assert np.isfinite(build(parameters={"n": 2, "a": text}, jumps=Jump("X0", "a")).jumps[0].rate)


def test_i_is_imaginary_only_outside_its_sum():
    assert np.allclose(operator("i*sum(i*P[i] for i in range(3))", levels=3), np.diag([0, 1j, 2j]))


def test_sums_work_in_scalars_and_amplitudes_and_show_the_size():
    drive = Drive("X[n - 1]", "sum(sin(k*t)/k for k in range(1, n))")
    model = build("sum(Z[k] for k in range(2))", drives=drive, parameters={"n": "sum(k for k in range(3))"})
    assert model.qubits == 3
    assert model.drives[0].amplitude(0.5) == pytest.approx(np.sin(0.5) + np.sin(1) / 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sum(X[i+1] for i in range(2))", "X2 is out of range"),
        ("sum(X[i-1] for i in range(2))", r"X\[-1\] is out of range.*ring"),
        ("X[i]", "Outside a sum"),
        ("X[1/2]", "not a whole number"),
        ("sum(2i*X0 for i in range(2))", r"2\*i"),
        ("sum(JJ*X[i] for i in range(0))", "unknown name 'JJ'.*'J'"),
        ("sum(X0 for J in range(2))", "meaning already"),
        ("sum(X0 for i in range(2) for i in range(2))", "index of its own"),
        ("sum(X0 for i in range(0, 2, 0))", "step 0"),
        ("sum(X0 for i in range(2) if i)", "no condition"),
        ("sum(X0)", "Write a sum as"),
        ("sum(X0 for i in range(2)) + (X0 for i in range(2))", "Write a sum as"),
        ("X0 % 2", "not operators"),
        ("sum(0 " + "".join(f"for k{k} in range(1) " for k in range(2000)) + ")", "limit of 100"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        operator(text, {"J": 1}, qubits=2)


@pytest.mark.parametrize(
    "text",
    [
        "sum(X0 for i in range(10**12))",
        "sum(0 for i in range(10**99))",
        "sum(X0 for i in range(10**4) for j in range(10**4) for k in range(10**4))",
        "sum(sum(X0 for j in range(0)) for i in range(10**12))",
        "sum(sum(X0 for j in range(i, 0)) for i in range(10**12))",
        "sum(X0 for i in range(10**5) for j in range(i) for k in range(j))",
        "sum(X0 for i in range(10**5) for j in range(10**7*step(-i)))",
        "X[sum(0 for i in range(10**12))]",
    ],
)
def test_huge_ranges_are_refused_before_they_are_walked(text, monkeypatch):
    calls, real = [], sums._range
    monkeypatch.setattr(sums, "_range", lambda *arguments: calls.append(1) or real(*arguments))
    with pytest.raises(InputError, match="limit"):
        operator(text, qubits=1)
    assert len(calls) < 100


def test_the_deepest_sums_allowed_do_not_overflow_the_stack():
    depth = limits.NESTING // 2 - 1
    text = "0+J*-sum(" * depth + "X0" + "".join(f" for k{k} in range(1))**1" for k in range(depth))
    assert operator(text, {"J": -1}, qubits=1)[0, 1] == 1


@pytest.mark.parametrize("count", [0, 1, 4])
def test_cpmg_is_one_pulse(count):
    arguments = {"times": [0, 8], "units": {"time": "ns"}}
    train = Pulse("X0", "(k + 1/2)*stop/N for k in range(N)", "pi")
    each = [Pulse("X0", (k + 0.5) * 8 / count, "pi") for k in range(count)]
    assert build(pulses=train, parameters={"N": count}, **arguments) == build(pulses=each, **arguments)


def test_an_echo_undoes_static_noise():
    arguments = {"initial": ["+"], "times": [3], "observables": {"x": "X0"}}
    model = qn.Model("0", qn.Static("Z0", 1), pulses=Pulse("X0", "stop/2", "pi"), **arguments)
    assert qn.solve(model).mean["x"] == pytest.approx(1)


def test_ranges_make_lists():
    noise = White("Z[k] for k in range(1, 3)", 1)
    model = build(noise=noise, times="2**k ps for k in range(3)", units={"time": "fs"})
    assert model.times == pytest.approx([1000, 2000, 4000])
    assert model == build(noise=White(["Z1", "Z2"], 1), times=model.times, units={"time": "fs"})
    with pytest.warns(QnoiseWarning, match="So are 2 more"):
        assert len(build(pulses=Pulse("X0", "k for k in range(5)", 1)).pulses) == 2
    for time, message in [("k for k in range(10**12)", "limit"), ("stpo for k in range(0)", "'stop'")]:
        with pytest.raises(InputError, match=message):
            build(pulses=Pulse("X0", time, 1))


def test_labels_repeat_up_to_the_last_qubit():
    assert build("X2", initial={"repeat": ["1", "+"]}) == build("X2", initial=["1", "+", "1"])
    for system, labels in [("P1", ["1"]), ("X0", []), ("X0", [1, 0])]:
        with pytest.raises(InputError, match="repeat"):
            build(system, initial={"repeat": labels})


def test_whole_arithmetic_on_all_terms_at_once_keeps_every_digit(monkeypatch):
    text = "sum((k % 3 - j)**2 / 7 * cos(k // 2)**3 * |(k + j) % 9><k| for k in range(9) for j in range(k))"
    at_once = operator(text, levels=9)
    exact = sums._exact
    monkeypatch.setattr(sums, "_exact", lambda node, indices: None if node.children else exact(node, indices))
    np.testing.assert_array_equal(operator(text, levels=9), at_once)
