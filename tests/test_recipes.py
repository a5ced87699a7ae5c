"""Each recipe runs as the manual prints it, and its physics is checked without qnoise's solvers."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import solve_ivp, trapezoid
from scipy.linalg import expm
from scipy.optimize import brentq, curve_fit

import qnoise as qn
from tests.command import ROOT
from tests.manual import follow, pictures, recipes

RECIPES = recipes()


@pytest.fixture
def followed(request, tmp_path, monkeypatch):
    """The recipe that the test is named for. It draws its pictures, and warns of nothing."""
    text = RECIPES[request.node.name.removeprefix("test_")]
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    names, printed = follow(text)
    assert all(file.stat().st_size for file in pictures(text).values())
    assert [outcome.err for outcome in printed if "Warning" in outcome.err] == []
    yield names, printed
    pyplot.close("all")


def last(sweep, curve, name):
    return np.array([getattr(result, curve)[name][-1] for result in sweep.results])


def test_every_recipe_is_checked():
    assert len(RECIPES) == 7 and all(f"test_{name}" in globals() for name in RECIPES)


def test_transport(followed):
    """Integrated over all time, the populations obey rate equations with a Lorentzian hopping rate."""
    sweep = qn.Sweep.load("transport")
    dephasing = np.array([point["dephasing"] for point in sweep.points])
    gap, trap, loss = 10, 1, 0.1
    width = dephasing + (trap + loss) / 2
    hopping = 2 * width / (width**2 + gap**2)
    efficiency = last(sweep, "mean", "efficiency")
    assert efficiency == pytest.approx(trap * hopping / (trap * loss + hopping * (trap + loss)), abs=1e-5)
    assert dephasing[efficiency.argmax()] == gap


def test_cpmg(followed):
    """Against filter functions, and the closed form of an echo under 1/f noise."""
    T2, w = followed[0]["T2"], np.geomspace(1e-4, 30, 20_000)

    def decay(duration, pulses):
        edges = duration * np.r_[0, (np.arange(pulses) + 0.5) / max(pulses, 1), 1]
        response = np.diff(np.exp(1j * np.outer(w, edges))) @ (-1.0) ** np.arange(pulses + 1) / w
        return trapezoid(0.1 / w * abs(response) ** 2, w) / (2 * np.pi)

    expected = [brentq(lambda t, N=N: decay(t, N) - 1, 1, 50) for N in (0, 1, 4, 8)]
    assert list(T2.values()) == pytest.approx(expected, rel=0.01)  # interpolated between durations
    assert T2["echo"] == pytest.approx(np.sqrt(2 * np.pi / (0.1 * np.log(2))), rel=0.01)
    assert T2["CPMG-8"] / T2["CPMG-4"] == pytest.approx(np.sqrt(2), rel=0.05)


def test_gate(followed):
    """Against Schrödinger's equation, averaged over the amplitude by Gauss quadrature."""
    sweep = qn.Sweep.load("gate")
    spread = np.array([point["spread"] for point in sweep.points])
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)

    def error(gain):
        def slope(t, state):
            drive = gain * np.pi / 20 * np.sin(np.pi * t / 20) ** 2
            return -1j * np.array([[0, drive], [drive, 2 * np.pi * 0.5e-3]]) @ state

        return abs(solve_ivp(slope, (0, 20), [1 + 0j, 0], rtol=1e-9, atol=1e-11).y[0, -1]) ** 2

    exact = np.array(
        [weights @ [error(1 + each * node) for node in nodes] / weights.sum() for each in spread]
    )
    assert exact == pytest.approx(error(1) + (np.pi * spread / 2) ** 2, rel=0.01)
    assert last(sweep, "reference", "error") == pytest.approx(exact, abs=1e-6)
    assert "± 0.0000 " not in followed[1][0].out  # the table shows enough digits
    allowed = 4 * last(sweep, "stderr", "error") + 1e-5
    assert np.all(abs(last(sweep, "mean", "error") - exact) < allowed) and np.all(allowed < exact / 4)


def test_chain(followed):
    """Haken and Strobl's mean square displacement, which holds until the ends are reached."""
    result = qn.Result.load("chain")
    squares, decay = (np.arange(25) - 12) ** 2, 0.5 * result.times
    expected = 4 / 0.5**2 * (decay - 1 + np.exp(-decay))
    assert squares @ np.array(list(result.reference.values())) == pytest.approx(expected, rel=0.002)
    errors = squares @ np.array([4 * result.stderr[name] + result.bias[name] for name in result.mean])
    assert np.all(abs(squares @ np.array(list(result.mean.values())) - expected) <= errors + 1e-9)
    assert result.verdict.agrees


def test_fit(followed):
    """The damped oscillation of a resonant dimer gives the same fit, and that finds the true rate."""
    names = followed[0]

    def population(t, rate):
        w = np.sqrt(4 - rate**2 / 4)
        return (1 - np.exp(-rate * t / 2) * (np.cos(w * t) + rate / (2 * w) * np.sin(w * t))) / 2

    rate, variance = curve_fit(population, names["times"], names["found"], 1, names["errors"], True)
    assert (names["rate"], names["variance"]) == pytest.approx((rate.item(), variance.item()), rel=0.01)
    assert abs(names["rate"] - 0.7) < 2 * np.sqrt(names["variance"]) < 0.1


def test_thermal(followed):
    """Populations against QuTiP's HEOM, and the line's centre against its sum rule."""
    result = qn.Result.load("thermal")
    heom = np.loadtxt(ROOT / "tests/baths/cases/warm-fmo.csv", delimiter=",", skiprows=1).T
    for name, expected in zip(result.mean, heom[1:], strict=True):
        assert np.all(abs(result.mean[name] - expected) < 4.5 * result.stderr[name] + 0.003), name

    line = qn.Result.load("spectrum").spectrum
    dipoles = np.array(tomllib.loads(Path("thermal.toml").read_text())["system"]["dipoles"])
    centre = np.trace(dipoles.T @ np.loadtxt("fmo.dat") @ dipoles) / np.sum(dipoles**2)
    assert trapezoid(line.mean, line.energy) == pytest.approx(1, abs=0.01)
    assert trapezoid(line.energy * line.mean, line.energy) / trapezoid(line.mean, line.energy) == (
        pytest.approx(centre, abs=15)  # cm⁻¹, of a line that is 400 wide
    )


def test_device(followed):
    """Against the Bloch equations of the excitation, at the cost that was estimated."""
    result = qn.Result.load("device")
    bloch = np.array([[-0.5, 1, 0], [-1, -0.5, -4], [0, 4, 0]])
    exact = np.array([(1 - expm(bloch * t)[2, 2]) / 2 for t in result.times])
    mean, stderr = result.mean["acceptor"], result.stderr["acceptor"]
    assert np.all(abs(mean - exact) < 4 * stderr + 0.003) and stderr.max() < 0.012
    estimate, run = (re.search(r"([\d,]+) (?:in \d+ job|executions)", each.out)[1] for each in followed[1])
    assert estimate == run
    assert json.loads(Path("device/result.json").read_text())["settings"]["backend"] == "fake_fez"
