"""Operators on many levels are sparse, and mean what their dense matrices do."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import qnoise as qn
from qnoise.accuracy.rates import Scales, strengths
from qnoise.accuracy.resolution import Resolution
from qnoise.compiler.encodings.line_order import line_order
from qnoise.compiler.encodings.one_hot import OneHot
from qnoise.compiler.formulas.named import make_formula
from qnoise.errors import InputError, RunError
from qnoise.exports import collecting, writing
from qnoise.ir.assembly import assemble
from qnoise.physics import limits, operators
from qnoise.physics.operators import commutator, disc_bounds
from qnoise.physics.sparse import SparseMatrix
from qnoise.reference.system import liouvillian
from qnoise.results.absorption import is_response, response_model
from qnoise.results.files import jsonable
from qnoise.results.plot import draw_result

LEVELS = 70


def scattered(random, count, size=LEVELS):
    matrix = np.zeros((size, size), complex)
    matrix[tuple(random.integers(size, size=(2, count)))] = random.normal(size=(count, 2)) @ [1, 1j]
    return matrix


def hermitian(random, count):
    return (matrix := scattered(random, count)) + matrix.conj().T


def random_model(seed):
    random = np.random.default_rng(seed)
    return qn.Model(
        sparse.csr_array(hermitian(random, 150) + np.diag(30 * random.normal(size=LEVELS))),
        [
            qn.White("sites", rate=0.3),
            qn.OU([hermitian(random, 1), "P1 + 0.3"], sigma=1, tau=1, correlation=[[1, 0.3], [0.3, 1]]),
            qn.White("|1><3|", rate=1, complex=True),
        ],
        jumps=qn.Jump(["|0><4|", "|2><7| + 2j*|5><7|"], 1),
        drives=qn.Drive(hermitian(random, 3), "sin(t)"),
        pulses=qn.Pulse(hermitian(random, 2), 0.5, 1),
        initial={"weights": [0.3, 0.7], "states": [4, 7]},
        times=[0.5, 1],
        observables={"a": hermitian(random, 4), "b": "2 + sum(k * P[k] for k in range(70))"},
    )


def chain(levels, **parts):
    hamiltonian = f"sum(|k><k+1| + |k+1><k| for k in range({levels - 1}))"
    return qn.Model(hamiltonian, **{"initial": 0, "times": [1], **parts})


def compiled(model):
    formula = make_formula(OneHot(model), "strang")
    (circuit,), angles = assemble(formula, [formula.circuit(model.grid(0.5), range(len(model.times)))])
    return [gate for layer in circuit.layers for gate in layer.gates()], angles.matrix, formula.bases


@pytest.mark.parametrize("seed", range(3))
def test_both_forms_give_one_model_and_one_circuit(seed, monkeypatch):
    model = random_model(seed)
    gates, angles, _ = compiled(model)
    assert isinstance(model.hamiltonian, SparseMatrix)
    assert pickle.loads(pickle.dumps(model)) == model

    monkeypatch.setattr(operators, "LARGEST_ARRAY", LEVELS)
    dense = random_model(seed)
    assert isinstance(dense.hamiltonian, np.ndarray)
    assert (dense.fingerprint, repr(dense)) == (model.fingerprint, repr(model))
    dense_gates, dense_angles, _ = compiled(dense)
    assert gates == dense_gates
    assert (angles != dense_angles).nnz == 0


@pytest.mark.parametrize("seed", range(3))
def test_functions_of_the_entries_agree_with_numpy(seed):
    random = np.random.default_rng(seed)
    a, b, c = hermitian(random, 200) + 5 * np.eye(LEVELS), hermitian(random, 9), scattered(random, 99)
    first, second, third = map(operators.frozen, (a.copy(), b.copy(), c.copy()))
    for found, expected in [
        (2 * first - third / 4, 2 * a - c / 4),
        (third @ first, c @ a),
        (operators.adjoint(third), c.conj().T),
        (commutator(first, second), 1j * (a @ b - b @ a)),
        (commutator(second, first), 1j * (b @ a - a @ b)),
    ]:
        assert isinstance(found, SparseMatrix)
        np.testing.assert_allclose(found, expected, atol=1e-13)
    for matrix, bounds, size in zip(
        (a, b), disc_bounds([first, second]).T, strengths([first, second]), strict=True
    ):
        centres = matrix.diagonal().real
        radii = abs(matrix).sum(axis=1) - abs(centres)
        np.testing.assert_allclose(bounds, [min(centres - radii), max(centres + radii)])
        assert size == pytest.approx(np.hypot(radii / 2**0.5, centres - centres.mean()).max())


def test_noise_on_all_sites_gives_each_the_field_of_all_projectors():
    scales = Scales(qn.Model("0", qn.White("sites", rate=3), levels=LEVELS, initial=0, times=[1]))
    share = 1 - 1 / LEVELS
    assert scales.frequency_and_clash(0.1) == pytest.approx((2 * 3 * share * 2 * share, 0))


def test_it_serves_as_an_array():
    model = chain(LEVELS)
    matrix, expected = model.hamiltonian, np.eye(LEVELS, k=1) + np.eye(LEVELS, k=-1)
    assert (matrix.shape, matrix.size, matrix[0, 1], matrix[1][2]) == (expected.shape, expected.size, 1, 1)
    np.testing.assert_array_equal(matrix.conj().T.real + np.eye(LEVELS), expected + np.eye(LEVELS))
    np.testing.assert_array_equal(np.ones(LEVELS) @ matrix, expected.sum(axis=0))
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix), np.linalg.eigvalsh(expected))
    assert qn.Model(matrix, initial=0, times=[1]) == model
    with pytest.raises(ValueError, match="read-only"):
        matrix[0][1] = 2
    large = chain(limits.DENSE_LEVELS + 1)
    with pytest.raises(InputError, match=r"model\.sparse"):
        np.asarray(large.hamiltonian)
    assert large.sparse(large.hamiltonian).nnz == 2 * limits.DENSE_LEVELS


def test_memory_follows_the_entries():
    def peak(levels):
        tracemalloc.start()
        model = chain(levels, noise=qn.White("sites", rate=1), jumps=qn.Jump("sites", 1))
        compiled(qn.Model.from_dict(model.to_dict()))
        assert Resolution(model, exponential=True, keeps_offsets_whole=True).shortest_step < 1
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(1600) < 5 * peak(400)


def test_operators_count_against_the_limit_by_their_entries(monkeypatch):
    monkeypatch.setattr(limits, "OPERATOR_BYTES", 2**20)
    chain(500, noise=qn.White("P[k] for k in range(500)", rate=1))
    with pytest.raises(InputError, match="MiB of operators"):
        chain(500, noise=qn.White("1 - P[k] for k in range(500)", rate=1))


def test_large_inputs_stay_sparse(tmp_path):
    levels = 5000
    np.savetxt(path := tmp_path / "h.dat", [(k, k + 1, 1) for k in range(levels - 1)], fmt="%d")
    model = qn.Model({"file": path, "layout": "entries"}, initial=0, times=[1])
    assert model == chain(levels)
    weights = np.zeros(levels)
    weights[[3, 4000]] = 0.25, 0.75
    for initial in sparse.diags_array(weights), {"weights": weights}:
        shares, vectors = chain(levels, initial=initial).initial.ensemble()
        np.testing.assert_array_equal(shares @ abs(vectors) ** 2, weights)
    with pytest.raises(InputError, match=r"entry \[0, 1\] is 1 but entry \[1, 0\] is 0"):
        qn.Model(sparse.eye_array(levels, k=1), initial=0, times=[1])


def test_what_cannot_scale_declines():
    with pytest.raises(RunError, match="too large"):
        qn.solve(chain(6000))
    with pytest.raises(InputError, match="at most 4,194,304"):
        qn.run(chain(3000, noise=qn.White("sites", rate=1)), method="sse", progress=False)
    with pytest.raises(InputError, match="one exact exponential"):
        qn.compile(chain(3000), formula="exact", step=1)


def test_a_large_shuffled_chain_is_put_in_line():
    order = np.random.default_rng(0).permutation(3000)
    bonds = sparse.coo_array((np.ones(2999), (order[1:], order[:-1])), shape=(3000, 3000))
    assert line_order(qn.Model(bonds + bonds.T, initial=0, times=[1])) in (tuple(order), tuple(order[::-1]))


def test_a_large_bright_state_and_its_response():
    dipoles = np.random.default_rng(0).normal(size=(600, 3))
    model = chain(600, initial=None, dipoles=dipoles, times=[0, 1])
    weights, vectors = model.initial.ensemble()
    expected = dipoles @ dipoles.T / np.sum(dipoles**2)
    np.testing.assert_allclose(vectors.T * weights @ vectors.conj(), expected, atol=1e-15)
    assert is_response(response_model(model))
    assert len(OneHot(response_model(model)).bases) <= 7


@pytest.mark.parametrize("hubs", [[3], [0, 20, 39], range(40)])
def test_the_coherences_of_a_hub_are_measured_together(hubs):
    random, observable = np.random.default_rng(0), np.zeros((40, 40), complex)
    observable[hubs] = random.normal(size=(len(hubs), 40, 2)) @ [1, 1j]
    observable += observable.conj().T + np.eye(40, k=1) + np.eye(40, k=-1)
    encoding = OneHot(chain(40, observables={"a": observable}), must_replay=False)
    assert len(encoding.bases) <= len(hubs) + 5
    measured = np.zeros_like(observable)
    for basis in encoding.bases:
        turn = np.eye(40, dtype=complex)
        for name, sites, angle, *_ in basis.rotation.gates:
            stay, move = np.cos(angle / 2), -1j * np.sin(angle / 2)
            matrix = [[np.exp(1j * angle)]] if name == "rz" else [[stay, move], [move, stay]]
            turn[list(sites)] = matrix @ turn[list(sites)]
        measured += turn.conj().T * basis.outcomes(np.eye(40, dtype=bool))[0] @ turn
    np.testing.assert_allclose(measured, observable, atol=1e-12)


def test_huge_weights_are_exported_by_their_entries():
    (basis,) = OneHot(chain(1100)).bases
    text = json.dumps(jsonable(writing._weights(basis.weights)))
    assert len(text) < 50 * 1100
    assert (collecting._weights(json.loads(text)) != basis.weights).nnz == 0


def test_the_liouvillian_of_many_jumps():
    random = np.random.default_rng(0)
    h, state, *jumps = (scattered(random, 12, 5) for _ in range(6))
    h += h.conj().T
    expected = -1j * (h @ state - state @ h)
    for jump in jumps:
        loss = jump.conj().T @ jump
        expected += jump @ state @ jump.conj().T - (loss @ state + state @ loss) / 2
    generator = liouvillian(sparse.csr_array(h), [sparse.csr_array(jump) for jump in jumps])
    np.testing.assert_allclose(generator @ state.T.ravel(), expected.T.ravel(), atol=1e-12)


def test_a_long_chain_spreads_as_haken_and_strobl_found():
    times, rate = np.linspace(0, 10, 5), 0.5
    msd = {"msd": "sum((k - 50)**2 * P[k] for k in range(101))"}
    model = chain(101, noise=qn.White("sites", rate=rate), initial=50, times=times, observables=msd)
    expected = 4 / rate**2 * (rate * times + np.expm1(-rate * times))
    np.testing.assert_allclose(qn.solve(model).mean["msd"], expected, rtol=0, atol=1e-8)


def test_a_map_of_many_sites_loses_no_peak():
    figure = draw_result(qn.solve(chain(1000, initial=501, times=[0, 1])), Figure())
    drawn = figure.axes[0].collections[0].get_array()
    assert len(drawn) <= 300
    assert drawn.max() == pytest.approx(1)
