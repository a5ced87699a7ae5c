"""Rung 3, and the three ways of finding the step bias."""

import numpy as np
import pytest
from scipy.optimize import brentq

import qnoise as qn
from benchmarks.accuracy.formula_orders import strong_order
from qnoise.accuracy.circuit_bias import ExactBias
from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.compiler import compile_model
from qnoise.compiler.encodings.named import make_encoding
from qnoise.compiler.formulas.named import make_formula
from qnoise.physics.noise.streams import Stream
from qnoise.reference import solve_reference
from qnoise.simulators.native.engine import NativeEngine
from tests.compiler.models import chain, hermitian, random_model


def exact_bias(model, step, formula="strang", encoding=None):
    product = make_formula(
        make_encoding(model, encoding or ("one-hot" if model.levels else "qubits")), formula
    )
    return ExactBias(product).bias(product.circuit(model.grid(step), range(len(model.times)))).max()


def commutator_bias(model, step, formula):
    search = CircuitSearch(make_formula(make_encoding(model, "qubits"), formula), Goal(1e-3))
    return search.estimators[-1].on_grid(model.grid(step), [0]).max()


def fitted_order(model, *settings, steps=(0.1, 0.05)):
    coarse, fine = (exact_bias(model, step, *settings) for step in steps)
    return np.log(coarse / fine) / np.log(steps[0] / steps[1])


@pytest.mark.parametrize("encoding", ["one-hot", "binary"])
@pytest.mark.parametrize(
    ("formula", "order"), [("lie", 1), ("strang", 2), ("exact", 2), ("suzuki4", 2), ("magnus", 2)]
)
def test_order_under_noise(formula, order, encoding):
    assert fitted_order(random_model(4, levels=3), formula, encoding) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(("formula", "order"), [("lie", 1), ("strang", 2), ("suzuki4", 4)])
def test_order_with_drives_and_a_pulse(formula, order):
    drives = [qn.Drive("X0 + Z1", "2*cos(5*t)"), qn.Drive("Y0*Y1", lambda t: 3 * t)]
    pulses = [qn.Pulse("X0 + Z0*Y1", time=0.5, angle=1.1)]
    model = random_model(4, qubits=2, noise=[], drives=drives, pulses=pulses)
    steps = (0.02, 0.01) if order == 1 else (0.1, 0.05)
    assert fitted_order(model, formula, steps=steps) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("formula", ["strang", "magnus"])
def test_noise_alone_converges(formula):
    model = qn.Model("0", qn.White(["X0", "X0 + Z0"], rate=1), initial=["0"], times=[1.0])
    assert fitted_order(model, formula) == pytest.approx(2, abs=0.15)


def test_noise_on_many_terms_that_do_not_commute_converges_to_lindblad():
    operator = " + ".join(f"0.3*X{i}*X{i + 1} + 0.3*Z{i}" for i in range(6))
    model = qn.Model("0", qn.White(operator, rate=0.3), initial=["0"] * 7, times=[0.3], qubits=7)
    assert fitted_order(model, steps=(0.3, 0.15)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("encoding", "jump", "order"),
    [
        ("one-hot", "|0><2|", 2),
        ("binary", "|0><2|", 2),
        ("binary", "1j*|2><1|", 2),
        ("binary", "|0><2| + 1j*|1><2|", 2),
        ("binary", "|0><1| + 2*|1><0|", 1),
        ("one-hot", "(|0><0| + 0.5j*|1><0|) * (|0><1| - 2j*|0><2|)", 1),
        ("binary", "|0><1| + 0.7j*|1><2| + P1", 1),
    ],
)
def test_jumps_converge(encoding, jump, order):
    model = random_model(6, levels=3, jumps=qn.Jump(jump, rate=0.4))
    assert fitted_order(model, "exact", encoding, steps=(0.02, 0.01)) == pytest.approx(order, abs=0.15)


def test_a_jump_on_many_qubits_converges():
    jump = qn.Jump(" + ".join(f"0.4*lower{i}" for i in range(6)), rate=0.5)
    model = qn.Model("0", jumps=jump, initial=["1", "+"] * 3, times=[0.2])
    assert fitted_order(model) == pytest.approx(1, abs=0.15)


def test_one_hot_refuses_a_jump_of_higher_rank():
    with pytest.raises(qn.InputError, match=r"higher rank.*binary"):
        qn.compile(random_model(6, levels=3, jumps=qn.Jump("P0 + |1><2|", rate=1)), encoding="one-hot")


@pytest.mark.parametrize("encoding", ["one-hot", "binary"])
def test_the_exact_bias_is_what_sampling_finds(encoding):
    square = hermitian(np.random.default_rng(0), 3) @ hermitian(np.random.default_rng(0), 3)
    model = random_model(7, levels=3, initial=square / np.trace(square), times=[1.5])
    program = compile_model(model, step=1.5, formula="lie", encoding=encoding)
    values = NativeEngine(program, Stream(1), None).sample(0, 100_000, 1).values
    stderr = values.std(axis=-1) / 100_000**0.5
    found = np.abs(values.mean(axis=-1) - solve_reference(model).values)
    assert program.bias.method == "exact"
    assert (program.bias.values / stderr).max() > 10
    assert (np.abs(found - program.bias.values) < 5 * stderr).all()


@pytest.mark.parametrize("formula", ["lie", "strang"])
def test_the_estimates_do_not_fall_short_of_the_exact_bias(formula):
    model = chain(6)
    product = make_formula(make_encoding(model, "qubits"), formula)
    found = {each.method: each for each in CircuitSearch(product, Goal(1e-3)).estimators}
    exact, sampled, commutators = (
        found[method].on_grid(model.grid(0.1), range(3)).max()
        for method in ("exact", "shared-paths", "commutator")
    )
    assert 0.9 * exact < sampled < commutators < 100 * exact


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_the_default_step_just_meets_the_tolerance(tolerance):
    model = random_model(8, levels=4, times=[0.05, 0.31, 2.0, 2.1])
    program = qn.compile(model, tolerance=tolerance)
    longest = np.diff(model.times).max()
    fewer = int(0.95 * longest / program.step)
    assert program.bias.largest <= tolerance < exact_bias(model, longest / fewer, "exact")
    assert exact_bias(model, program.step * (1 + 1e-12), "exact") == pytest.approx(program.bias.largest)


@pytest.mark.parametrize("optimize", ["simulation", "gates"])
def test_a_step_count_that_is_right_by_accident_is_passed_over(optimize):
    """One step gives a population of sin² t, which crosses the true curve at this time."""
    time = brentq(lambda t: np.sin(t) ** 2 - np.sin(np.sqrt(2) * t) ** 2 / 2, 2, 3)
    model = qn.Model("X0 + Z0", initial=["0"], times=[time])
    bias = {
        steps: qn.compile(model, formula="lie", step=time / steps * (1 + 1e-9)).bias.largest
        for steps in range(1, 13)
    }
    assert bias[1] < 1e-9 and bias[2] > 0.1
    last_to_fail = max(steps for steps in bias if bias[steps] > 0.01)
    program = qn.compile(model, formula="lie", tolerance=0.01, optimize=optimize)
    assert program.steps == (last_to_fail + 1,)


def test_the_method_is_named():
    assert qn.compile(qn.load("spin-tumbling"), step=0.2).bias.method == "shared-paths"


def test_a_hopeless_tolerance_is_refused():
    with pytest.raises(qn.InputError, match=r"needs more than .* steps.*stop earlier"):
        qn.compile(chain(40, stop=1e6), formula="lie")


@pytest.mark.parametrize(("formula", "order"), [("strang", 1), ("magnus", 1.5)])
def test_the_magnus_term_raises_the_order_of_a_trajectory(formula, order):
    assert strong_order(formula, "white") == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("rate", [0.1, 3, 2000])
def test_the_exact_mean_holds_for_angles_of_any_size(rate):
    model = qn.Model("X0", qn.White("X0", rate=rate), initial=["0"], times=[1.0])
    assert exact_bias(model, 1.0) < 1e-8


def test_a_drive_that_jumps_needs_no_tiny_step():
    drive = qn.Drive("X0", "2*step(t - 0.37)")
    model = qn.Model("Z0", qn.OU("Z0", sigma=0.5, tau=1), drives=drive, initial=["0"], times=[1.0])
    assert qn.compile(model).steps[-1] < 50
    assert qn.run(model, backend="native", trajectories=100_000, seed=1).verdict.agrees


def test_the_commutator_estimate_converges_for_noise_with_a_white_part():
    model = qn.Model("X0", qn.OUIncrement("Z0", rate=1, tau=1), initial=["0"], times=[1.0])
    coarse, fine = (commutator_bias(model, step, "lie") for step in (1e-3, 1e-4))
    assert coarse == pytest.approx(10 * fine, rel=0.01)


@pytest.mark.parametrize("band", [(30, 40), (64 * np.pi - 0.1, 64 * np.pi + 0.1)])
def test_noise_faster_than_the_step_is_not_missed(band):
    density = np.pi * (band[0] / 6) ** 2 / (band[1] - band[0])
    noise = qn.Spectrum("Z0", [[band[0], density], [band[1], density]])
    model = qn.Model("0.5*X0", noise, initial=["0"], times=[2.0, 4.0])
    found, fine = (
        qn.run(model, backend="native", trajectories=4000, seed=1, reference=False, **settings)
        for settings in ({"tolerance": 0.01}, {"step": 0.2 / band[1]})
    )
    allowed = 0.01 + 5 * np.hypot(found.stderr["N0"], fine.stderr["N0"])
    assert (abs(fine.mean["N0"] - np.sin(model.times / 2) ** 2) > 2 * allowed).any()
    assert (abs(found.mean["N0"] - fine.mean["N0"]) < allowed).all()


def test_a_step_that_matches_a_period_does_not_hide_its_bias():
    model = qn.Model("4*pi*Z0", qn.OU("X0", sigma=0.3, tau=10), initial=["0"], times=[8.0])
    result = qn.run(model, backend="native", step=1, seed=1)
    error = abs(result.mean["N0"] - result.reference["N0"])
    assert error > 0.3
    assert result.bias["N0"] == pytest.approx(error, rel=0.3)
    with pytest.warns(qn.QnoiseWarning, match="does not resolve"):
        qn.run(model, method="sle", step=1, trajectories=20, seed=1)


def test_the_commutator_estimate_covers_long_range_couplings():
    couplings = " + ".join(f"Z{i}*Z{j}" for i in range(8) for j in range(i))
    field = " + ".join(f"0.2*X{i}" for i in range(8))
    model = qn.Model(f"{couplings} + {field}", initial=["0"] * 8, times=[0.2], observables={"x": "X0"})
    assert commutator_bias(model, 0.02, "strang") > exact_bias(model, 0.02)
