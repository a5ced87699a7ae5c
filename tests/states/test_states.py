"""Single trajectories' states, and large density matrices."""

import json
import re

import numpy as np
import pytest
from scipy.linalg import expm

import qnoise as qn
from tests.command import command

pytestmark = pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")
QUICK = {"progress": False, "reference": False, "seed": 5, "workers": 1}
NATIVE, AER, MPS = {"backend": "native"}, {"backend": "aer"}, {"backend": "aer", "aer_method": "mps"}
TIMES = [0, 0.4, 1]


def hermitian(size, seed):
    real, imag = np.random.default_rng(seed).normal(size=(2, size, size))
    return (real + real.T + 1j * (imag - imag.T)) / size


def levels(**parts):
    """Levels 1, 4 and 5 are never reached."""
    hamiltonian = hermitian(7, 0)
    hamiltonian[[1, 4, 5]] = hamiltonian[:, [1, 4, 5]] = 0
    given = {"initial": np.array([1, 0, 1j, 0, 0, 0, 1]) / 3**0.5, "noise": qn.White("sites", 0.4)} | parts
    observables = {f"A{k}": hermitian(7, k) for k in (1, 2, 3)}
    return qn.Model(hamiltonian, times=TIMES, observables=observables, **given)


def qubits(count=3, **parts):
    given = {"initial": ["+i", "1", *"0" * (count - 2)], "noise": qn.White("sites", 0.4)} | parts
    observables = {"a": "X0 Y1 + 0.3*Z2", "b": "Y0 + 0.5*X2", "c": "Y0 X2 - Z1"}
    hamiltonian = "sum(X[i] X[i+1] + Y[i] Y[i+1] for i in range(n - 1))/2 + Z0 + X0 Y2 - Y0 X2"
    return qn.Model(hamiltonian, times=TIMES, observables=observables, parameters={"n": count}, **given)


def chain(size, **parts):
    hamiltonian = np.diag(np.full(size - 1, np.exp(0.3j)), 1)
    given = {"initial": 3, "noise": qn.White("sites", 0.4)} | parts
    observables = {"P3": "P3", "j": "1j*|3><4| - 1j*|4><3| + |2><4| + |4><2|"}
    return qn.Model(hamiltonian + hamiltonian.conj().T, times=TIMES, observables=observables, **given)


def expectations(model, states):
    matrices = {name: model.sparse(each).toarray() for name, each in model.observables.items()}
    return {name: np.einsum("kti,ij,ktj->kt", states.conj(), a, states).real for name, a in matrices.items()}


def check_states(model, **settings):
    result = qn.run(model, states=True, **{"trajectories": 9, "keep": 6, "step": 0.2} | QUICK | settings)
    assert result.states.shape == (len(result.samples[next(iter(result.mean))]), 3, model.dimension)
    for name, values in expectations(model, result.states).items():
        np.testing.assert_allclose(values, result.samples[name], atol=1e-7)
    if settings.get("method") != "sse":
        np.testing.assert_allclose(np.linalg.norm(result.states, axis=-1), 1, atol=1e-7)
    return result


def check_density(model, result):
    for name, operator in model.observables.items():
        found = np.einsum("ij,tji->t", model.sparse(operator).toarray(), result.density)
        np.testing.assert_allclose(found, result.mean[name], atol=1e-7)


BATH = qn.Bath("P0", reorganization=0.3, tau=0.5, temperature=1)
PARTS = {
    "noise": {},
    "none": {"noise": ()},
    "jumps": {"jumps": qn.Jump("|0><2|", 3)},
    "only jumps": {"noise": (), "jumps": qn.Jump("|0><2|", 3)},
    "mixture": {"initial": np.diag([0.5, 0, 0.2, 0.3, 0, 0, 0])},
    "bath": {"baths": BATH},
    "bath and jumps": {"baths": BATH, "jumps": qn.Jump("|0><2|", 3)},
}


@pytest.mark.parametrize("parts", PARTS)
@pytest.mark.parametrize("encoding", ["binary", "compact", "one-hot"])
@pytest.mark.parametrize("backend", [NATIVE, AER, MPS], ids=["native", "aer", "mps"])
def test_states_of_levels_give_the_samples(backend, encoding, parts):
    result = check_states(levels(**PARTS[parts]), encoding=encoding, **backend)
    assert (np.ptp(result.samples["A1"][:, -1]) > 1e-3) == (parts != "none")


@pytest.mark.parametrize("jumps", [(), qn.Jump("lower1", 2)])
@pytest.mark.parametrize(
    "settings",
    [NATIVE, AER, MPS, {"method": "sse"}, {"method": "sse", "nonlinear": True, "scheme": "propagator"}],
    ids=str,
)
def test_states_of_qubits_give_the_samples(settings, jumps):
    check_states(qubits(jumps=jumps), **settings)
    check_states(qubits(jumps=jumps), **settings, step=None, tolerance=0.02)


@pytest.mark.parametrize("settings", [NATIVE, AER, {"method": "rode"}], ids=str)
def test_states_with_a_conserved_number_of_excitations(settings):
    hamiltonian = "sum(X[i] X[i+1] + Y[i] Y[i+1] for i in range(4))"
    check_states(qn.Model(hamiltonian, qn.OU("sites", 1, 1), initial=[*"11010"], times=TIMES), **settings)


@pytest.mark.parametrize(("size", "settings"), [(40, AER), (100, NATIVE), (100, {})])
def test_states_of_a_long_chain(size, settings):
    check_states(chain(size), encoding="one-hot", **settings)


def test_states_change_nothing_else_at_a_given_step():
    plain = qn.run(qubits(), trajectories=9, keep=6, step=0.2, **NATIVE, **QUICK)
    assert plain.states is None
    np.testing.assert_array_equal(plain.mean["a"], check_states(qubits(), **NATIVE).mean["a"])


def test_kept_states_span_many_batches_and_workers():
    check_states(qubits(jumps=qn.Jump("lower1", 2)), trajectories=600, keep=300, **AER, workers=2)


BLIND = {
    "a symmetry": qn.Model("Z0 Z1 + Z1 Z2 + Z2 Z3 + X0 + X1 + X2 + X3", initial=["+"] * 4, times=[0, 2]),
    "an offset": qn.Model(
        np.diag([0, 40, 40.3]) + np.diag([0, 1], 1) + np.diag([0, 1], -1),
        initial=[0.6, 0.8, 0],
        times=[0, 2],
    ),
}


@pytest.mark.parametrize("name", BLIND)
@pytest.mark.parametrize("settings", [NATIVE, {"method": "rode"}, {"method": "sse"}], ids=str)
def test_states_are_right_where_the_observables_are_blind(name, settings):
    model = BLIND[name]
    exact = expm(-2j * model.sparse(model.hamiltonian).toarray()) @ model.initial.ensemble()[1][0]
    result = qn.run(model, states=True, trajectories=1, **settings, **QUICK)
    assert abs(np.vdot(exact, result.states[0, -1])) == pytest.approx(1, abs=5e-3)
    assert list(result.mean) == list(model.observables)


HEISENBERG = "sum(X[i] X[i+1] + Y[i] Y[i+1] + Z[i] Z[i+1] for i in range(3))/4"


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
@pytest.mark.parametrize("settings", [NATIVE, AER, {"method": "sse"}], ids=str)
def test_states_are_right_where_the_mean_stands_still(settings, tolerance):
    model = qn.Model(HEISENBERG, initial=np.eye(16) / 16, times=[0, 5])
    states = qn.run(model, states=True, trajectories=10, tolerance=tolerance, **settings, **QUICK).states
    exact = states[:, 0] @ expm(-5j * model.sparse(model.hamiltonian).toarray()).T
    found = states[:, 1] / np.linalg.norm(states[:, 1], axis=-1, keepdims=True)
    infidelity = 1 - np.mean(abs(np.sum(exact.conj() * found, axis=-1)) ** 2)
    assert infidelity < tolerance
    if "backend" in settings:  # Under sse, the drift of the norm shows in the mean and shortens the step too.
        assert infidelity > tolerance / 30


def test_states_are_right_under_disorder():
    model = qn.Model(HEISENBERG, qn.Uniform("Z0", 2), initial=np.eye(16) / 16, times=[0, 10])
    result = qn.run(model, states=True, trajectories=10, **NATIVE, **QUICK)
    clean, field = model.sparse(model.hamiltonian).toarray(), np.diag([1, -1] * 8)
    phases = qn.noise_paths(model, **result.settings).integrals.sum(axis=-1).ravel()
    fidelities = [
        abs(last.conj() @ expm(-10j * clean - 1j * phase * field) @ first) ** 2
        for phase, (first, last) in zip(phases, result.states, strict=True)
    ]
    assert 1e-3 / 30 < 1 - np.mean(fidelities) < 1e-3


def test_states_that_take_too_many_steps_are_refused_with_advice_that_works(monkeypatch):
    monkeypatch.setattr("qnoise.accuracy.states.PATIENCE", 3e8)
    model = qn.Model("Y0", qn.White(["X0", "Z0"], 1), initial=["0"], times=[0, 2])
    settings = {"states": True, "trajectories": 2} | NATIVE | QUICK
    with pytest.raises(qn.InputError, match="single states") as refusal:
        qn.run(model, tolerance=1e-5, **settings)
    reached = float(re.search(r"infidelity is (\S+)\. ", str(refusal.value))[1])
    assert qn.run(model, tolerance=2 * reached, **settings).states.shape == (2, 2, 2)


def test_jumps_come_at_their_times_although_the_mean_stands_still():
    jumps = [qn.Jump("lower0", 1), qn.Jump("raise0", 1)]
    model = qn.Model("X0", jumps=jumps, initial=np.eye(2) / 2, times=[0, 4])
    states = qn.run(model, states=True, trajectories=4000, keep=4000, **NATIVE, **QUICK).states
    # Jumps come at the rate 1 and end on a pole, from which ⟨Z⟩ = ±cos(2t).
    exact = 0.5 + (np.exp(-4 + 16j) + (1 - np.exp(-4 + 16j)) / (1 - 4j)).real / 2
    squares = (2 * abs(states[:, 1, 0]) ** 2 - 1) ** 2
    assert squares.mean() == pytest.approx(exact, abs=4 * squares.std() / 4000**0.5)


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (qubits(), {"shots": 10}, "only counts"),
        (qubits(), {"method": "sle"}, "state vectors"),
        (qubits(), {"backend": "fake_manila"}, "state vectors"),
        (qubits(), {"optimize": "gates"}, "cannot see"),
        (qubits(), {"formula": "flips"}, "keeps the mean"),
        (qubits(), {"keep": 0}, "--keep is 0"),
        (qubits(20), {"keep": 22}, "69,206,016 amplitudes .* 67,108,864"),
        (qubits(200), {}, "amplitudes"),
        (chain(70), {"backend": "aer", "step": 0.5}, "--backend native"),
    ],
)
def test_refusals(model, settings, words):
    with pytest.raises(qn.InputError, match=words):
        qn.run(model, states=True, **settings, **QUICK)


def test_exports_refuse_states_and_large_density_matrices(tmp_path):
    for asked, words in ("states", "an export"), ("density", "5 qubits"):
        with pytest.raises(qn.InputError, match=words):
            qn.export(qubits(6), tmp_path, **{asked: True})


def test_the_linear_sse_says_that_its_states_have_weights():
    model = qubits(jumps=qn.Jump("lower1", 2))
    assert "not normalised" in " ".join(check_states(model, method="sse").notes)
    assert "not normalised" not in " ".join(check_states(model, method="sse", nonlinear=True).notes)


def test_a_folder_keeps_states_and_density(tmp_path):
    model, settings = qubits(6), {"states": True, "density": True, "keep": 300, "step": 0.2} | AER | QUICK
    qn.run(model, trajectories=260, out=tmp_path / "run", **settings)
    resumed = qn.resume(tmp_path / "run", trajectories=300, progress=False, workers=1)
    straight = qn.run(model, trajectories=300, **settings)
    straight.save(tmp_path / "saved")
    for each in resumed, qn.Result.load(tmp_path / "run"), qn.Result.load(tmp_path / "saved/result.json"):
        np.testing.assert_array_equal(each.states, straight.states)
        np.testing.assert_array_equal(each.density, straight.density)
    mean = np.einsum("kti,ktj->tij", straight.states, straight.states.conj()) / 300
    np.testing.assert_allclose(straight.density, mean, atol=1e-12)
    assert straight.averages == {} and straight.to_xarray()["states"].shape == (300, 3, 64)


def test_arrays_that_are_missing_or_foreign_get_a_message(tmp_path):
    for seed in 1, 2:
        check_states(qubits(), **NATIVE, seed=seed).save(tmp_path / str(seed))
    (tmp_path / "2/arrays.npz").replace(tmp_path / "1/arrays.npz")
    for folder, words in ("1", "another result"), ("2", "missing"):
        with pytest.raises(qn.InputError, match=words):
            qn.Result.load(tmp_path / folder)
    qn.solve(qubits()).save(tmp_path / "1", overwrite=True)
    assert not (tmp_path / "1/arrays.npz").exists()


def test_sweeps_and_the_command_line(tmp_path):
    words = "--states", "--backend", "native", "--trajectories", 12, "--out", tmp_path
    assert command("sweep", "haken-strobl", "--set", "noise.0.rate=0.1,2", *words).status == 0
    for result in qn.Sweep.load(tmp_path).results:
        np.testing.assert_allclose(abs(result.states[..., 1]) ** 2, result.samples["P1"], atol=1e-12)
    assert "real" not in json.loads((tmp_path / "sweep.json").read_text())["results"][0]["states"]


@pytest.mark.parametrize("backend", [NATIVE, AER, NATIVE | {"step": None, "tolerance": 0.01}], ids=str)
def test_an_extrapolated_bath(backend):
    bath = qn.Bath("Z0", reorganization=0.5, tau=1, temperature=0.2)
    model = qn.Model("X0", baths=bath, initial=["0"], times=TIMES)
    result = check_states(model, keep=9, **backend)
    assert result.details["bath_extrapolated"]
    np.testing.assert_allclose(result.samples["N0"].mean(axis=0), result.raw_mean["N0"], atol=1e-12)


def test_a_large_density_matrix_is_extrapolated_as_the_mean_is():
    bath = qn.Bath("P0 - P1", reorganization=0.5, tau=1, temperature=0.2)
    model = qn.Model("|0><1| + |1><0|", baths=bath, levels=33, initial=0, times=TIMES)
    result = qn.run(model, density=True, trajectories=20, step=0.2, **QUICK)
    assert abs(result.mean["P0"] - result.raw_mean["P0"]).max() > 1e-3
    check_density(model, result)


DECAY = qn.Jump("lower1", 1)
LARGE = {
    "qubits": qubits(6),
    "jumps": qubits(6, jumps=DECAY),
    "only jumps": qubits(6, jumps=DECAY, noise=()),
    "closed": qubits(6, noise=()),
    "levels": chain(34, jumps=qn.Jump("|0><4|", 1)),
}


@pytest.mark.parametrize("name", LARGE)
@pytest.mark.parametrize("settings", [NATIVE, AER, {"method": "sse"}, {"method": "sle"}], ids=str)
def test_a_large_density_matrix_gives_the_means(name, settings):
    result = qn.run(LARGE[name], density=True, trajectories=5, step=0.2, **settings, **QUICK)
    check_density(LARGE[name], result)
    assert result.states is None


@pytest.mark.parametrize("name", LARGE)
def test_a_large_density_matrix_against_qutip(name):
    import qutip

    model = LARGE[name]
    hamiltonian, state, c_ops, _ = model.to_qutip()
    solved = qutip.mesolve(hamiltonian, state.proj(), TIMES, c_ops, options={"atol": 1e-11, "rtol": 1e-9})
    exact = np.array([each.full() for each in solved.states])
    np.testing.assert_allclose(qn.solve(model, density=True).density, exact, atol=1e-6)
    if not model.channels:
        found = qn.run(model, density=True, trajectories=1, **NATIVE, **QUICK)
        np.testing.assert_allclose(found.density, exact, atol=1e-3)
    elif not model.jumps:  # No element scatters by more than 1/2, so this is at least five standard errors.
        found = qn.run(model, density=True, trajectories=10_000, **NATIVE, **QUICK)
        np.testing.assert_allclose(found.density, exact, atol=2.5 / 10_000**0.5)


@pytest.mark.parametrize(
    ("method", "noise"),
    [
        ("lindblad", qn.White("Z0", 0.3)),
        ("hierarchy", qn.Telegraph("Z0", 0.5, 1)),
        ("cumulant", qn.OU("Z0", 0.5, 1)),
        (
            "path-average",
            qn.Recorded("Z0", [[0.0, 1], [1, -1], [0.5, -1.5]], spacing=0.5, subtract_mean=False),
        ),
        ("redfield", qn.OU("X0", 0.1, 0.1)),
        ("tcl2", qn.OU("X0", 0.1, 0.1)),
    ],
)
def test_each_reference_gives_a_large_density_matrix_as_it_does_a_small_one(method, noise):
    """The populations cannot see the qubits' fast frequencies."""
    small, large = (
        qn.Model("40*Z0 + 25*Z1", noise, initial=["+", "+i", *"0" * idle], times=TIMES) for idle in (0, 4)
    )
    found = qn.solve(large, method, density=True).density
    np.testing.assert_allclose(found[:, :4, :4], qn.solve(small, method, density=True).density, atol=1e-6)
    assert not found[:, 4:].any()


def test_a_density_matrix_beyond_the_limit_is_refused():
    for function in qn.solve, qn.run:
        with pytest.raises(qn.InputError, match="times × d²"):
            function(qubits(13), density=True)
    with pytest.raises(qn.InputError, match="whole density matrix"):
        qn.solve(qubits(6), "tensor-network", density=True)
