"""Noise and jumps that vary in time."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import dblquad, quad

import qnoise as qn
from tests.command import table

CASES = Path(__file__).parent / "envelopes"
ROUTES = [{"backend": "native"}, {"method": "sle"}]
ENVELOPES = {
    "cos(3*t)": lambda t: np.cos(3 * t),
    "2*step(t - 0.37)": lambda t: 2.0 * (t >= 0.37),
    "8*exp(-((t - 0.6)/0.01)**2)": lambda t: 8 * np.exp(-(((t - 0.6) / 0.01) ** 2)),
}


def coherence(*noise, **parts):
    return qn.Model("Z0", noise, initial=["+"], times=[1.0], observables={"x": "X0"}, **parts)


def assert_all_give(model, expected, routes=ROUTES):
    assert table(qn.solve(model).mean) == pytest.approx(expected, abs=5e-6)
    for route in routes:
        result = qn.run(model, seed=1, trajectories=4000, reference=False, **route)
        assert np.all(abs(table(result.mean) - expected) <= 5 * table(result.stderr) + 1e-3), route


@pytest.mark.parametrize("name", ["amplitude-noise", "growing-rate"])
def test_case(name):
    model = qn.load(CASES / f"{name}.toml")
    assert_all_give(model, np.loadtxt(CASES / f"{name}.csv", delimiter=",", skiprows=1)[:, 1:])
    native, aer = (qn.run(model, backend=each, seed=1, trajectories=10) for each in ("native", "aer"))
    np.testing.assert_allclose(table(aer.mean), table(native.mean), atol=1e-9)
    assert qn.Model.from_dict(model.to_dict()) == model and model.to_dict()["format"] == 2
    assert "envelope" in repr(model)


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_white_noise_and_jumps_take_the_square(envelope):
    exposure = quad(lambda t: ENVELOPES[envelope](t) ** 2, 0, 1, points=[0.37, 0.55, 0.6, 0.65])[0]
    expected = np.cos(2) * np.exp(-0.2 * exposure)
    assert_all_give(coherence(qn.White("Z0", rate=0.1, envelope=envelope)), expected)
    assert_all_give(coherence(jumps=qn.Jump("lower0", rate=0.4, envelope=envelope)), expected)


@pytest.mark.parametrize("envelope", ENVELOPES)
def test_coloured_noise_keeps_its_memory_under_an_envelope(envelope):
    """The noise commutes with H, so a circuit takes one step, which must not blur the envelope."""
    shape, (start, stop) = ENVELOPES[envelope], {"2": (0.37, 1), "8": (0.5, 0.7)}.get(envelope[0], (0, 1))
    variance = (
        2
        * dblquad(lambda s, t: shape(t) * shape(s) * np.exp((s - t) / 0.3), start, stop, start, lambda t: t)[
            0
        ]
    )
    model = coherence(qn.OU("Z0", sigma=1, tau=0.3, envelope=envelope))
    assert_all_give(model, np.cos(2) * np.exp(-2 * variance), [*ROUTES, {"method": "rode"}])


def test_a_recording_takes_an_envelope():
    model = coherence(qn.Recorded("Z0", [[0, 1, -1], [1, 1, -1]], envelope="t*step(t - 0.5)"))
    assert_all_give(model, np.cos(2) * np.cos(2 * 0.375))


def test_a_varying_jump_that_does_not_commute_has_its_bias_measured():
    jump = qn.Jump("lower0", rate=3, envelope=[[0, 0], [1, 1], [2, 0]])
    model = qn.Model("2*X0", jumps=jump, initial=["1"], times=[1, 2])
    exact = qn.solve(model).mean["N0"]
    for route in ROUTES:
        for step in {"step": 0.02}, {}:
            result = qn.run(model, reference=False, **route, **step)
            assert result.bias["N0"] == pytest.approx(abs(result.mean["N0"] - exact), abs=1e-7)


@pytest.mark.parametrize("operator", ["Z0", "Y0 + Z0"])
def test_white_noise_under_an_envelope_has_an_exact_bias(operator):
    model = qn.Model(
        "2*X0", qn.White(operator, rate=1, envelope="t*step(t - 0.5)"), initial=["1"], times=[1, 2]
    )
    result = qn.run(model, backend="native", step=0.5, seed=1, trajectories=200_000)
    error, stderr = abs(result.mean["N0"] - result.reference["N0"]), result.stderr["N0"]
    assert result.bias_method == "exact" and (error / stderr).max() > 10
    assert np.all(abs(result.bias["N0"] - error) < 5 * stderr)


def test_an_envelope_has_no_unit():
    noise = qn.White("P0", rate=1, envelope="2")
    model = qn.Model([[0, 0], [0, 0]], noise, initial=0, times=[1], units={"energy": "cm-1", "time": "fs"})
    assert model.channels[0].process.white_rate == pytest.approx(4)
    with pytest.raises(qn.InputError, match=r"noise\.0: envelope.*does not fit"):
        coherence(qn.White("Z0", rate=1, envelope="2 MHz"))


@pytest.mark.parametrize("part", [{"jumps": qn.Jump("Z0", 1, envelope="t")}, {}])
def test_methods_that_would_drop_an_envelope_refuse_it(part):
    model = coherence(*[] if part else [qn.White("Z0", rate=1, envelope="t")], **part)
    with pytest.raises(qn.InputError, match="sle or circuit"):
        qn.run(model, method="sse")
    with pytest.raises(qn.InputError, match="envelope"):
        qn.run(model, method="sle", **{"monitor": 1.0} if part else {"redfield": [0]})
    for method in "redfield", "tcl2", "cumulant", "quadratic", "tensor-network":
        with pytest.raises(qn.InputError, match="envelope"):
            qn.solve(model, method)
