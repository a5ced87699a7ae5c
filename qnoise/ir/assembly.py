"""Gives the sampled gates of circuits their columns in one angle table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from qnoise.arrays import Reals
from qnoise.ir.angles import AngleMap
from qnoise.ir.circuit import Circuit, Layer, NoiseCoupling, TimeWindow, flip_probability
from qnoise.ir.formula import Formula

# Ends of windows closer than this share of the whole span are the same instant.
SAME_INSTANT = 1e-13


def assemble(formula: Formula, circuits: Sequence[Circuit]) -> tuple[tuple[Circuit, ...], AngleMap]:
    """Layers that take the same noise share their columns, within a circuit and across circuits."""
    offsets: dict[tuple[NoiseCoupling, tuple[TimeWindow, ...]], int] = {}
    columns = formula.preparation.angles.shape[1]
    assembled = []
    for circuit in circuits:
        layers = []
        for block, _, coupling, windows in circuit.layers:
            if coupling is not None and (coupling, windows) not in offsets:
                offsets[coupling, windows] = columns
                columns += coupling.block.columns
            layers.append(Layer(block, 0 if coupling is None else offsets[coupling, windows]))
        assembled.append(replace(circuit, layers=tuple(layers)))

    model = formula.model
    ends = [end for _, windows in offsets for window in windows for end in (window.start, window.stop)]
    slack = SAME_INSTANT * (model.times[-1] - model.start)
    grid = np.unique([model.start, model.times[-1], *ends])
    grid = grid[np.diff(grid, prepend=-np.inf) > slack]
    matrix = _matrix(offsets, grid, slack, (columns, len(formula.processes) * (len(grid) - 1)))

    flips, thresholds = [], []
    for (coupling, windows), offset in offsets.items():
        if coupling.flips:
            loadings = Layer(coupling.block, 0, coupling, windows).loadings(formula.processes)
            variances = (loadings**2).sum(axis=1)[list(coupling.flips)]
            flips += [offset + column for column in coupling.flips]
            thresholds += list(-np.sqrt(variances) * ndtri(flip_probability(variances).clip(min=1e-300) / 2))
    angle_map = AngleMap(
        formula.processes, grid, matrix, np.array(flips, dtype=np.intp), np.array(thresholds), formula.mixture
    )
    return tuple(assembled), angle_map


def _matrix(
    offsets: dict[tuple[NoiseCoupling, tuple[TimeWindow, ...]], int],
    grid: Reals,
    slack: float,
    shape: tuple[int, int],
) -> csr_array:
    uses: dict[NoiseCoupling, list[tuple[float, ...]]] = {}
    for (coupling, windows), offset in offsets.items():
        uses.setdefault(coupling, []).extend((offset, *window) for window in windows)
    # Small indices, since a large lattice has an entry for each site and step.
    index = np.int32 if max(shape) < 2**31 else np.intp
    entries = [(np.empty(0), np.empty(0, index), np.empty(0, index))]
    for coupling, listed in uses.items():
        offset, start, stop, scale = np.array(listed).T
        first, last = np.searchsorted(grid, [start - slack, stop - slack])
        use = np.repeat(np.arange(len(listed)), last - first)
        cell = first[use] + np.arange(len(use)) - np.searchsorted(use, use)
        rows = offset.astype(np.intp)[use, None] + coupling.columns
        cells = cell[:, None] + coupling.sources * (len(grid) - 1)
        weights = scale[use, None] * coupling.weights
        entries.append((weights.ravel(), rows.ravel().astype(index), cells.ravel().astype(index)))
    weights, rows, cells = map(np.concatenate, zip(*entries, strict=True))
    matrix = csr_array((weights, (rows, cells)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
