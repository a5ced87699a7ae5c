"""All the randomness of a run, as a function of its seed and a trajectory's number.

This is a lasting format: a stored seed must give the same trajectories in every later release.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from qnoise.arrays import Reals
from qnoise.physics.noise.base import Process

# Each use of the seed has a branch of its own, so that none repeats another's numbers.
NORMALS, UNIFORMS, GENERATORS, SCRAMBLINGS, OUTCOMES, JUMPS = range(6)
# Purposes of uniforms and generators. A new one takes the next number.
INITIAL_STATE, SHOTS = range(2)
PURPOSES = 1000


@dataclass(frozen=True)
class Stream:
    seed: int
    sampling: str = "random"
    """"random" or "sobol"."""
    group: int = 1
    """Points per scrambling, a power of two. Trajectory k is point k % group of scrambling k // group."""
    frequencies: tuple[float, ...] = ()
    """Where, besides zero, the system responds to noise. Sobol points go to the modes nearest these."""
    sources: int = 1
    """How many leading sources share the Sobol points. Any others are drawn at random."""
    repeat: int = 0
    """Circuits that share a trajectory's noise but need shots of their own differ in this."""

    def normals(self, processes: Sequence[Process], grid: Reals, first: int, count: int) -> list[Reals]:
        """For each process in turn, its independent standard normals, with shape (draws, count)."""
        table = next(self.tables(processes, grid, first, count, count))
        return [table[start:end, :count] for start, end in pairwise(_boundaries(processes, grid))]

    def tables(
        self, processes: Sequence[Process], grid: Reals, first: int, count: int, batch: int
    ) -> Iterator[Reals]:
        """The same normals in batches: one process below the other, padded on the right to whole vectors.

        Each table overwrites the one before it.
        """
        from qnoise.lanes.vectors import empty_lanes
        from qnoise.physics.noise.philox import DRAWS_PER_BLOCK, fill_normals

        rows = _boundaries(processes, grid)
        ends, key = np.array(rows[1:], dtype=np.intp), self.key(NORMALS)
        stratified = processes[: self.sources] if self.sampling == "sobol" else ()
        for start in range(first, first + count, batch):
            size = min(batch, first + count - start)
            if start == first or size < batch:
                table = empty_lanes(rows[-1] + DRAWS_PER_BLOCK - 1, size)
            fill_normals(table, ends, key, start)
            if stratified:
                from qnoise.physics.noise.sobol import stratify

                stratify(np.split(table, ends)[: len(stratified)], self, stratified, grid, start, size)
            yield table[: rows[-1]]

    def uniforms(self, purpose: int, first: int, count: int) -> Reals:
        """One number in (0, 1) per trajectory."""
        bits = np.random.PCG64(self.branch(UNIFORMS, purpose))
        bits.advance(int(first))
        return to_unit_interval(bits.random_raw(count))

    def generator(self, purpose: int, trajectory: int) -> np.random.Generator:
        """A generator of one trajectory's own."""
        return np.random.Generator(
            np.random.PCG64(self.branch(GENERATORS, purpose + PURPOSES * self.repeat, trajectory))
        )

    def generators(self, purpose: int, first: int, count: int) -> np.ndarray:
        """Those of consecutive trajectories, in the form that kernels take."""
        from qnoise.physics.noise.binomial import generators

        return generators(self.branch(GENERATORS, purpose + PURPOSES * self.repeat), first, count)

    def branch(self, *path: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=path)

    def key(self, branch: int) -> tuple[int, ...]:
        """For the counter-based generator."""
        return tuple(self.branch(branch).generate_state(2).tolist())


def _boundaries(processes: Sequence[Process], grid: Reals) -> list[int]:
    return list(accumulate((process.draws(grid) for process in processes), initial=0))


def to_unit_interval(words: np.ndarray) -> Reals:
    """Uniform numbers that are never 0 or 1. NumPy keeps raw words the same for ever, but not its methods."""
    return ((words >> np.uint64(12)) + 0.5) * 2.0**-52


def chosen_members(weights: Reals, uniforms: Reals) -> np.ndarray:
    """The member of a mixture that each uniform number picks."""
    return np.searchsorted(np.cumsum(weights)[:-1], uniforms)
