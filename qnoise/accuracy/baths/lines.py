"""Where a system samples the spectrum of its baths: its transitions, and their widths."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.model import Model, Operator, PauliSum
from qnoise.physics.baths.exponentials import ExponentialSum
from qnoise.physics.noise.modulation import peak_rate
from qnoise.physics.operators import commutator, eigenvalue_range, eigenvalue_ranges, entries

LARGEST_DIAGONALISED = 64
MOST_LINES = 96
WIDTHS = (0.5, 2.0)
"""A line is sampled at these multiples of its width, which stand for late and early times."""


class Lines(NamedTuple):
    """One bath's part in the motion."""

    points: Complexes
    """z = width − i·frequency."""
    shares: Reals
    """Of the relaxation and of the dephasing, each of which adds up to at most 1 over all baths."""
    damping: Reals
    """The part of the width that white noise and jumps cause."""


def pulse_rate(model: Model) -> float:
    """A train of pulses samples the spectrum at its mean rate of turning."""
    ranges = {id(pulse.operator): pulse.operator for pulse in model.pulses}  # a train shares one
    widths = dict(zip(ranges, eigenvalue_ranges(ranges.values()), strict=True))
    turns = {
        pulse.time: min(np.pi, abs(pulse.angle) * widths[id(pulse.operator)] / 2)
        for pulse in model.pulses
        if model.start < pulse.time < model.times[-1]
    }
    return sum(turns.values()) / (model.times[-1] - model.start)


def find_lines(model: Model, noises: Mapping[int, ExponentialSum]) -> dict[int, Lines]:
    """For the operator of each bath whose number is given, with the covariance of the noise on it."""
    slowest, operators = 1 / (model.times[-1] - model.start), [model.baths[k].operator for k in noises]
    if not noises:
        return {}
    if model.dimension <= LARGEST_DIAGONALISED:
        hamiltonian, *dense = (model.sparse(each).toarray() for each in (model.hamiltonian, *operators))
        dissipators = [np.sqrt(rate) * model.sparse(each).toarray() for rate, each in _dissipators(model)]
        found = _exact(hamiltonian, dense, dissipators, list(noises.values()), slowest)
    else:
        found = _two_levels(model.hamiltonian, operators, list(noises.values()), slowest)
    for shift in _shift(model), pulse_rate(model):
        found = [_with_sidebands(lines, shift) for lines in found]
    return dict(zip(noises, found, strict=True))


def pooled(several: Sequence[Lines]) -> Lines:
    """A few lines that stand for all of these, drawn evenly by their shares."""
    points, shares, damping = map(np.concatenate, zip(*several, strict=True))
    if len(points) <= MOST_LINES:
        return Lines(points, shares, damping)
    order = np.lexsort((points.real, abs(points.imag)))
    totals = np.cumsum(shares[order])
    marks = (np.arange(MOST_LINES) + 0.5) * totals[-1] / MOST_LINES
    drawn, counts = np.unique(order[np.searchsorted(totals, marks)], return_counts=True)
    return Lines(points[drawn], counts * totals[-1] / MOST_LINES, damping[drawn])


def _with_sidebands(lines: Lines, shift: float) -> Lines:
    if not shift:
        return lines
    points, shares = np.add.outer([0, 1j * shift, -1j * shift], lines.points), lines.shares
    return Lines(points.ravel(), np.outer([0.5, 0.25, 0.25], shares).ravel(), np.tile(lines.damping, 3))


def _exact(
    hamiltonian: Complexes,
    operators: Sequence[Complexes],
    dissipators: Sequence[Complexes],
    noises: Sequence[ExponentialSum],
    slowest: float,
) -> list[Lines]:
    """From the golden rule, in which each line is broadened by the `dissipators` and by all lines."""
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
    distinct = {id(noise): noise for noise in noises}
    widths = np.full((size, size), slowest)
    damping = sum((_decay_rates(states.conj().T @ each @ states) for each in dissipators), 0 * gaps)
    for _ in range(10):
        spectra = {key: 2 * each.transform(widths - 1j * frequencies).real for key, each in distinct.items()}
        rates = strengths * np.array([spectra[id(noise)] for noise in noises]).clip(0)
        escape = rates[:, 0].sum(axis=(0, 2))
        total = slowest + (escape[:, None] + escape) / 2 + rates[:, 1].sum(axis=0)
        widths = np.sqrt(widths * (total + damping))
    shares = rates / np.stack([(escape[:, None] + slowest) * np.full(size, size), total * size * (size - 1)])
    # A pair of states counts once, which halves the work on it.
    upper = np.triu_indices(size, 1)
    shares = (shares + shares.swapaxes(2, 3))[:, :, *upper].reshape(len(noises), -1)
    points = np.concatenate([(factor * widths - 1j * frequencies)[:, *upper].ravel() for factor in WIDTHS])
    shares = np.tile(shares, len(WIDTHS)) / len(WIDTHS)
    damping = np.concatenate([np.tile(factor * damping[upper], 2) for factor in WIDTHS])
    shares = shares.clip(1e-12)  # A bath that has no line is fitted to all.
    notable = shares > 1e-4 * shares.mean(axis=1, keepdims=True)
    return [Lines(points[kept], row[kept], damping[kept]) for row, kept in zip(shares, notable, strict=True)]


def _dissipators(model: Model) -> list[tuple[float, Operator]]:
    """The rates and operators of white noise and jumps."""
    rates = [(channel.process.white_rate, channel.operator) for channel in model.channels]
    return [each for each in rates + [(peak_rate(jump), jump.operator) for jump in model.jumps] if each[0]]


def _decay_rates(jump: Complexes) -> Reals:
    """How fast a Lindblad operator damps each element of the density matrix."""
    leaving = np.sum(np.abs(jump) ** 2, axis=0)
    return (leaving[:, None] + leaving) / 2 - np.outer(jump.diagonal(), jump.diagonal().conj()).real


def _two_levels(
    hamiltonian: Operator, operators: Sequence[Operator], noises: Sequence[ExponentialSum], slowest: float
) -> list[Lines]:
    """A large system stands in as two levels, at the gap that nested commutators show each bath to bridge."""
    found, known = [], {}
    for operator, noise, width in zip(operators, noises, eigenvalue_ranges(operators), strict=True):
        first = commutator(hamiltonian, operator)
        gap = float(f"{_size(commutator(hamiltonian, first)) / (_size(first) or 1):.2g}")
        if (key := (gap, width, id(noise))) not in known:
            coupling = width / 2 * np.array([[1, 1], [1, -1]], dtype=complex)
            (lines,) = _exact(np.diag([0j, gap]), [coupling], [], [noise], slowest)
            known[key] = lines._replace(shares=lines.shares / len(operators))
        found.append(known[key])
    return found


def _size(operator: Operator) -> float:
    values = list(operator.terms.values()) if isinstance(operator, PauliSum) else entries(operator).values
    return float(np.linalg.norm(values))


def _shift(model: Model) -> float:
    """How far drives and slow noise move a transition."""
    times = np.linspace(model.start, model.times[-1], 1025)
    shifts = [
        np.sqrt(np.mean(each.amplitude(times) ** 2)) * eigenvalue_range(each.operator)
        for each in model.drives
    ]
    spreads = np.array([each.process.spread for each in model.channels])
    shifts += list(spreads * eigenvalue_ranges(each.operator for each in model.channels))
    return float(max(shifts, default=0))
