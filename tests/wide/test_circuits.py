import numpy as np
import pytest

import qnoise as qn
from qnoise.accuracy.circuit_bias import ExactBias
from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.compiler.encodings.named import make_encoding
from qnoise.compiler.formulas.named import make_formula
from qnoise.ir.emit.elementary import count_cx
from qnoise.reference import solve_reference
from tests.wide.lattices import xxz


def search(model, formula="strang", step=0.5):
    return CircuitSearch(make_formula(make_encoding(model, "qubits"), formula), Goal(0.01, step))


def sampled_bias(model, trajectories, **settings):
    """The true bias of the emitted gates, and the largest standard error of that."""
    result = qn.run(model, backend="native", trajectories=trajectories, seed=1, reference=False, **settings)
    means = np.array(list(result.mean.values())).T
    return np.abs(means - solve_reference(model).values), np.max(list(result.stderr.values()))


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (xxz(5, disorder=1, field=0.3, state=["+", "0", "1", "-i"]), "strang"),
        (xxz(4, "ring"), "lie"),
        (xxz(4, noise=[], stop=6), "suzuki4"),
        (xxz(4, jumps=[qn.Jump("lower0", rate=1), qn.Jump("lower2*raise3", rate=0.3)]), "strang"),
        (xxz(4, noise=qn.White(["X0 + Z0", "X1*X2 + Y1*Y2", "Z2*Z3"], rate=0.4)), "strang"),
        (xxz(4, drives=qn.Drive("X1*Y2", "sin(t)"), pulses=qn.Pulse("X0", time=0.6, angle=1.0)), "strang"),
    ],
)
def test_the_network_finds_the_exact_bias(model, formula):
    found = search(model, formula, step=1.5 if formula == "suzuki4" else 0.5)
    circuit = found.for_all_times()
    exact = ExactBias(found.formula).bias(circuit)
    # It aims at a tenth of the tolerance.
    assert found.propagated[1].bias(circuit) == pytest.approx(exact, abs=1e-3)
    assert exact.max() > 0.01


def test_the_quadratic_equation_finds_the_exact_bias():
    found = search(xxz(6, zz=0, disorder=1, state=["+", "1", "-i"]))
    circuit = found.for_all_times()
    assert found.propagated[0].bias(circuit) == pytest.approx(
        ExactBias(found.formula).bias(circuit), abs=1e-4
    )


def test_coloured_noise_is_averaged_as_trajectories_average_it():
    model = xxz(3, noise=qn.OU("sites", sigma=1.5, tau=0.5))
    found = search(model, step=1.0)
    true, error = sampled_bias(model, 100_000, step=1.0, formula="strang")
    assert found.propagated[1].bias(found.for_all_times()) == pytest.approx(true, abs=5 * error)
    assert true.max() > 30 * error


def test_a_bias_below_the_truncation_error_is_scaled_from_a_longer_step():
    found = search(xxz(7, stop=1, points=2), step=0.02)
    grid = found.grid(found.all_times, 1)
    scaled, exact = (
        each.on_grid(grid, found.all_times) for each in (found.propagated[1], ExactBias(found.formula))
    )
    assert 1 <= scaled.max() / exact.max() < 1.5


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({}, "tensor-network"),
        ({"zz": 0}, "quadratic"),
        ({"noise": qn.White("Z0 + Z1 + Z2", rate=1)}, "commutator"),
        ({"jumps": qn.Jump("lower0", rate=1, envelope="t")}, "commutator"),
    ],
)
def test_the_method_is_named(changes, method):
    assert qn.compile(xxz(30, stop=0.5, points=2, **changes), tolerance=0.01).bias.method == method


def test_fitted_layers_save_gates_and_meet_the_tolerance():
    model = xxz(9, disorder=0.5, field=0.2, stop=1.0, points=2)
    fitted, plain = (qn.compile(model, tolerance=0.01, optimize=goal) for goal in ("gates", "simulation"))
    assert count_cx(fitted.gates()) < 0.75 * count_cx(plain.gates())
    assert fitted.bias.largest <= 0.01
    true, error = sampled_bias(model, 40_000, tolerance=0.01, optimize="gates")
    assert fitted.bias.values == pytest.approx(true, abs=5 * error + 5e-4)


def test_a_fit_that_the_whole_model_does_not_confirm_is_dropped(monkeypatch):
    def spoiled(self, circuit, worst):
        return circuit.rewritten(circuit.layers[:1])

    monkeypatch.setattr("qnoise.compiler.optimization.layer_fit.LayerFit.fitted", spoiled)
    model = xxz(12, zz=0, stop=1.0, points=2)
    true, error = sampled_bias(model, 2000, tolerance=0.01, optimize="gates")
    assert true.max() <= 0.01 + 4 * error
