"""The routes that the native engine takes only for large states, against Aer and exact solutions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnoise as qn
from qnoise.compiler import compile_model
from qnoise.physics.noise.streams import Stream
from qnoise.simulators.native import layout, machine
from qnoise.simulators.native.engine import NativeEngine
from tests.simulators.test_native_equals_aer import assert_engines_agree

SPINS = {
    "conserving": "sum((1 + 0.1*i)*(X[i] X[i+1] + Y[i] Y[i+1]) + 0.4*Z[i] Z[i+1] for i in range(8))",
    "ising": "sum(Z[i] Z[i+1] + 0.3*X[i] Y[i+1] for i in range(8)) + sum((1 + 0.2*i)*X[i] for i in range(9))",
    "three-body": "sum(X[i] Z[i+1] Y[i+2] + 0.5*Y[i] for i in range(7)) + Z0 Z8",
}


@pytest.mark.parametrize("name", SPINS)
def test_fused_gates_and_factored_phases_give_aers_trajectories(name):
    model = qn.Model(
        SPINS[name],
        [qn.White("sites", rate=0.6), qn.OU("Z[k] for k in range(9)", sigma=0.7, tau=0.4)],
        initial=list("100110100"),
        times=[0, 0.4, 1],
        observables={"near": "Z0 + Z3 Z4", "far": "Z8"},
    )
    engine = NativeEngine(compile_model(model, step=0.3), Stream(1))
    assert machine.TURN in engine.machine.tape.instructions[:, 0]
    assert_engines_agree(model)


def ring(sites, **parts):
    hops = f"sum((1 + 0.3j)*|i><(i+1)%{sites}| + (1 - 0.3j)*|(i+1)%{sites}><i| for i in range({sites}))"
    observables = {"home": "P1", "next": "P2", "coherence": "1j*|1><2| - 1j*|2><1|"}
    keywords = {"levels": sites, "initial": 1, "times": [0, 0.5, 1], "observables": observables}
    return qn.Model(f"{hops} + 0.8*P2", **keywords | parts)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_one_excitation_on_many_sites_is_the_general_route(sampling, monkeypatch):
    noise = [qn.White("sites", rate=0.5), qn.OU("P1 - P2", sigma=1, tau=0.3), qn.Static("sites", sigma=0.4)]
    model = ring(70, noise=noise, observables={"home": "P1", "spread": "P0 + 4*P69 + P2"})
    settings = {"backend": "native", "step": 0.1, "trajectories": 32, "seed": 3, "sampling": sampling}
    assert layout.layout_of(qn.compile(model, step=0.1)).is_one_excitation
    special = qn.run(model, reference=False, **settings)
    monkeypatch.setattr(layout.Layout, "is_one_excitation", False)
    general = qn.run(model, reference=False, **settings)
    for name in model.observables:
        assert_allclose(special.mean[name], general.mean[name], rtol=0, atol=1e-12)
        assert np.ptp(special.mean[name]) > 0.1


def pair(*operators, rate=1.5):
    observables = {"first": "N0", "second": "N1", "coherence": "X0 + Y1 Z2"}
    jumps = [qn.Jump(operator, rate) for operator in operators]
    hamiltonian = "X0 + 0.7*X0 X1 + 0.5*Z1 + Y1 Y2"
    return qn.Model(hamiltonian, jumps=jumps, initial=list("1+0"), times=[0.6, 1.5], observables=observables)


JUMPS = {
    "damping": pair("lower0", "raise0", "lower1"),
    "nearly certain": pair("lower0", rate=80),
    "on two qubits": pair("lower0 raise1", "N2"),
    "with a rotation": pair("lower0 + 0.5j*N0", "lower1 + lower2"),
    "beside noise": qn.Model("X0", qn.White("Z0", 0.4), jumps=qn.Jump("lower0", 2), initial=["1"], times=[1]),
    "one-hot": ring(4, jumps=[qn.Jump("|3><1|", 2), qn.Jump("|0><2|", 1)]),
}


@pytest.mark.parametrize("holds_ancilla", [False, True])
@pytest.mark.parametrize("name", JUMPS)
def test_sampled_jumps_average_to_the_density_matrix(name, holds_ancilla, monkeypatch):
    if holds_ancilla:
        monkeypatch.setattr(layout, "MOST_JUMP_QUBITS", 0)
    program = compile_model(JUMPS[name], step=0.3, encoding="one-hot" if name == "one-hot" else "auto")
    count = 40_000
    averaged, sampled = (
        NativeEngine(replace(program, samples_jumps=samples), Stream(4)).sample(0, count, 1).values
        for samples in (False, True)
    )
    stderr = (sampled - averaged).std(axis=-1) / count**0.5
    assert stderr.max() > 5e-4
    assert (abs((sampled - averaged).mean(axis=-1)) <= 4.5 * stderr + 1e-12).all()


@pytest.mark.parametrize("shots", [None, 100])
@pytest.mark.parametrize("drives", [[], [qn.Drive("X1", "cos(3*t)")]])
def test_sparse_channels_give_aers_density_matrix(drives, shots):
    model = qn.Model(
        "sum(X[i] X[i+1] + Y[i] Y[i+1] + 0.5*Z[i] Z[i+1] for i in range(4))",
        jumps=[qn.Jump("lower0", 1.5), qn.Jump("raise4", 0.5), qn.Jump("lower1 raise2 + N3", 0.7)],
        drives=drives,
        initial=list("10100"),
        times=[0, 0.5, 1],
        observables={"current": "X1 Y2 - Y1 X2", "end": "Z4"},
    )
    assert layout.layout_of(compile_model(model, step=0.3)).has_sparse_channels
    assert_engines_agree(model, shots=shots)


def test_a_trajectory_jumps_alike_in_any_batch():
    engine = NativeEngine(replace(compile_model(JUMPS["damping"], step=0.1), samples_jumps=True), Stream(4))
    assert np.array_equal(engine.sample(0, 64, 1).values[..., 21:40], engine.sample(21, 19, 1).values)


def test_many_decaying_qubits_sample_their_jumps_and_the_error_bars_know_it():
    times, jumps = np.array([0.5, 1.5]), [qn.Jump(f"lower{k}", 0.8) for k in range(11)]
    observables = {"excited": "sum(N[i] for i in range(11)) / 11"}
    hops = "sum(X[i] X[i+1] + Y[i] Y[i+1] for i in range(10))"
    model = qn.Model(hops, jumps=jumps, initial=["1"] * 11, times=times, observables=observables)
    result = qn.run(model, backend="native", trajectories=512, seed=2, step=0.25, reference=False)
    survival = np.exp(-0.8 * times)
    binomial = np.sqrt(survival * (1 - survival) / 11 / 512)
    assert result.stderr["excited"] == pytest.approx(binomial, rel=0.15)
    assert (abs(result.mean["excited"] - survival) < 4 * binomial).all()


def test_a_small_model_keeps_its_density_matrix():
    assert not qn.compile(JUMPS["damping"]).samples_jumps
