"""The noise that a run's trajectories feel."""

from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.model import Model
from qnoise.physics.noise.paths import PathSampler
from qnoise.physics.noise.streams import Stream

MOST_VALUES = 10**8

_VALUES_AT_ONCE = 2**22


class NoisePaths(NamedTuple):
    times: Reals
    """The ends of the cells on which the noise is drawn. Every output time is one of them."""
    integrals: Reals
    """∫Z dt over each cell, with shape (trajectories, channels, cells). For white noise, √rate ΔW."""
    values: Reals
    """Z at `times`, with shape (trajectories, channels, times). NaN where Z has a white part."""


def draw_paths(model: Model, stream: Stream, grid: Reals, total: int) -> NoisePaths:
    sampler = PathSampler([channel.process for channel in model.channels], grid, stream)
    size = max(len(model.channels), 1) * len(grid)
    if total * size > MOST_VALUES:
        raise InputError(
            f"{total:,} paths of {size:,} values exceed the limit of {MOST_VALUES:,} values. "
            "Ask for fewer trajectories or a longer step."
        )
    integrals = np.empty((total, len(model.channels), len(grid) - 1))
    values = np.full((total, len(model.channels), len(grid)), np.nan)
    chunk = max(_VALUES_AT_ONCE // max(size, sampler.draws), 1)
    for first in range(0, total, chunk):
        rows = slice(first, min(first + chunk, total))
        for channel, (process, normals) in enumerate(sampler.inputs(first, rows.stop - first)):
            integrals[rows, channel] = process.integrals(grid, normals).T
            if process.has_values:
                values[rows, channel] = process.values(grid, normals).T
    return NoisePaths(grid, integrals, values)
