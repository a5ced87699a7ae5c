"""A circuit while it is being designed: blocks that know which stretch of noise they take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Indices, Reals
from qnoise.compiler.gates import Block, Gate, Readout
from qnoise.noise.processes import Process


@dataclass(frozen=True, eq=False)
class Coupling:
    """A sampled block. Entry e adds weights[e] · ∫Z dt of source sources[e] to column columns[e]."""

    block: Block
    columns: Indices
    sources: Indices
    weights: Reals
    flips: tuple[int, ...] = ()
    """Columns that are rounded to 0 or π so that the mean stays the same."""

    @classmethod
    def of(
        cls, gates: Sequence[Gate], rows: Sequence[Mapping[int, float]], flips: tuple[int, ...] = ()
    ) -> "Coupling":
        """`rows[column][source]` is a weight."""
        entries = [(column, *entry) for column, row in enumerate(rows) for entry in row.items()]
        columns, sources, weights = map(np.array, zip(*entries, strict=True))
        return cls(Block(tuple(gates)), columns, sources, weights.astype(float), flips)


class Window(NamedTuple):
    """scale · ∫Z dt from start to stop."""

    start: float
    stop: float
    scale: float = 1.0


class Stage(NamedTuple):
    block: Block
    coupling: Coupling | None = None
    windows: tuple[Window, ...] = ()

    def loadings(self, processes: Sequence[Process]) -> Reals:
        """L with angles = L · standard normals, as if the windows were independent."""
        assert self.coupling is not None
        coupling = self.coupling
        used, position = np.unique(coupling.sources, return_inverse=True)
        variances = [
            sum(
                processes[source].phase_variance(stop - start) * scale**2
                for start, stop, scale in self.windows
            )
            for source in used
        ]
        matrix = np.zeros((coupling.block.columns, len(used)))
        matrix[coupling.columns, position] = coupling.weights
        return matrix * np.sqrt(variances)


@dataclass(frozen=True)
class Draft:
    """A track before its sampled gates have columns in the angle table."""

    stages: tuple[Stage, ...]
    readouts: tuple[Readout, ...]
    grid: Reals
    """The step boundaries."""

    def rewritten(self, stages: Sequence[Stage]) -> "Draft":
        """Other stages for a draft that is read only at its end."""
        (readout,) = self.readouts
        kept = tuple(stage for stage in stages if stage.block.gates)
        return Draft(kept, (Readout(readout.time, len(kept)),), self.grid)


def flip_probability(variance: Reals) -> Reals:
    """A Gaussian rotation about P averages to the same channel as P applied with this probability."""
    return -np.expm1(-variance / 2) / 2
