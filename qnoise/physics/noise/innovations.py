"""Noise whose covariance is a sum of exponentials, drawn exactly on any grid with one normal for each cell.

The normal is the part of the cell's integral that the earlier integrals do not predict, as in a Kalman
filter. With a memory x for each rate, and the numbers of the cell's row of a `Filter`,

    integral = σ·normal + Re Σ reach·x,    and then    x ← decay·x + gain·normal.
"""

from functools import lru_cache

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.lanes.vectors import WIDTH, empty_lanes, helper, kernel, load, store
from qnoise.physics.noise.base import Filter
from qnoise.physics.noise.bath import BathNoise

PER_RATE = 6
# A variance below this share of its terms is rounding, and a relative change below it is none.
_ROUNDING = 1e-13
_SETTLED = 1e-10


@lru_cache(maxsize=8)
def kalman_filter(noise: BathNoise, widths: bytes) -> Filter:
    cells = np.frombuffer(widths)
    amplitudes, rates = (each.astype(complex) for each in noise.exponentials(np.inf))
    earlier = np.append(noise.earlier, np.conj(noise.earlier)) / 2
    known = -np.outer(earlier, earlier) / np.add.outer(rates, rates)
    table, rows = np.zeros((len(cells), 1 + PER_RATE * len(noise.rates))), np.zeros(len(cells), np.intp)
    distinct, kinds = np.unique(cells, return_inverse=True)
    reaches = -np.expm1(-np.outer(distinct, rates)) / rates
    variances = noise.white * distinct + 2 * ((distinct[:, None] - reaches) @ (amplitudes / rates)).real
    _factorise(
        cells, kinds, variances, reaches, 1 - rates * reaches, amplitudes, known, 0 * rates, table, rows
    )
    return Filter(table[: rows.max(initial=-1) + 1].copy(), rows, 2 * len(noise.rates))


@kernel
def _factorise(
    cells: Reals,
    kinds: np.ndarray,
    variances: Reals,
    reaches: Complexes,
    decays: Complexes,
    amplitudes: Complexes,
    known: Complexes,
    gains: Complexes,
    table: Reals,
    rows: np.ndarray,
) -> None:
    """Cholesky's method, in linear time. `known` is the covariance of the memories and their conjugates."""
    size, row, is_settled = len(amplitudes), -1, False
    for cell in range(len(cells)):
        if not (is_settled and abs(cells[cell] - cells[cell - 1]) < 1e-8 * cells[cell]):
            row, kind = row + 1, kinds[cell]
            reach, decay, variance, terms = reaches[kind], decays[kind], variances[kind], abs(variances[kind])
            for p in range(size):
                shared = 0j
                for q in range(size):
                    shared += known[p, q] * reach[q]
                variance -= (reach[p] * shared).real
                terms += abs((reach[p] * shared).real)
                gains[p] = amplitudes[p] * reach[p] - decay[p] * shared
            sigma = variance**0.5 if variance > _ROUNDING * terms + 1e-20 * table[0, 0] ** 2 else 0.0
            table[row, 0], is_settled = sigma, cell > 1
            for p in range(size):
                gains[p] = gains[p] * (1 / sigma if sigma else 0.0)
            for p in range(size):
                for q in range(size):
                    new = decay[p] * decay[q] * known[p, q] + gains[p] * gains[q]
                    change = new - known[p, q]
                    is_settled &= abs(change.real) + abs(change.imag) <= _SETTLED * (
                        abs(new.real) + abs(new.imag)
                    )
                    known[p, q] = new
            for p in range(size // 2):
                for place, value in enumerate((2 * reach[p], decay[p], gains[p])):
                    table[row, 1 + PER_RATE * p + 2 * place] = value.real
                    table[row, 2 + PER_RATE * p + 2 * place] = value.imag
        rows[cell] = row


@helper
def filter_cell(values: Reals, count: int, slot: int, first: int, last: int, numbers: Reals) -> None:
    """Turn the normals in row `slot` into integrals. The rows from `first` to `last` are the memories."""
    for lane in range(0, count, WIDTH):
        normal = load(values, slot, lane)
        integral, at = numbers[0] * normal, 1
        for row in range(first, last, 2):
            real = load(values, row, lane)
            integral += numbers[at] * real
            new = numbers[at + 2] * real + numbers[at + 4] * normal
            if numbers[at + 1]:  # or else the rate is real
                imag = load(values, row + 1, lane)
                integral -= numbers[at + 1] * imag
                new -= numbers[at + 3] * imag
                turned = numbers[at + 2] * imag + numbers[at + 3] * real
                store(values, row + 1, lane, turned + numbers[at + 5] * normal)
            store(values, row, lane, new)
            at += PER_RATE
        store(values, slot, lane, integral)


@kernel
def _filter_cells(values: Reals, table: Reals, rows: np.ndarray) -> None:
    for cell in range(len(rows)):
        filter_cell(values, values.shape[1], cell, len(rows), len(values), table[rows[cell]])


def filtered(filter: Filter, normals: Reals) -> Reals:
    cells, count = normals.shape
    values = empty_lanes(cells + filter.memories, count)
    values[:] = 0
    values[:cells, :count] = normals
    _filter_cells(values, filter.table, filter.rows)
    return values[:cells, :count]
