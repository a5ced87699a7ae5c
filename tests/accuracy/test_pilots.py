"""The bias that pilot runs state, against the true one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import csr_array

import qnoise as qn
from qnoise.accuracy import circuit_bias
from qnoise.accuracy.circuit_bias import ExactBias
from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.compiler.encodings.named import make_encoding
from qnoise.compiler.formulas.named import make_formula
from qnoise.ir.emit.elementary import count_cx


def chain(sites, stop=6.0, rate=0.5):
    return qn.Model(
        f"sum(|i><i+1| + |i+1><i| for i in range({sites - 1}))",
        qn.White("sites", rate=rate),
        levels=sites,
        initial=sites // 2,
        times=[stop / 2, stop],
        observables={"msd": f"sum((i - {sites // 2})**2 * P[i] for i in range({sites}))"},
    )


def true_bias(model, program, rate=0.5):
    """Of Strang's formula with the even bonds outermost, from the mean of its density matrix."""
    sites, step = model.levels, program.step
    bonds = [np.diag((np.arange(sites - 1) % 2 == parity) * 1.0, 1) for parity in (0, 1)]
    outer, inner = (csr_array(expm(-0.5j * step * (each + each.T))) for each in bonds)
    dephasing = np.where(np.eye(sites), 1, np.exp(-rate * step))
    state, found = np.diag(np.arange(sites) == sites // 2).astype(complex), []
    for _ in range(program.steps[-1]):
        inwards, outwards = inner @ outer, outer @ inner
        state = outwards @ (dephasing * (inwards @ state @ inwards.conj().T)) @ outwards.conj().T
        found.append(state.diagonal().real @ (np.arange(sites) - sites // 2) ** 2)
    exact = 4 / rate * (model.times - (1 - np.exp(-rate * model.times)) / rate)
    return abs(np.array(found)[np.array(program.steps) - 1] - exact), exact


@pytest.mark.parametrize("step", [0.5, 0.25, 0.1, 0.02])
def test_a_given_step_has_its_true_bias_within_a_factor_of_three(step):
    model = chain(301)
    program = qn.compile(model, step=step)
    true, _ = true_bias(model, program)
    assert program.bias.method == "shared-paths"
    assert 0.8 * true.max() < program.bias.largest < 3 * true.max()


def test_a_large_observable_is_held_to_its_own_size_unless_a_tolerance_is_given():
    model = chain(301)
    relative, absolute = qn.compile(model), qn.compile(model, tolerance=0.001)
    bias, exact = true_bias(model, relative)
    assert 0.0002 * exact.max() < bias.max() < 0.001 * exact.max()
    assert 0.0002 < true_bias(model, absolute)[0].max() < 0.001
    assert "--tolerance" not in relative.options() and "--tolerance" in absolute.options()


def test_the_step_does_not_depend_on_the_seed():
    runs = [qn.run(chain(301), backend="native", trajectories=16, seed=s, reference=False) for s in (1, 2)]
    assert np.array_equal(*(run.bias["msd"] for run in runs))
    assert not np.array_equal(*(run.mean["msd"] for run in runs))


def closed_chain(energies, **parts):
    hops = np.diag(np.ones(len(energies) - 1), 1)
    return qn.Model(np.diag(energies) + hops + hops.T, **parts)


def error_of_a_run(model, **settings):
    """Its distance from the eigenstates' solution beyond three standard errors, and its stated bias."""
    result = qn.run(model, seed=1, reference=False, **settings)
    energies, vectors = np.linalg.eigh(np.asarray(model.hamiltonian))
    ((name, observable),), (weights, states) = model.observables.items(), model.initial.ensemble()
    evolved = np.exp(-1j * np.outer(model.times, energies))[:, None] * (states @ vectors.conj()) @ vectors.T
    exact = abs(evolved) ** 2 @ np.asarray(observable).diagonal().real @ weights
    return (abs(result.mean[name] - exact) - 3 * result.stderr[name]).max(), result.bias[name].max()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("accuracy", [{"tolerance": 0.05}, {"step": 0.1}], ids=str)
def test_a_phase_error_of_order_one_is_not_scaled_down(seed, accuracy):
    energies = np.random.default_rng(seed).uniform(-2, 2, 400)
    model = closed_chain(energies, initial=200, times=[0, 120, 400], observables={"home": "P200"})
    error, stated = error_of_a_run(model, backend="native", trajectories=1, **accuracy)
    assert error / 1.5 < stated < 10 * error


@pytest.mark.parametrize("route", [{"backend": "native"}, {"method": "sse"}], ids=str)
def test_a_rare_member_of_a_mixture_is_not_missed(route):
    """The common member starts so far away that the observable does not see it."""
    energies, spread = np.zeros(100), np.diag((np.arange(100) - 60.0) ** 2 * (np.arange(100) > 20))
    energies[[60, 61]] = 3, -3
    initial = {"weights": [0.998, 0.002], "states": [0, 60]}
    model = closed_chain(energies, initial=initial, times=[0, 2.5, 5], observables={"msd": spread})
    error, stated = error_of_a_run(model, trajectories=20_000, **route)
    assert error < 0.001 and 1e-5 < stated <= 0.001


def pumped(qubits):
    return qn.Model(
        f"sum(X[i] X[i+1] + Y[i] Y[i+1] + 0.5*Z[i] Z[i+1] for i in range({qubits - 1}))",
        jumps=[qn.Jump("lower0", 1.5), qn.Jump("raise0", 0.5), qn.Jump(f"raise{qubits - 1}", 1.5)],
        initial=(["1", "0"] * qubits)[:qubits],
        times=[1, 2],
        observables={"first": "N0", "middle": "N3"},
    )


@pytest.mark.parametrize("step", [0.2, 0.05])
@pytest.mark.parametrize("samples", [False, True])
def test_pilots_with_jumps_find_the_exact_bias(step, samples, monkeypatch):
    monkeypatch.setattr(circuit_bias, "should_sample_jumps", lambda *_, **__: samples)
    model = pumped(7)
    formula = make_formula(make_encoding(model, "qubits"), "strang")
    (pilots,) = (e for e in CircuitSearch(formula, Goal(1e-3, step)).estimators if e.method == "shared-paths")
    exact = ExactBias(formula).bias(formula.circuit(model.grid(step), [0, 1])).max()
    assert 0.8 * exact < pilots.on_grid(model.grid(step), [0, 1]).max() < 3 * exact


def test_merging_past_other_qubits_saves_gates_and_changes_nothing():
    model = pumped(4)
    plain = make_formula(make_encoding(model, "qubits"), "strang")
    circuits = [
        each.circuit(model.grid(0.3), [0, 1]) for each in (plain, replace(plain, merges_disjoint=True))
    ]
    before, after = (sum(count_cx(layer.block.gates) for layer in each.layers) for each in circuits)
    assert after < before
    assert ExactBias(plain).bias(circuits[1]) == pytest.approx(ExactBias(plain).bias(circuits[0]), abs=1e-12)
