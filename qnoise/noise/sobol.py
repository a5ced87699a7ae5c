"""Scrambled Sobol points along the few directions in which noise matters most.

A path takes thousands of normals g, far more than Sobol points fill evenly. With orthonormal directions Q
and Sobol normals s, the path is built from g + Qᵀ(s − Qg) instead. Those are again independent standard
normals, so no process is biased, whatever Q is; the choice of Q decides only how much variance goes.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from qnoise.arrays import Indices, Reals
from qnoise.lanes.vectors import WIDTH, empty_lanes, kernel, load, store
from qnoise.noise.streams import SCRAMBLINGS, Stream, to_unit_interval

if TYPE_CHECKING:
    from qnoise.noise.processes import Process

MODES = 32
"""The most directions of one source."""
COORDINATES = 256
"""The most directions of all sources together, unless that leaves a source none."""
PROBED_DRAWS = 8192
"""Probing a process takes time quadratic in its draws. With more, they are taken to be in time order."""
PROBES_AT_ONCE = 256


def stratify(
    normals: Reals, stream: Stream, source: int, process: "Process", grid: Reals, first: int, count: int
) -> None:
    """Put Sobol points into a table of lanes, in place."""
    modes = int(np.clip(COORDINATES // stream.sources, 1, MODES))
    directions = _directions(process, np.asarray(grid, float).tobytes(), stream.frequencies, modes)
    points = empty_lanes(len(directions), count)
    points[:, count:] = 0
    for scrambling in range(first // stream.group, (first + count - 1) // stream.group + 1):
        start = scrambling * stream.group
        low, high = max(first, start), min(first + count, start + stream.group)
        # Sources take coordinates in turn, so that each gets some of the early, most even ones.
        own = _scrambled(stream, scrambling, modes * stream.sources)[source :: stream.sources]
        points[:, low - first : high - first] = own[: len(directions), low - start : high - start]
    _replace_components(normals, directions, points)


@kernel
def _replace_components(normals: Reals, directions: Reals, points: Reals) -> None:
    modes, draws = directions.shape
    for column in range(0, normals.shape[1], WIDTH):
        for mode in range(modes):
            change = load(points, mode, column)
            for draw in range(draws):
                change -= directions[mode, draw] * load(normals, draw, column)
            store(points, mode, column, change)
        for draw in range(draws):
            value = load(normals, draw, column)
            for mode in range(modes):
                value += directions[mode, draw] * load(points, mode, column)
            store(normals, draw, column, value)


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


@lru_cache(maxsize=64)
def _directions(process: "Process", times: bytes, frequencies: tuple[float, ...], modes: int) -> Reals:
    """Orthonormal rows: the combinations of draws that make up the noise's leading Fourier modes."""
    grid = np.frombuffer(times)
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
