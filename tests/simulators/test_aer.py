from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

import qnoise as qn
from qnoise.compiler import compile_model
from qnoise.physics.noise.streams import Stream
from qnoise.simulators.aer import AerEngine, engine
from tests.compiler.models import chain, random_model, values_in_qiskit


def sample(program, count=3, shots=None, first=0, threads=1, **options):
    return AerEngine(program, Stream(2), shots, **options).sample(first, count, threads)


@pytest.mark.parametrize("optimize", ["simulation", "gates"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (random_model(1, levels=3), {"encoding": "one-hot", "formula": "lie", "repetitions": 2}),
        (random_model(2, levels=5, noise=qn.White("sites", rate=3)), {"formula": "flips"}),
        (random_model(3, qubits=2, noise=qn.White(["X0*X1", "Y0*Y1", "Z0*Z1", "Y0", "X1"], rate=1)), {}),
    ],
)
def test_snapshots_equal_separate_bound_circuits(model, options, optimize):
    program = compile_model(model, step=0.5, optimize=optimize, **options)
    values = sample(program, first=5, count=2, threads=2).values
    for row, angles in enumerate(program.angle_map.sample(Stream(2), 5, 2).T):
        for time in range(3):
            assert values[time, :, row] == pytest.approx(values_in_qiskit(program, time, angles), abs=1e-10)


def test_a_circuit_without_parameters_still_gives_every_row():
    values = sample(compile_model(random_model(1, levels=2, noise=[])), count=4, shots=100).values
    assert values.shape == (3, 2, 4)
    assert len(np.unique(values[-1], axis=-1).T) == 4


@pytest.mark.parametrize("listed", [16, 0])
def test_shots_scatter_as_the_binomial_law_says(monkeypatch, listed):
    monkeypatch.setattr(engine, "MAX_LISTED_QUBITS", listed)
    model = qn.Model("X0", initial=["0"], times=[0.6], observables={"N": "N0"})
    program, chance, rows = compile_model(model), np.sin(0.6) ** 2, 300
    chunks = [sample(program, rows, 50, first) for first in (0, rows)]
    values = np.concatenate([chunk.values.ravel() for chunk in chunks])
    variance = chance * (1 - chance) / 50
    assert values.mean() == pytest.approx(chance, abs=5 * (variance / values.size) ** 0.5)
    assert values.var() == pytest.approx(variance, rel=5 * (2 / values.size) ** 0.5)
    assert chunks[0].shot_variance.mean() == pytest.approx(variance, rel=0.05)
    assert abs(np.corrcoef(values[:rows], values[rows:])[0, 1]) < 5 / rows**0.5


def test_wide_circuits_read_the_same_values(monkeypatch):
    program = compile_model(chain(6, observables={"N": "N1", "mixed": "X2*Y3 + 2"}), step=0.5)
    listed = sample(program).values
    monkeypatch.setattr(engine, "MAX_LISTED_QUBITS", 0)
    assert sample(program).values == pytest.approx(listed, abs=1e-10)


def test_matrix_product_states_report_what_they_discard():
    program = compile_model(chain(8), step=0.25)
    exact = sample(program).values
    cut, whole, again = (sample(program, simulation="mps", bond_dimension=size) for size in (2, 16, 2))
    assert whole.values == pytest.approx(exact, abs=1e-6)
    assert whole.maxima["truncation"] < 1e-10
    assert cut.maxima["truncation"] > np.abs(cut.values - exact)[..., 0].max() ** 2 > 1e-6
    assert again.maxima == cut.maxima


def test_a_chain_too_long_for_a_statevector_matches_a_short_one_at_its_end():
    long, short = (compile_model(chain(size, stop=0.3), step=0.15) for size in (40, 12))
    found = sample(long, count=2)
    assert "truncation" in found.maxima
    assert found.values[:, :3] == pytest.approx(sample(short, count=2).values[:, :3], abs=1e-5)
    with pytest.raises(qn.InputError, match="40 qubits"):
        AerEngine(long, Stream(2), None, simulation="statevector")


def test_resets_are_exact_on_a_density_matrix_and_unbiased_without_one(monkeypatch):
    model = qn.Model("0", jumps=qn.Jump("lower0", rate=1), initial=["1"], times=[0.5, 1.0])
    program, expected = compile_model(model), np.exp(-model.times)
    assert sample(program).values[:, 0, 0] == pytest.approx(expected)
    monkeypatch.setattr(engine, "MAX_DENSITY_QUBITS", 0)
    values = sample(program, count=400).values[:, 0]
    assert values.mean(axis=-1) == pytest.approx(expected, abs=5 * 0.5 / 20)
    assert values.std() > 0.3


@pytest.mark.parametrize(("qubits", "simulation"), [(18, "statevector"), (100, "mps")])
def test_one_site_of_a_long_chain_follows_the_bessel_function(qubits, simulation):
    middle = qubits // 2
    hops = " + ".join(f"0.5*(X{i}*X{i + 1} + Y{i}*Y{i + 1})" for i in range(qubits - 1))
    initial = ["1" if qubit == middle else "0" for qubit in range(qubits)]
    model = qn.Model(hops, initial=initial, times=[0.25, 1.0], observables={"N": f"N{middle}"})
    for step, accuracy in (0.25, 0.02), (0.1, 0.003):
        values = sample(compile_model(model, step=step), count=2, simulation=simulation).values
        assert values[:, 0, 1] == pytest.approx(j0(2 * model.times) ** 2, abs=accuracy)


def test_a_program_that_samples_jumps_takes_one_branch_of_each():
    model = qn.Model("0", jumps=qn.Jump("lower0", rate=1), initial=["1"], times=[1.0])
    branching = AerEngine(replace(compile_model(model), samples_jumps=True), Stream(2), None)
    values = branching.sample(0, 400, 1).values.ravel()
    assert branching.samples_resets and set(values.round(9)) == {0, 1}
    assert values.mean() == pytest.approx(np.exp(-1), abs=5 * 0.5 / 20)


@pytest.mark.parametrize("jumps", [(), qn.Jump("lower1", rate=0.7)])
@pytest.mark.parametrize("shots", [None, 30])
def test_saved_states_give_the_values_and_shots_of_snapshots_in_each_basis(monkeypatch, jumps, shots):
    observables = {"a": "X0*Y1 + Z0", "b": "Y0 - X1"}
    noise = qn.White("Z0", rate=1)
    model = qn.Model(
        "X0*X1 + Y0", noise, jumps=jumps, initial=["+", "1"], times=[1, 2], observables=observables
    )
    program = compile_model(model, step=0.5)
    saving = AerEngine(program, Stream(2), shots)
    values = saving.sample(0, 3, 1).values
    assert "save_probabilities" not in saving._circuits[0].count_ops()
    monkeypatch.setattr(engine, "MAX_SAVED_QUBITS", 0)
    assert sample(program, shots=shots).values == pytest.approx(values, abs=1e-12)


def test_a_long_call_gives_the_same_values_from_its_own_process(monkeypatch):
    program = compile_model(chain(4), step=0.5)
    here = sample(program, shots=20, first=7).values
    monkeypatch.setattr(engine, "LONGEST_CALL_SECONDS", 0)
    monkeypatch.setattr(engine, "Calls", None)
    assert np.array_equal(sample(program, shots=20, first=7).values, here)
