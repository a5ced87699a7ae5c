"""One way to turn a model into gates, for any step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from qnoise.arrays import Reals
from qnoise.compiler.angles import Mixture
from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.formulas import lie, strang
from qnoise.compiler.fragments import Fragment
from qnoise.compiler.gates import Basis, Block, Readout
from qnoise.compiler.space import Space
from qnoise.compiler.stages import Draft, Stage
from qnoise.compiler.synthesis.states import Preparation
from qnoise.noise.processes import Process


@dataclass(frozen=True, eq=False)
class Recipe:
    encoding: Encoding
    formula: str
    fragments: tuple[Fragment, ...]
    processes: tuple[Process, ...]
    """The model's, then any that the formula adds."""
    order: int
    """The bias falls as this power of the step."""
    repetitions: int = 1

    @property
    def preparation(self) -> Preparation:
        return self.encoding.preparation

    @property
    def bases(self) -> tuple[Basis, ...]:
        return self.encoding.bases

    @cached_property
    def mixture(self) -> Mixture | None:
        angles = self.preparation.angles
        return Mixture(self.encoding.model.initial.ensemble()[0], angles) if angles.size else None

    def space(self, draft: Draft) -> Space:
        blocks = {stage.block for stage in draft.stages} | {basis.rotation for basis in self.bases}
        return Space.reached(self.encoding.qubits, self.preparation.occupied, blocks)

    def reordered(self, fragments: Sequence[Fragment]) -> "Recipe":
        return replace(self, fragments=tuple(fragments))

    def draft(self, grid: Reals, times: Sequence[int]) -> Draft:
        """Follow a grid that holds the given output times and the pulses, and read at those times."""
        model = self.encoding.model
        read_at = {float(model.times[time]): time for time in times}
        marks = {grid[0], grid[-1], *read_at, *(time for time in self._pulses if time <= grid[-1])}
        ends = np.searchsorted(grid, sorted(marks)).tolist()
        stages = [Stage(self.preparation.block)] if self.preparation.block.gates else []
        readouts = []
        for first, last in pairwise([0, *ends]):
            nodes = grid[first : last + 1].tolist()
            stages += [stage for stage in self._steps(nodes) if stage.block.gates]
            stages += self._pulses.get(nodes[-1], [])
            if nodes[-1] in read_at:
                readouts.append(Readout(read_at[nodes[-1]], len(stages)))
        return Draft(tuple(stages), tuple(readouts), grid)

    def _steps(self, nodes: list[float]) -> Iterator[Stage]:
        if self.formula == "lie":
            return lie(self.fragments, nodes, self.repetitions)
        return strang(self.fragments, nodes)

    @cached_property
    def _pulses(self) -> dict[float, list[Stage]]:
        stages: dict[float, list[Stage]] = {}
        for pulse in self.encoding.model.pulses:
            gates = self.encoding.whole(pulse.operator)(pulse.angle / 2)
            stages.setdefault(pulse.time, []).append(Stage(Block(tuple(gates))))
        return stages
