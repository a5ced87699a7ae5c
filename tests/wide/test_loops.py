"""What two resolutions of a wide method could share, and so fail to measure."""

from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import qnoise as qn
from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.compiler.encodings.named import make_encoding
from qnoise.compiler.formulas.named import make_formula
from qnoise.ir.executor import kraus_operators
from qnoise.ir.gates import on_pairs
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.reference.wide.contraction import Contraction
from qnoise.reference.wide.graph import Graph
from tests.wide.lattices import bonds, xxz
from tests.wide.oracles import heavy_hex, hopping, lattice, random_case

CASES = Path(__file__).parents[1] / "cases" / "wide"


def error_and_accuracy(model, exact, method="tensor-network", effort=0.15):
    reference = solve_reference(model, method, effort=effort)
    return np.abs(reference.values - exact).max(), reference.accuracy


def search(model, goal):
    return CircuitSearch(make_formula(make_encoding(model, "qubits"), "strang"), goal)


@pytest.mark.parametrize(("name", "effort"), [("ring-26", 0.3), ("cluster-ring", 1)])
def test_correlations_go_round_a_long_ring(name, effort):
    answer = np.loadtxt(CASES / f"{name}.csv", delimiter=",", skiprows=1)[1]
    error, accuracy = error_and_accuracy(qn.load(CASES / f"{name}.toml"), answer, "auto", effort)
    assert error <= accuracy < 0.04  # without the loop, the error is 0.08 or more


def test_one_excitation_goes_round_the_loops_of_a_heavy_hex_patch():
    pairs = lattice("heavy-hex", 27, np.random.default_rng(0))
    error, accuracy = error_and_accuracy(*hopping(pairs, np.ones(len(pairs)), [0], 0.02, [4], range(27)))
    assert error <= accuracy < 10 * error


@settings(max_examples=10, derandomize=True, database=None, deadline=None)
@given(
    st.sampled_from([("ring", 26), ("ladder", 12), ("heavy-hex", 23)]), st.booleans(), st.integers(0, 9999)
)
def test_no_reference_is_off_by_more_than_twice_what_it_states(graph, commuting, seed):
    try:
        error, accuracy = error_and_accuracy(*random_case(*graph, commuting, seed))
    except ReferenceUnavailable:
        reject()
    assert error <= 2 * accuracy


def test_an_observable_on_which_two_resolutions_agree_by_chance_is_not_trusted():
    """Here the bond dimensions 24 and 32 agree to a fifth of their error."""
    error, accuracy = error_and_accuracy(*random_case("ring", 26, False, 4))
    assert error <= accuracy < 10 * error


def test_a_long_string_is_not_truncated_away():
    """The pulses make a GHZ state, whose only coherence is a string along the whole chain."""
    qubits = 30
    pulses = [qn.Pulse(f"N{q}*(1 - X{q + 1})", time=(q + 1) / qubits, angle=np.pi) for q in range(qubits - 1)]
    string = "*".join(f"X{q}" for q in range(qubits))
    model = qn.Model("0*Z29", pulses=pulses, initial=["+"] + ["0"] * 29, times=[1], observables={"x": string})
    assert solve_reference(model, "tensor-network").values.item() == pytest.approx(1)


def test_a_weak_coupling_beside_a_fast_field_is_not_truncated_away():
    model = qn.Model("1000*Z0 + 0.04*Z0*Z1", initial=["+", "+"], times=[3], observables={"x": "X1"})
    assert solve_reference(model, "tensor-network").values.item() == pytest.approx(np.cos(0.24), abs=1e-4)


@pytest.mark.parametrize("method", ["quadratic", "tensor-network"])
def test_close_output_times_do_not_hide_the_step_error(method):
    model, exact = hopping(bonds("chain", 4), np.ones(3), [0], 0, 0.09 * np.arange(1, 401), range(4))
    error, accuracy = error_and_accuracy(model, exact, method, effort=0.5)
    assert error <= accuracy < 10 * error


def test_the_contraction_is_exact_on_separate_parts_with_loops():
    pairs = [*bonds("ladder", 8), (8, 9), (9, 10), (8, 10), (10, 11)]
    graph, rng = Graph.of(13, pairs), np.random.default_rng(0)
    tensors = [rng.uniform(size=(4, *[3] * len(others))) for others in graph.neighbours]

    def total(letters):
        operands = []
        for q, others in enumerate(graph.neighbours):
            legs = [pairs.index((min(q, other), max(q, other))) for other in others]
            operands += [tensors[q]["IXYZ".index(letters.get(q, "I"))], legs]
        return np.einsum(*operands, [], optimize=True)

    for letters in {3: "X"}, {0: "Y", 7: "Z"}, {1: "X", 2: "X", 9: "Z", 12: "Y"}:
        assert Contraction(graph, tensors).mean(tuple(letters.items())) == pytest.approx(
            total(letters) / total({})
        )


def test_too_many_loops_are_declined_and_leave_the_bias_to_the_next_estimator():
    pairs = heavy_hex(8, 6)
    model = xxz(np.max(pairs) + 1, pairs, stop=0.2, points=2)
    with pytest.raises(qn.InputError, match="too many loops"):
        qn.solve(model, "tensor-network")
    with pytest.raises(ReferenceUnavailable, match="too many loops"):
        qn.solve(model)
    assert qn.compile(model, tolerance=0.01).bias.method == "commutator"


def test_the_bias_of_a_circuit_includes_what_went_round_the_ring():
    model, exact = hopping(bonds("ring", 26), np.ones(26), [0], 0, [7.5], range(26))
    found = search(model, Goal(0.01, 0.75))
    circuit, amplitudes = found.for_all_times(), np.eye(26, dtype=complex)[0]
    for group in reduce(list.__add__, (list(on_pairs(layer.block.gates)) for layer in circuit.layers)):
        pair = sorted({qubit for gate in group for qubit in gate.qubits})
        (unitary,) = kraus_operators(group, tuple(pair))
        amplitudes[pair] = unitary[1:3, 1:3] @ amplitudes[pair] / unitary[0, 0]
    true = np.abs(np.abs(amplitudes) ** 2 - exact)
    assert found.propagated[1].bias(circuit) == pytest.approx(true, abs=true.max() / 10)


def test_a_refined_truncation_replaces_the_biases_measured_before_it(monkeypatch):
    monkeypatch.setattr("qnoise.accuracy.wide.bias.SEARCH_WORK", 0)
    monkeypatch.setattr("qnoise.accuracy.wide.bias.REPORT_WORK", 2e8)
    monkeypatch.setattr("qnoise.accuracy.wide.bias.REFINE_ABOVE", 0)
    model = xxz(10, stop=2, points=2)
    used, fresh = (search(model, Goal(0.02, None)).propagated[1] for _ in range(2))
    grid = np.linspace(0, 2, 5)
    before = used.on_grid(grid, [1])
    assert used.can_confirm(1) and fresh.can_confirm(1)
    assert np.array_equal(used.on_grid(grid, [1]), fresh.on_grid(grid, [1]))
    assert not np.array_equal(used.on_grid(grid, [1]), before)
