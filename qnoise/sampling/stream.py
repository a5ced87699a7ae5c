"""The random stream that suits a model and a number of trajectories."""

import numpy as np

from qnoise.errors import InputError
from qnoise.model import Model
from qnoise.physics.noise.streams import Stream

FEWEST_SCRAMBLINGS = 16
"""Error bars come from the scatter between scramblings, and fewer would make them too uncertain."""
LARGEST_GROUP = 1024
LARGEST_DIAGONALISED = 256
TRANSITIONS = 4


def make_stream(model: Model, seed: int, sampling: str, trajectories: int) -> tuple[Stream, int]:
    """The stream of a run, and its trajectories rounded up to whole scramblings."""
    if sampling == "random":
        return Stream(seed), trajectories
    if sampling != "sobol":
        raise InputError(f"sampling: found {sampling!r}. Use 'random' or 'sobol'.")
    group = LARGEST_GROUP
    while group > 1 and trajectories <= (FEWEST_SCRAMBLINGS - 1) * group:
        group //= 2
    sources = len(model.channels) + len(model.jumps)
    stream = Stream(seed, sampling, group, transition_frequencies(model), sources)
    return stream, -(-trajectories // group) * group


def transition_frequencies(model: Model) -> tuple[float, ...]:
    """The energy gaps of the Hamiltonian that noise bridges most strongly. None for a large system."""
    if model.dimension > LARGEST_DIAGONALISED:
        return ()
    energies, states = np.linalg.eigh(model.sparse(model.hamiltonian).toarray())
    coupling = np.zeros((model.dimension, model.dimension))
    for operator in [channel.operator for channel in model.channels] + [
        jump.operator for jump in model.jumps
    ]:
        matrix = model.sparse(operator)
        rows = np.flatnonzero(np.diff(matrix.indptr))
        coupling += np.abs(states[rows].conj().T @ (matrix @ states)[rows]) ** 2
    width = float(f"{np.ptp(energies):.6g}")
    if width == 0 or not coupling.any():
        return ()
    # Rounding merges degenerate gaps, and keeps the last digits of eigh from changing the stream.
    gaps, which = np.unique(np.round(np.abs(energies[:, None] - energies) / width, 4), return_inverse=True)
    strength = np.round(np.bincount(which.ravel(), coupling.ravel()) / coupling.sum(), 6)
    strongest = [i for i in np.argsort(-strength, kind="stable") if gaps[i] > 0 and strength[i] > 0]
    return tuple(float(gaps[i] * width) for i in strongest[:TRANSITIONS])
