"""Stiff models need few steps, and their bias is never understated."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

import qnoise as qn
from qnoise.physics.noise.streams import Stream
from qnoise.reference import solve_reference
from qnoise.reference.frame import rotating_frame
from qnoise.simulators.native.engine import NativeEngine
from qnoise.solvers.engine import Solver
from qnoise.solvers.methods import prepare_solver
from tests.accuracy.stiff_models import TRAITS, stiff_model
from tests.command import table

CASES = Path(__file__).parent / "cases"
MOST_STEPS = {
    "sink-at-zero": 700,
    "lab-frame-t1": 10,
    "cavity": 100,
    "zeno-trap": 1000,
    "transmon": 10,
    "short-burst": 1,
}
ROUTES = {"native": {"backend": "native"}, **{name: {"method": name} for name in ("sse", "sle")}}
pytestmark = pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")


def run(model, **options):
    return qn.run(model, **{"seed": 1, "progress": False, "reference": False} | options)


def assert_matches(result, name):
    answer = np.genfromtxt(CASES / f"{name}.csv", delimiter=",", names=True)
    for observable in answer.dtype.names[1:]:
        error = abs(result.mean[observable] - answer[observable])
        assert np.all(error <= 5 * result.stderr[observable] + 1.01e-3), observable
    assert result.bias_method == "exact" and table(result.bias).max() <= 1e-3


@pytest.mark.parametrize("name", MOST_STEPS)
def test_a_stiff_case_takes_few_steps_on_both_simulators(name):
    native = run(CASES / f"{name}.toml", backend="native", keep=2)
    assert_matches(native, name)
    assert native.details["compiled"]["steps"] <= MOST_STEPS[name]
    aer = run(CASES / f"{name}.toml", trajectories=2)
    for observable, trajectories in native.samples.items():
        np.testing.assert_allclose(aer.samples[observable], trajectories, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, method) for name in MOST_STEPS for method in ("sse", "sle") if name != "zeno-trap"),
        ("short-burst", "rode"),
    ],
)
def test_a_stiff_case_passes_with_each_solver(name, method):
    assert_matches(run(CASES / f"{name}.toml", method=method, trajectories=400), name)


@pytest.mark.parametrize("route", [*ROUTES.values(), {"method": "rode"}], ids=str)
def test_a_given_step_that_skips_a_carrier_reports_what_it_misses(route):
    result = run(CASES / "short-burst.toml", step=0.5, **route)
    assert result.bias["y"][-1] == pytest.approx(abs(result.mean["y"][-1] + 0.100079), abs=1e-5)
    assert result.bias["y"][-1] > 0.05


@pytest.mark.parametrize("route", [{"backend": "native"}, {"method": "rode"}, {"method": "sle"}], ids=str)
def test_coloured_noise_does_not_hide_a_short_burst(route):
    drives = [
        qn.Drive(f"{axis}0", f"20*exp(-((t - 1.3)/0.02)**2) * {wave}(500*t)")
        for axis, wave in (("X", "cos"), ("Y", "sin"))
    ]
    noise = qn.OU("Z0", sigma=0.02, tau=1)
    model = qn.Model("0", noise, drives=drives, initial=["+"], times=[3], observables={"y": "Y0"})
    exact = solve_reference(model).values.item()
    assert abs(exact) > 0.03
    chosen, coarse = (run(model, trajectories=2000, **route, **step) for step in ({}, {"step": 1}))
    assert abs(chosen.mean["y"] - exact) < 1e-3 + 5 * chosen.stderr["y"]
    assert abs(coarse.mean["y"] - exact) < 2 * coarse.bias["y"] + 5 * coarse.stderr["y"]


@seed(0)
@settings(max_examples=25, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    number=st.integers(0, 2**16),
    traits=st.sets(st.sampled_from(TRAITS), min_size=1),
    route=st.sampled_from(sorted(ROUTES)),
    step=st.sampled_from([None, None, 0.5, 0.04]),
)
def test_random_stiff_models_are_not_refused_and_their_bias_is_honest(number, traits, route, step):
    check_stiff_model(number, traits, route, step)


def check_stiff_model(number, traits, route, step):
    # Without noise a run has no scatter, so a bias shows to its last digit.
    model, truth = stiff_model(number, traits, noisy="fast noise" in traits or number % 2 == 0)
    options = {"step": step} if step else {"tolerance": 0.01}
    if step and route == "native" and "idle levels" in traits:
        options["encoding"] = "compact"
    if step and route == "sse":
        options["scheme"] = "propagator"
    result = run(model, trajectories=200, **ROUTES[route], **options)
    bias, error = table(result.bias), abs(table(result.mean) - truth)
    assert np.all(error <= 2 * bias + 6 * table(result.stderr) + 1e-6)
    assert step or bias.max() <= 0.01
    assert np.all(bias[:, :2] <= 1), "a population cannot be off by more"


@pytest.mark.parametrize("number", range(4))
def test_the_rotating_frame_changes_no_curve(number):
    """Also where observables and pulses show the offset."""
    frequency, rng = 40.0 * (number + 1), np.random.default_rng(number)
    model = qn.Model(
        f"{frequency}*(N0 + N1) + 0.7*N1 + 0.4*(X0 X1 + Y0 Y1) + 0.3*Z0 Z1",
        qn.White("sites", rate=0.2),
        jumps=[qn.Jump("lower0 + 0.5*lower1", rate=0.3)],
        pulses=[qn.Pulse("X0", time=rng.uniform(0, 2), angle=1)] * (number % 2),
        initial=["+", "+i"],
        times=[0.5, 2],
        observables={"x": "X0", "n": "N1", "xy": "X0 Y1"},
    )
    framed = rotating_frame(model)
    assert max(abs(value) for string, value in framed.hamiltonian.terms.items() if string) < 1
    found, plain = (prepare_solver(each, Stream(0), method="sle", step=0.1) for each in (framed, model))
    np.testing.assert_allclose(found.sample(0, 3, 1).values, plain.sample(0, 3, 1).values, atol=1e-8)


@pytest.mark.parametrize(
    "part",
    [{"noise": qn.White("X0", rate=1)}, {"jumps": qn.Jump("X0", rate=1)}, {"drives": qn.Drive("Y0", "t")}],
)
def test_an_energy_that_matters_is_no_offset(part):
    model = qn.Model("1000*Z0", initial=["0"], times=[1], **part)
    assert rotating_frame(model) is model


def test_a_carrier_on_many_qubits_costs_no_steps():
    def chain(frequency):
        bonds = " + ".join(f"0.2*(X{q} X{q + 1} + Y{q} Y{q + 1})" for q in range(4))
        fields = " + ".join(f"{frequency / 2}*Z{q}" for q in range(5))
        drives = [qn.Drive("X0", f"cos({frequency}*t)"), qn.Drive("Y0", f"sin({frequency}*t)")]
        return qn.Model(f"{bonds} + {fields}", drives=drives, initial=["0"] * 5, times=[1, 2])

    laboratory, rotating = run(chain(300), backend="native"), qn.solve(chain(0))
    assert laboratory.details["compiled"]["steps"] < 40
    np.testing.assert_allclose(table(laboratory.mean), table(rotating.mean), atol=1e-3)


@pytest.mark.parametrize("route", ROUTES.values(), ids=str)
def test_a_bias_stays_within_the_range_of_its_observable(route):
    noise = qn.White("Z0", rate=1) if route.get("method") == "sse" else qn.OU("Z0", sigma=1, tau=1)
    model = qn.Model(
        "1e6*X0", noise, initial=["0"], times=[10], observables={"n": "N0", "big": "3*X0 + 4*Z0"}
    )
    bias = (
        prepare_solver(model, Stream(0), step=1, **route) if "method" in route else qn.compile(model, step=1)
    ).bias
    assert np.all(bias.values <= [1, 10 + 1e-12]) and bias.values.min() > 0.1


@pytest.mark.parametrize(
    ("parts", "culprit"),
    [
        ({"hamiltonian": "1e8*Z0", "noise": qn.OU("X0", sigma=1e3, tau=1)}, "the Hamiltonian's 1e+08 Z0"),
        ({"hamiltonian": "1e4*X0", "noise": qn.OU("Z0", sigma=1e9, tau=1e-9)}, "the ou noise on Z0"),
        ({"hamiltonian": "1e4*X0", "jumps": qn.Jump("Z0 + 0.1*lower0", rate=1e9)}, "the jump on Z0"),
    ],
)
def test_a_refusal_names_the_term_that_forces_the_step(parts, culprit):
    with pytest.raises(qn.InputError, match=re.escape(culprit) + ".*qnoise reference"):
        qn.compile(qn.Model(**parts, initial=["0"], times=[1, 5]))


@pytest.mark.parametrize("route", ROUTES.values(), ids=str)
def test_a_model_with_nothing_random_is_computed_once(route, monkeypatch):
    counts = []
    for engine in NativeEngine, Solver:

        def counted(self, first, count, threads, sample=engine.sample):
            counts.append(count)
            return sample(self, first, count, threads)

        monkeypatch.setattr(engine, "sample", counted)
    result = run(qn.Model("X0", initial=["0"], times=[1]), trajectories=100_000, **route)
    assert counts == [1] and result.trajectories == 100_000
    assert result.mean["N0"] == pytest.approx(np.sin(1) ** 2, abs=1e-3) and result.stderr["N0"] == 0
