"""Long Pauli strings that every bond dimension drops, and that come back."""

import numpy as np
import pytest

import qnoise as qn
from qnoise.accuracy.estimators import Inapplicable
from qnoise.model.model import replaced
from qnoise.reference import Reference, ReferenceUnavailable, solve_reference
from qnoise.reference.wide.propagators import network_pairs
from qnoise.reference.wide.revivals import revival_checks, revival_error
from tests.wide.lattices import kicked_echo, xxz
from tests.wide.test_loops import Goal, search


def ghz(qubits, order):
    """CNOT pulses from these qubits to the next, under dephasing of the first."""
    pulses = [qn.Pulse(f"N{q}*(1 - X{q + 1})", time=t + 1, angle=np.pi) for t, q in enumerate(order)]
    initial, noise = ["+"] + ["0"] * (qubits - 1), qn.White("Z0", rate=0.001)
    return qn.Model("0*Z0", noise, pulses=pulses, initial=initial, times=[60], observables={"x": "X0"})


def smallest_pair(model):
    return network_pairs(model, np.inf, checks_memory=False)[0]


def test_a_ghz_state_that_is_unmade_keeps_its_coherence():
    reference = solve_reference(ghz(30, [*range(29), *range(28, -1, -1)]))
    assert reference.method == "tensor-network" and not reference.notes
    assert abs(reference.values.item() - np.exp(-0.12)) <= reference.accuracy < 1e-6


def test_a_shallow_echo_is_solved():
    reference = solve_reference(kicked_echo(24, 4), "tensor-network")
    assert abs(reference.values.item() - 1) <= reference.accuracy < 1e-6


def test_a_deep_echo_is_declined():
    with pytest.raises(ReferenceUnavailable, match="as in an echo"):
        solve_reference(kicked_echo(26, 6))


def test_the_echo_of_a_scrambling_circuit_is_found_on_a_window():
    """It is far from Clifford gates and free fermions, so neither unweighted network can follow it."""
    pair = smallest_pair(kicked_echo(12, 8, kick=1.1, coupling=1.2, field=0.7))
    error = 1 - pair.fine.solution.item()
    assert 2 * pair.largest_change < error / 2 < revival_error(pair).item() < 2 * error


def test_a_perfect_state_transfer_is_found_backwards():
    terms = "sum(sqrt((i+1)*(11-i))/4*(X[i] X[i+1] + Y[i] Y[i+1]) for i in range(11))"
    model = qn.Model(terms, initial=["+"] * 12, times=[np.pi, 2 * np.pi], observables={"x": "X0"})
    pair = smallest_pair(model)
    error = abs(pair.fine.solution[1, 0] + 1)
    assert error > 0.9
    assert revival_error(pair)[1] == pytest.approx(error, abs=0.01)


def test_a_faint_echo_counts_in_the_accuracy():
    model = kicked_echo(30, 6, noise=qn.White("sites", rate=0.1))
    # Clifford gates keep Z15 a single string, and each of its letters X and Y decays for a unit of time.
    letters, flips = np.zeros((2, 30), dtype=bool), 0
    letters[1, 15] = True
    for _ in range(6):
        letters[1] ^= np.roll(letters[0], 1) ^ np.roll(letters[0], -1)
        flips += letters[0].sum()
        letters[0] ^= letters[1]
        flips += letters[0].sum()
    exact = np.exp(-0.1 / 2 * (2 * flips - letters[0].sum()))
    reference = solve_reference(model, "tensor-network", effort=0.02)
    assert 0.01 < abs(reference.values.item() - exact) <= reference.accuracy < 3 * exact


@pytest.mark.parametrize(
    "changes",
    [
        {"noise": qn.OU("sites", sigma=1, tau=1)},
        {"jumps": qn.Jump("lower4", rate=1), "state": "+0"},
        {"drives": qn.Drive("X3 + X4", "sin(3*t)"), "pulses": qn.Pulse("Y5", time=0.4, angle=1.0)},
    ],
)
def test_the_checks_find_nothing_in_an_ordinary_chain(changes):
    pair = smallest_pair(xxz(10, stop=1, **changes))
    assert revival_error(pair).max() <= pair.largest_change


def test_an_echo_leaves_the_bias_to_the_next_estimator():
    """The small field makes a step error, which the network would miss together with the echo."""
    model = replaced(kicked_echo(24, 6), hamiltonian=xxz(24, [], field=0.01).hamiltonian)
    estimator = search(model, Goal(0.01, 1.0)).propagated[1]
    assert estimator.holds
    with pytest.raises(Inapplicable):
        estimator.on_grid(model.marks, [0])


def mirror_chain(qubits, *noise):
    """After two perfect transfers, X in the middle is −1. Its string has meanwhile spread over the chain."""
    terms = f"sum(sqrt((i+1)*({qubits - 1}-i))/4*(X[i] X[i+1] + Y[i] Y[i+1]) for i in range({qubits - 1}))"
    observables = {"x": f"X{qubits // 2}"}
    return qn.Model(terms, *noise, initial=["+"] * qubits, times=[2 * np.pi], observables=observables)


def test_a_revival_that_no_check_can_follow_is_declined():
    with pytest.raises(ReferenceUnavailable, match="cannot rule out a revival"):
        solve_reference(mirror_chain(14), "tensor-network", effort=0.3)


def test_a_noisy_revival_that_no_check_can_follow_has_a_note():
    model = mirror_chain(14, qn.White("Z0", rate=1e-4))
    reference = solve_reference(model, "tensor-network", effort=0.3)
    assert reference.revival_margin > abs(reference.values.item() + 1) > 0.9
    assert "could not be checked against echoes and revivals" in reference.notes[0]


@pytest.mark.parametrize(
    ("margin", "status"), [(np.inf, "inconclusive"), (0.3, "inconclusive"), (0.03, "differs")]
)
def test_a_run_differs_only_beyond_the_margin_for_revivals(monkeypatch, margin, status):
    reference = Reference("tensor-network", np.array([[0.8]]), ("unchecked",), 1e-3, margin)
    monkeypatch.setattr("qnoise.results.build.solve_reference", lambda model: reference)
    model = qn.Model("Z0", initial=["0"], times=[1], observables={"z": "Z0"})
    with pytest.warns(qn.QnoiseWarning, match="unchecked"):
        assert qn.run(model, method="sle", trajectories=10, seed=1, progress=False).verdict.status == status


def test_one_string_stands_for_others_only_in_a_uniform_model(monkeypatch):
    monkeypatch.setattr("qnoise.reference.wide.revivals.BACKWARD_MAPS", 0)
    monkeypatch.setattr("qnoise.reference.wide.revivals.BACKWARD_SHARE", 0)
    monkeypatch.setattr("qnoise.reference.wide.revivals.BOND_DIMENSION", 4)
    uniform, disordered = (smallest_pair(xxz(8, stop=1, points=2, disorder=each)) for each in (0, 1))
    assert np.isfinite(revival_checks(uniform).distances).all()
    assert np.isnan(revival_checks(disordered).distances[-1]).sum() == 7
    assert np.isfinite(revival_checks(disordered, 1e10).distances).all()


def test_pulses_count_as_work():
    with pytest.raises(ReferenceUnavailable, match="too many pulses"):
        solve_reference(kicked_echo(30, 10, kick=1.1, coupling=1.2), "tensor-network", effort=0.01)
