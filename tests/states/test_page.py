"""The recipes on states run as the manual prints them, and are checked without qnoise's solvers."""

from functools import reduce

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.linalg import expm

import qnoise as qn
from tests.command import ROOT
from tests.manual import blocks

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def on(qubit, matrix, qubits):
    return reduce(np.kron, [matrix if each == qubit else np.eye(2) for each in reversed(range(qubits))])


@pytest.fixture(scope="module")
def names():
    """Those that are defined after each of the three recipes."""
    (page,) = (ROOT / "docs").rglob("states.md")
    known, found = {}, []
    for _, code in blocks(page.read_text(encoding="utf-8"), "python"):
        exec(compile(code, page, "exec"), known)
        found.append(dict(known))
    return found


def test_entanglement_entropy(names):
    """Each trajectory by exact diagonalisation, in its own fields."""
    chain, run, entropy = (names[0][name] for name in ("chain", "run", "entropy"))
    fields = qn.noise_paths(chain, **run.settings).integrals.sum(axis=-1) / 10
    bonds = sum(on(i, each, 6) @ on(i + 1, each, 6) for i in range(5) for each in (X, Y, Z)) / 4
    sites, exact = np.array([on(i, Z, 6) / 2 for i in range(6)]), []
    for own in fields:
        state = expm(-10j * (bonds + np.tensordot(own, sites, 1)))[:, 0b101010].reshape(8, 8)
        weights = np.linalg.eigvalsh(state @ state.conj().T).clip(1e-300)
        exact.append(-weights @ np.log(weights))
    assert np.mean(exact) > 0.2
    assert entropy[:, -1].mean() == pytest.approx(np.mean(exact), abs=0.01)  # ten times the tolerance
    assert np.corrcoef(entropy[:, -1], exact)[0, 1] > 0.99


def test_steady_current(names):
    """The two contacts, the ballistic chain and the dephasing of each bond are resistances in series."""
    contact, dephasing, bonds = 0.8, 0.5, 3
    assert names[1]["current"] == pytest.approx(1 / (2 / contact + contact / 2 + bonds * dephasing / 2))


def test_gate_fidelity(names):
    """Against the filter function, whose own error is of the order of the infidelity squared."""
    times, w = np.linspace(0, 1, 801), np.geomspace(1e-3, 50, 2000)
    hamiltonian = np.pi / 4 * (np.kron(X, X) + np.kron(Y, Y))
    turns = expm(-1j * times[:, None, None] * hamiltonian)
    loss = 0
    for qubit in 0, 1:
        turned = (turns.conj().swapaxes(1, 2) @ on(qubit, Z / 2, 2) @ turns).reshape(len(times), -1)
        transform = trapezoid(np.exp(1j * np.outer(w, times))[..., None] * turned, times, axis=1)
        loss += trapezoid(0.002 / w * (abs(transform) ** 2).sum(axis=1), w) / (4 * np.pi)
    fidelity, error = names[2]["fidelity"], names[2]["error"]
    assert error < 0.02 * loss
    assert fidelity == pytest.approx(1 - 4 * loss / 5, abs=4 * error + 1e-5 + loss**2)
