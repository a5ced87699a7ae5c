from pathlib import Path

import numpy as np
import pytest

import qnoise as qn
from qnoise.accuracy.rates import strength
from qnoise.model.model import replaced
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.reference.wide.graph import Graph
from tests.wide.lattices import bonds, xxz

CASES = Path(__file__).parents[1] / "cases" / "wide"
STRINGS = {"far": "Z0*Z3", "sum": "X1*Y2 + 2*Z3 + 1"}
SMALL = {
    "fields": xxz(5, disorder=1, field=0.3, state=["+", "0", "1", "-i"], observables=STRINGS),
    "close times": xxz(4, stop=1, points=21),
    "ring": xxz(5, "ring"),
    "ladder": xxz(4, "ladder"),
    "tree": xxz(5, "tree", observables=STRINGS),
    "jumps": xxz(4, jumps=[qn.Jump("lower0", rate=1), qn.Jump("lower2*raise3", rate=0.3)]),
    "drives": xxz(4, drives=[qn.Drive("X2", "sin(3*t)"), qn.Drive("Z0*Z3", "step(t - 0.37)")]),
    "pulses": xxz(4, pulses=[qn.Pulse("X1 + X2 + Y3", time=t, angle=1.0) for t in (0, 0.6, 1)]),
    "ou": xxz(3, noise=qn.OU("sites", sigma=1, tau=1)),
    "ou-increment": xxz(3, noise=qn.OUIncrement("sites", rate=1, tau=1)),
    "telegraph and static": xxz(3, noise=[qn.Telegraph("X0", sigma=1, tau=1), qn.Static("N0", sigma=0.5)]),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_network_solves_the_master_equation(name):
    exact, network = (solve_reference(SMALL[name], method) for method in ("auto", "tensor-network"))
    assert exact.method in ("lindblad", "hierarchy")
    assert np.abs(network.values - exact.values).max() <= network.accuracy
    # It settles at a thousandth of each observable's size, and reports twice that.
    assert network.accuracy <= 2e-3 * max(map(strength, SMALL[name].observables.values()))


@pytest.mark.parametrize(
    "model",
    [
        xxz(6, zz=0, disorder=1, state=["+", "0", "1", "-i", "+"], observables={"a": "Z0", "b": "Y0*Z1*X2"}),
        qn.Model(
            "Z0*Z1 + Z1*Z2 + Z2*Z3 + 0.7*(X0 + X1 + X2 + X3)",
            qn.White(["X0", "X2"], rate=0.3),
            initial=["0", "+", "0", "+i"],
            times=[0, 1, 2],
            observables={"bond": "Z0*Z1", "field": "X2"},
        ),
    ],
)
def test_quadratic_chains_are_exact(model):
    assert solve_reference(model, "quadratic").values == pytest.approx(
        solve_reference(model).values, abs=1e-5
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"zz": 0.1},
        {"shape": "ring"},
        {"field": 0.1},
        {"jumps": qn.Jump("lower1", rate=0.1)},
        {"noise": qn.OU("sites", sigma=1, tau=1)},
        {"observables": {"pair": "Z0*Z1"}},
    ],
)
def test_what_is_not_quadratic_is_refused(changes):
    with pytest.raises(qn.InputError, match="not a quadratic chain"):
        solve_reference(xxz(4, **{"zz": 0} | changes), "quadratic")


def test_a_wide_quadratic_chain_needs_no_truncation():
    reference = solve_reference(xxz(60, zz=0, noise=[], stop=1, points=2))
    # Far from the ends, a Néel state of free fermions melts as the Bessel function J0(4t).
    assert reference.method == "quadratic"
    assert reference.values[1, 30] == pytest.approx(0.5 - 0.5 * 0.3971498, abs=1e-5)


def test_fifty_qubits_agree_with_their_answers():
    model = qn.load(CASES / "heisenberg-50.toml")
    reference = solve_reference(replaced(model, times=model.times[:2]))
    answers = np.genfromtxt(CASES / "heisenberg-50.csv", delimiter=",", names=True)
    found = dict(zip(model.observables, reference.values[1], strict=True))
    assert reference.method == "tensor-network" and reference.accuracy < 2e-3 and not reference.notes
    assert all(abs(found[name] - answers[name][1]) < 7e-4 for name in answers.dtype.names[1:])


def test_a_loop_with_branches_agrees_with_a_state_vector():
    hexagon = [*bonds("ring", 12), (0, 12), (6, 13)]
    assert Graph.for_couplings(14, hexagon) == Graph.of(14, hexagon)
    model = xxz(14, hexagon, noise=[], stop=0.8, points=2)
    network = solve_reference(model, "tensor-network", effort=0.1)
    assert np.abs(network.values - solve_reference(model).values).max() <= network.accuracy < 0.01


def test_a_hopeless_truncation_gives_no_reference():
    with pytest.raises(ReferenceUnavailable, match="had not converged"):
        solve_reference(xxz(12, "ladder", noise=[], stop=3, points=4), "tensor-network", effort=0.1)


def test_the_reason_for_a_refusal_is_named():
    model = xxz(4, noise=qn.White("Z0 + Z1 + Z2", rate=1))
    with pytest.raises(qn.InputError, match="acts on 3 qubits at once"):
        qn.solve(model, "tensor-network")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"stop": 3000}, "it is too fast for its time span"),
        ({"stop": 0.01, "points": 3000}, "it has too many output times"),
        ({"qubits": 3000, "stop": 0.3, "points": 2}, "it is too large"),
    ],
)
def test_a_network_that_is_too_much_work_says_why(changes, cause):
    with pytest.raises(ReferenceUnavailable, match=rf"master equation\. The tensor network .*: {cause}"):
        solve_reference(xxz(**{"qubits": 30} | changes), effort=0.1)
