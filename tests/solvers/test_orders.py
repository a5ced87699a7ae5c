"""Errors fall with the step at the promised orders, and the formulations meet path by path."""

import numpy as np
import pytest

import qnoise as qn
from benchmarks.accuracy.convergence_orders import CASES, fitted_orders
from qnoise.physics.noise.streams import Stream
from qnoise.solvers.bias import ExactSchemeBias
from qnoise.solvers.methods import make_equation, prepare_solver

BLOCH = {letter: f"{letter}0" for letter in "XYZ"}


def qubit(noise=(), **more):
    return qn.Model("0.4*Z0 + X0", noise, initial=["1"], times=[0.5, 1], observables=BLOCH, **more)


def distance(model, step, left, right):
    """Between single trajectories of two solvers with the same seed."""
    a, b = (
        prepare_solver(model, Stream(5), step=step, **each).sample(0, 64, 1).values for each in (left, right)
    )
    return np.abs(a - b).mean()


@pytest.mark.parametrize("case", CASES, ids=str)
def test_strong_and_weak_order(case):
    strong, weak = fitted_orders(case, 4096)
    assert strong == pytest.approx(case.strong, abs=0.2)
    if (case.scheme, case.noise) == ("rk4", "OU"):
        # Its term of second order is so small that the fourth still shows.
        assert 1.8 < weak < 4.2
    else:
        assert weak == pytest.approx(case.weak, abs=0.3)


def test_weak_order_two_needs_the_stand_in_for_levy_areas():
    model = qubit(qn.White("X0", rate=0.5), jumps=qn.Jump("lower0", rate=1))
    equation = make_equation(model, "sse", "rk2")

    def order():
        coarse, fine = (
            ExactSchemeBias(equation).on_grid(model.grid(step), [0, 1]).max() for step in (2**-10, 2**-11)
        )
        return np.log2(coarse / fine)

    assert order() == pytest.approx(2, abs=0.02)
    equation.auxiliary = 0
    assert order() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1), ("rk2", 1)])
def test_ito_and_stratonovich_converge_to_the_same_path(scheme, order):
    model = qubit(qn.White("Z0", rate=0.5))
    ito, stratonovich = {"method": "sse", "scheme": scheme}, {"method": "sle"}
    coarse, fine = (distance(model, step, ito, stratonovich) for step in (1 / 64, 1 / 1024))
    assert np.log(coarse / fine) / np.log(16) > order - 0.15


def test_perfect_monitoring_follows_the_nonlinear_equation_path_by_path():
    model = qubit(qn.White("N0", rate=0.5), jumps=qn.Jump("Z0", rate=0.6))
    methods = {"method": "sse", "nonlinear": True}, {"method": "sle", "monitor": 1.0}
    coarse, fine = (distance(model, step, *methods) for step in (1 / 32, 1 / 512))
    assert fine < coarse / 10


@pytest.mark.parametrize(
    ("noise", "method"),
    [
        (qn.White("Z0", rate=0.5), "sse"),
        (qn.OU(["X0", "Y0"], 1, 1), "rode"),
        (qn.Telegraph("Z0", 1, 1), "sle"),
    ],
)
def test_a_seed_gives_circuits_and_solvers_the_same_trajectories(noise, method):
    model, settings = qubit(noise), {"seed": 3, "trajectories": 64, "reference": False}
    circuit = qn.run(model, formula="strang", step=0.02, **settings)
    # A formula may draw its noise on half steps, and paths are shared only on the same grid.
    cell = np.diff(qn.noise_paths(model, **circuit.settings).times).max()
    solver = qn.run(model, method=method, step=cell, **settings)
    assert circuit.samples["Z"][:, -1].std() > 0.1
    assert np.abs(solver.samples["Z"] - circuit.samples["Z"]).mean() < 0.01
