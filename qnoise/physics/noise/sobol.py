"""Scrambled Sobol points along the few directions in which noise matters most.

A path takes thousands of normals g, far more than Sobol points fill evenly. With orthonormal directions Q
and Sobol normals s, the path is built from g + Qᵀ(s − Qg) instead. Those are again independent standard
normals, so no process is biased, whatever Q is; the choice of Q decides only how much variance goes.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from qnoise.arrays import Indices, Reals
from qnoise.lanes.vectors import WIDTH, empty_lanes, kernel, load, store
from qnoise.physics.noise.streams import SCRAMBLINGS, Stream, to_unit_interval

if TYPE_CHECKING:
    from qnoise.physics.noise.base import Process

MODES = 32
"""The most directions of one source."""
COORDINATES = 256
"""The most directions of all sources together, unless that leaves a source none."""
PROBED_DRAWS = 8192
"""Probing a process takes time quadratic in its draws. With more, they are taken to be in time order."""
PROBES_AT_ONCE = 256


def stratify(
    tables: Sequence[Reals],
    stream: Stream,
    processes: Sequence["Process"],
    grid: Reals,
    first: int,
    count: int,
) -> None:
    """Put Sobol points into each process's padded table of normals, in place."""
    modes = min(max(COORDINATES // stream.sources, 1), MODES)
    points = np.zeros((modes * stream.sources, tables[0].shape[1]))
    for scrambling in range(first // stream.group, (first + count - 1) // stream.group + 1):
        start = scrambling * stream.group
        low, high = max(first, start), min(first + count, start + stream.group)
        scrambled = _scrambled(stream, scrambling, len(points))
        points[:, low - first : high - first] = scrambled[:, low - start : high - start]
    rotations = _rotations(tuple(processes), np.asarray(grid, float).tobytes(), stream.frequencies, modes)
    for source, (normals, (project, lift)) in enumerate(zip(tables, rotations, strict=True)):
        change = empty_lanes(len(project), count)
        # Sources take coordinates in turn, so that each gets some of the early, most even ones.
        change[:] = points[source :: stream.sources][: len(change)]
        _add_product(change, project, normals)
        _add_product(normals, lift, change)


@kernel
def _add_product(total: Reals, matrix: Reals, table: Reals) -> None:
    """total += matrix @ table. BLAS would round a trajectory differently in chunks of different sizes."""
    last = len(total) - 1
    for column in range(0, total.shape[1], WIDTH):
        # Four rows at once hide the latency of the additions. At the end, the last row may be done twice.
        for i in range(0, len(total), 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a, b = load(total, i, column), load(total, j, column)
            c, d = load(total, k, column), load(total, m, column)
            for inner in range(len(table)):
                value = load(table, inner, column)
                a, b = a + matrix[i, inner] * value, b + matrix[j, inner] * value
                c, d = c + matrix[k, inner] * value, d + matrix[m, inner] * value
            for row, sums in (i, a), (j, b), (k, c), (m, d):
                store(total, row, column, sums)


@lru_cache(maxsize=32)
def _scrambled(stream: Stream, scrambling: int, coordinates: int) -> Reals:
    """Sobol points under Owen's nested scrambling, as normals with shape (coordinates, group).

    SciPy's own scrambling is linear. Its errors have heavy tails, which spoil error bars from few repeats.
    """
    bits = np.random.PCG64(stream.branch(SCRAMBLINGS, scrambling))
    shuffled = np.zeros((coordinates, 1), dtype=np.intp)
    while shuffled.shape[1] < stream.group:
        # The two halves of every interval change places, or not, by a coin of their own.
        left = 2 * shuffled + (bits.random_raw(shuffled.shape) >> np.uint64(63)).astype(np.intp)
        shuffled = np.stack([left, left ^ 1], axis=-1).reshape(coordinates, -1)
    cells = np.take_along_axis(shuffled, _cells(coordinates, stream.group), axis=1)
    points = (cells + to_unit_interval(bits.random_raw(cells.shape))) / stream.group
    return ndtri(np.minimum(points, np.nextafter(1.0, 0.0)))


@lru_cache(maxsize=4)
def _cells(coordinates: int, group: int) -> Indices:
    """Which of `group` equal intervals holds each unscrambled point."""
    points = qmc.Sobol(min(coordinates, qmc.Sobol.MAXDIM), scramble=False).random(group)
    return np.resize((points.T * group).astype(np.intp), (coordinates, group))


@lru_cache(maxsize=4)
def _rotations(
    processes: tuple["Process", ...], grid: bytes, frequencies: tuple[float, ...], modes: int
) -> list[tuple[Reals, Reals]]:
    """−Q and Qᵀ of each process."""
    found = {
        process: _directions(process, np.frombuffer(grid), frequencies, modes) for process in set(processes)
    }
    pairs = {process: (-rows, rows.T.copy()) for process, rows in found.items()}
    return [pairs[process] for process in processes]


def _directions(process: "Process", grid: Reals, frequencies: tuple[float, ...], modes: int) -> Reals:
    """Orthonormal rows: the combinations of draws that make up the noise's leading Fourier modes."""
    draws = process.draws(grid)
    if draws == 0 or len(grid) < 2:
        return np.empty((0, draws))
    if not process.gaussian:  # Its modes are not linear in the draws.
        return np.eye(min(modes, draws), draws)
    if draws > PROBED_DRAWS:
        return _orthonormal(_waves(np.linspace(grid[0], grid[-1], draws + 1), frequencies, modes))
    waves = _waves(grid, frequencies, modes)
    responses = []
    for start in range(0, draws, PROBES_AT_ONCE):
        probes = np.eye(draws, min(PROBES_AT_ONCE, draws - start), -start)
        responses.append(waves @ (process.integrals(grid, probes) - process.integrals(grid, -probes)))
    return _orthonormal(np.hstack(responses))


def _waves(grid: Reals, frequencies: tuple[float, ...], modes: int) -> Reals:
    """The cosine modes of the time span, nearest the frequencies and zero first, on each cell."""
    span, cells = grid[-1] - grid[0], len(grid) - 1
    harmonics = np.arange(cells)
    centres = np.array([*frequencies, 0.0]) * span / np.pi
    distance = np.abs(harmonics[:, None] - centres).min(axis=1)
    nearest = np.argsort(distance, kind="stable")[:modes]
    return np.cos(np.pi * np.outer(nearest, ((grid[:-1] + grid[1:]) / 2 - grid[0]) / span))


def _orthonormal(rows: Reals) -> Reals:
    """Gram-Schmidt. Unlike QR, it drops a dependent row, whose direction rounding alone would decide."""
    basis = np.empty((0, rows.shape[1]))
    negligible = 1e-6 * np.linalg.norm(rows, axis=1).max()
    for row in rows:
        for _ in range(2):
            row = row - (basis @ row) @ basis
        if (length := np.linalg.norm(row)) > negligible:
            basis = np.vstack([basis, row / length])
    return basis
