"""Where a system samples the spectrum of its baths: its transitions, and their widths."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import psi

from qnoise.arrays import Complexes, Reals
from qnoise.model import Bath, Model, Operator, PauliSum

LARGEST_DIAGONALISED = 64
WIDTHS = (0.5, 2.0)
"""A line is sampled at these multiples of its width, which stand for late and early times."""


class Lines(NamedTuple):
    """One bath's part in the motion."""

    points: Complexes
    """z = width − i·frequency."""
    shares: Reals
    """Of the relaxation and of the dephasing, each of which adds up to at most 1 over all baths."""


def transform(bath: Bath, points: Complexes) -> Complexes:
    """∫₀^∞ Re C(t) exp(−zt) dt, with the Matsubara series summed. At z = −iω its real part is S(ω)/2."""
    rate, matsubara = 1 / bath.tau, 2 * np.pi * bath.temperature
    points = np.where(abs(points - rate) < 1e-6 * rate, (1 + 1e-6) * rate, points)  # where 0/0 stands
    series = (psi(1 + points / matsubara) - psi(1 + rate / matsubara)) / (matsubara * (points - rate))
    return 2 * bath.reorganization * bath.temperature * (1 + 2 * rate * points * series) / (points + rate)


def spread(operator: Operator) -> float:
    """The range of the operator's eigenvalues, or a bound on it."""
    if isinstance(operator, PauliSum):
        return 2 * sum(abs(value) for string, value in operator.terms.items() if string)
    return float(np.ptp(np.diag(operator).real if is_diagonal(operator) else np.linalg.eigvalsh(operator)))


def is_diagonal(operator: Operator) -> bool:
    if isinstance(operator, PauliSum):
        return all(letter == "Z" for string in operator.terms for _, letter in string)
    return np.count_nonzero(operator) == np.count_nonzero(np.diag(operator))


def find_lines(model: Model) -> list[Lines]:
    """For each of the model's baths."""
    slowest = 1 / ((model.times[-1] - model.start) or model.baths[0].tau)
    if model.dimension <= LARGEST_DIAGONALISED:
        hamiltonian, *operators = (
            model.sparse(each).toarray() for each in (model.hamiltonian, *(b.operator for b in model.baths))
        )
        found = _exact(hamiltonian, operators, model.baths, slowest)
    else:
        found = [_two_levels(model, bath, slowest) for bath in model.baths]
    if shift := _shift(model):
        found = [
            Lines(
                np.concatenate([points, points + 1j * shift, points - 1j * shift]),
                np.concatenate([shares / 2, shares / 4, shares / 4]),
            )
            for points, shares in found
        ]
    return found


def _exact(
    hamiltonian: Complexes, operators: Sequence[Complexes], baths: Sequence[Bath], slowest: float
) -> list[Lines]:
    """From the golden rule, in which each line is broadened by the rates that the lines give."""
    energies, states = np.linalg.eigh(hamiltonian)
    gaps, size = np.abs(energies[:, None] - energies), len(energies)
    turned = np.array([states.conj().T @ operator @ states for operator in operators])
    diagonals = np.einsum("jaa->ja", turned).real
    # Shape (baths, relaxation or dephasing, states, states).
    strengths = np.stack(
        [np.abs(turned) ** 2 * (1 - np.eye(size)), (diagonals[..., None] - diagonals[:, None]) ** 2 / 2],
        axis=1,
    )
    frequencies = np.stack([gaps, 0 * gaps])
    kinds = [(bath.reorganization, bath.tau, bath.temperature) for bath in baths]
    distinct = dict(zip(kinds, baths, strict=True))
    widths = np.full((size, size), slowest)
    for _ in range(10):
        spectra = {
            kind: 2 * transform(bath, widths - 1j * frequencies).real for kind, bath in distinct.items()
        }
        rates = strengths * np.array([spectra[kind] for kind in kinds])
        escape = rates[:, 0].sum(axis=(0, 2))
        total = slowest + (escape[:, None] + escape) / 2 + rates[:, 1].sum(axis=0)
        widths = np.sqrt(widths * total)
    shares = rates / np.stack([(escape[:, None] + slowest) * np.full(size, size), total * size * (size - 1)])
    # A pair of states counts once, which halves the work on it.
    upper = np.triu_indices(size, 1)
    shares = (shares + shares.swapaxes(2, 3))[:, :, *upper].reshape(len(baths), -1)
    points = np.concatenate([(factor * widths - 1j * frequencies)[:, *upper].ravel() for factor in WIDTHS])
    shares = np.tile(shares, len(WIDTHS)) / len(WIDTHS)
    return [Lines(points[row > 1e-4 * row.mean()], row[row > 1e-4 * row.mean()]) for row in shares]


def _two_levels(model: Model, bath: Bath, slowest: float) -> Lines:
    """A large system stands in as two levels, at the gap that nested commutators show the bath to bridge."""
    hamiltonian, nested = (
        each if isinstance(each, PauliSum) else model.sparse(each)
        for each in (model.hamiltonian, bath.operator)
    )
    sizes = []
    for _ in range(2):
        if isinstance(hamiltonian, PauliSum):
            nested = hamiltonian.commutator(nested)
        else:
            nested = hamiltonian @ nested - nested @ hamiltonian
        sizes.append(_size(nested))
    gap = sizes[1] / sizes[0] if sizes[0] else 0.0
    coupling = spread(bath.operator) / 2 * np.array([[1, 1], [1, -1]], dtype=complex)
    ((points, shares),) = _exact(np.diag([0j, gap]), [coupling], [bath], slowest)
    return Lines(points, shares / len(model.baths))


def _size(operator: Any) -> float:
    entries = list(operator.terms.values()) if isinstance(operator, PauliSum) else operator.data
    return float(np.linalg.norm(entries))


def _shift(model: Model) -> float:
    """How far drives and slow noise move a transition."""
    times = np.linspace(model.start, model.times[-1], 1025)
    shifts = [np.sqrt(np.mean(each.amplitude(times) ** 2)) * spread(each.operator) for each in model.drives]
    shifts += [getattr(each.process, "sigma", 0) * spread(each.operator) for each in model.channels]
    return float(max(shifts, default=0))
