"""Long Pauli strings that every bond dimension drops, and that come back."""

import numpy as np
import pytest

import qnoise as qn
from qnoise.accuracy.estimators import Inapplicable
from qnoise.model.model import replaced
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.reference.wide.propagators import network_pairs
from qnoise.reference.wide.revivals import revival_error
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
