import math
import pickle

import numpy as np
import pytest

from qnoise.errors import InputError
from qnoise.model import Drive
from qnoise.physics import limits
from tests.model.helpers import build

TIMES = np.random.default_rng(0).uniform(0, 2, 50)


def amplitude(value):
    return build(drives=Drive("X0", value), times=[0, 2]).drives[0].amplitude


@pytest.mark.parametrize(
    ("value", "function", "antiderivative", "knots"),
    [
        (1.5, lambda t: 1.5 + 0 * t, lambda t: 1.5 * t, []),
        ("3*cos(10*t)", lambda t: 3 * np.cos(10 * t), lambda t: 0.3 * np.sin(10 * t), []),
        ("sin(3000 t)", lambda t: np.sin(3000 * t), lambda t: -np.cos(3000 * t) / 3000, []),
        (math.exp, np.exp, np.exp, []),
        ("sqrt(t)", np.sqrt, lambda t: t**1.5 / 1.5, []),
        ("abs(t - 0.7)", lambda t: abs(t - 0.7), lambda t: (t - 0.7) * abs(t - 0.7) / 2, [0.7]),
        ("abs(t - 1)", lambda t: abs(t - 1), lambda t: (t - 1) * abs(t - 1) / 2, [1]),
        ("step(t - 1)", lambda t: 1.0 * (t > 1), lambda t: max(t, 1), [1]),
        (lambda t: 2 if t < 0.3 else 0, lambda t: 2.0 * (t < 0.3), lambda t: 2 * min(t, 0.3), [0.3]),
        ([[0, 2], [0.3, 2], [0.3, 0], [2, 0]], lambda t: 2.0 * (t < 0.3), lambda t: 2 * min(t, 0.3), [0.3]),
        ([[-1, -1], [3, 3]], lambda t: t, lambda t: t**2 / 2, []),
    ],
)
def test_values_integrals_and_knots(value, function, antiderivative, knots):
    found = amplitude(value)
    assert found(TIMES) == pytest.approx(function(TIMES), abs=2e-11)
    for t0, t1 in [(0, 2), *TIMES.reshape(-1, 2)]:
        assert found.integral(t0, t1) == pytest.approx(antiderivative(t1) - antiderivative(t0), abs=1e-12)
    assert found.knots.tolist() == pytest.approx(knots, abs=1e-9)


def test_a_little_outside_the_span():
    assert amplitude("cos(10*t)").integral(-0.05, 2.05) == pytest.approx(
        (np.sin(20.5) + np.sin(0.5)) / 10, 1e-12
    )


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("1 + exp(-((t - 0.777)/2e-5)**2)", 2 + 2e-5 * np.sqrt(np.pi)),
        ("step(t - 0.5) step(0.5001 - t)", 1e-4),
    ],
)
def test_a_narrow_pulse_is_not_missed(text, area):
    assert amplitude(text).integral(0, 2) == pytest.approx(area, abs=1e-12)


@pytest.mark.parametrize(
    ("value", "accuracy"), [("12400 + cos(t) - 12400", 1e-11), (lambda t: np.float32(math.cos(t)), 2e-7)]
)
def test_a_function_is_followed_down_to_its_own_rounding(value, accuracy):
    found = amplitude(value)
    assert found(TIMES) == pytest.approx(np.cos(TIMES), abs=accuracy)
    assert found.knots.size == 0


def test_a_function_is_stored_as_what_is_run():
    height = [1.0]
    model = build(drives=Drive("X0", lambda t: height[0] * math.sin(t)))
    height[0] = 5.0
    copy = pickle.loads(pickle.dumps(model))
    assert np.array_equal(copy.drives[0].amplitude(TIMES), model.drives[0].amplitude(TIMES))
    assert copy.drives[0].amplitude(0.5) == pytest.approx(math.sin(0.5))
    assert "as fitted" in model.to_dict()["drives"][0]["amplitude"]["source"]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("9**9**9", "is inf"),
        ("1/t", "at t = 0"),
        ("1/(t - 0.3)", "near t = 0.3"),
        ("tan(t)", "near t = 1.57"),
        ("exp(1j*t)", "finite and real"),
        ("cos(w*t)", "unknown name 'w'"),
        ("t/2 pi", "brackets"),
        ("cos(1e9*t)", "pieces"),
        (lambda t, args: t, "fails at t = 0"),
        (lambda t: None, "return one number"),
        ([[0, 1], [1, 1]], "cover that span"),
        ([[0, 1], [2, 1], [1, 1]], "must increase"),
        ([0, 1, 2], "rows of"),
    ],
)
def test_refusals(value, message, monkeypatch):
    monkeypatch.setattr(limits, "DRIVE_PIECES", 5000)
    with pytest.raises(InputError, match=f"drive.0: amplitude: .*{message}"):
        amplitude(value)
