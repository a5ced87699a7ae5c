"""A circuit is a sequence of layers. A layer is one use of a block, on one stretch of the noise."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Indices, Reals
from qnoise.ir.gates import Block, Gate
from qnoise.physics.noise.base import Process


@dataclass(frozen=True, eq=False)
class NoiseCoupling:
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
    ) -> "NoiseCoupling":
        """`rows[column][source]` is a weight."""
        entries = [(column, *entry) for column, row in enumerate(rows) for entry in row.items()]
        columns, sources, weights = map(np.array, zip(*entries, strict=True))
        return cls(Block(tuple(gates)), columns, sources, weights.astype(float), flips)


class TimeWindow(NamedTuple):
    """scale · ∫Z dt from start to stop."""

    start: float
    stop: float
    scale: float = 1.0


class Layer(NamedTuple):
    """One use of a block. A product formula says which noise it takes; assembly turns that into an offset."""

    block: Block
    offset: int = 0
    """The block's first column in the angle table."""
    coupling: NoiseCoupling | None = None
    windows: tuple[TimeWindow, ...] = ()

    def gates(self) -> Iterator[Gate]:
        """The block's gates, with columns counted from the start of the angle table."""
        for gate in self.block.gates:
            yield gate if gate.column is None else gate._replace(column=gate.column + self.offset)

    def loadings(self, processes: Sequence[Process]) -> Reals:
        """L with angles = L · standard normals, as if the windows were independent."""
        assert self.coupling is not None
        coupling = self.coupling
        used, position = np.unique(coupling.sources, return_inverse=True)
        variances = [
            sum(
                processes[source].variance_between(start, stop) * scale**2
                for start, stop, scale in self.windows
            )
            for source in used
        ]
        matrix = np.zeros((coupling.block.columns, len(used)))
        matrix[coupling.columns, position] = coupling.weights
        return matrix * np.sqrt(variances)


@dataclass(frozen=True)
class Preparation:
    """The initial state: a bit string, and then a block whose angles each member of a mixture sets."""

    occupied: tuple[int, ...]
    block: Block
    angles: Reals
    """Shape (members, the block's columns)."""


class Readout(NamedTuple):
    time: int
    """Index of the output time."""
    position: int
    """How many layers come before it."""


@dataclass(frozen=True, eq=False)
class Circuit:
    """One pass from the initial bit string, read at one or more output times."""

    layers: tuple[Layer, ...]
    readouts: tuple[Readout, ...]
    grid: Reals
    """The step boundaries."""

    def segments(self) -> Iterator[tuple[tuple[Layer, ...], int]]:
        """The layers that lead from each readout to the next, and the time read after them."""
        done = 0
        for time, position in self.readouts:
            yield self.layers[done:position], time
            done = position

    def rewritten(self, layers: Sequence[Layer]) -> "Circuit":
        """Other layers for a circuit that is read only at its end."""
        (readout,) = self.readouts
        kept = tuple(layer for layer in layers if layer.block.gates)
        return Circuit(kept, (Readout(readout.time, len(kept)),), self.grid)


def flip_probability(variance: Reals) -> Reals:
    """A Gaussian rotation about P averages to the same channel as P applied with this probability."""
    return -np.expm1(-variance / 2) / 2
