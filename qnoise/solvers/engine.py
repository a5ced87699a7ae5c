"""A solver as the runner sees it."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from qnoise.arrays import Complexes, Reals
from qnoise.errors import InputError, RunError
from qnoise.ir.program import Bias
from qnoise.model import Model
from qnoise.physics.noise.paths import PathSampler
from qnoise.physics.noise.streams import INITIAL_STATE, Stream
from qnoise.simulators.sample import Sample
from qnoise.solvers.equation import VALUES, Equation, Integrator, Reading, draw_paths, read_states

_CHUNK_NUMBERS = 2**25
_MOST_NUMBERS = 2**28


@dataclass(frozen=True, eq=False)
class SolverPlan:
    """All that was chosen for a solver, as a Program holds it for circuits."""

    model: Model
    """In the frame that is integrated."""
    scheme: str
    grid: Reals
    bias: Bias
    notes: tuple[str, ...]


class Solver:
    """An Engine and a StateSource, which integrates an equation on a grid."""

    def __init__(self, equation: Equation, stream: Stream, plan: SolverPlan) -> None:
        self.plan, grid = plan, plan.grid
        self.scheme, self.grid, self.bias = plan.scheme, grid, plan.bias
        self.step = float(np.diff(grid).max(initial=0))
        self.is_random = equation.is_random
        self._equation = equation
        self._sampler = PathSampler(equation.processes, grid, stream)
        self._integrator = Integrator(equation, grid)
        self.chunk = chunk_size(equation, self._sampler)
        self.basis = equation.system.basis
        self.holds_matrices = equation.size != equation.system.dimension

    def sample(self, first: int, count: int, threads: int) -> Sample:
        readings = self._readings(first, count, None)
        return Sample(readings.pop(VALUES), averages=readings)

    def states(self, first: int, count: int, threads: int) -> Complexes:
        states = self._readings(first, count, read_states)[VALUES]
        size = len(self.basis)
        return states.reshape(-1, size, size, count).swapaxes(1, 2) if self.holds_matrices else states

    def _readings(self, first: int, count: int, read: Reading | None) -> dict[str, np.ndarray]:
        # The products are small: a second BLAS thread gains little, and on a busy machine costs tenfold.
        with threadpool_limits(1):
            states = initial_states(self._equation, self._sampler.stream, first, count)
            paths = draw_paths(self._equation, self._sampler, first, count)
            readings = self._integrator.run(states, paths, read)
        if not all(np.isfinite(reading).all() for reading in readings.values()):
            raise RunError(f"the {self.scheme} scheme diverged at the step {self.step:g}; use a shorter one")
        return readings


def initial_states(equation: Equation, stream: Stream, first: int, count: int) -> Complexes:
    return equation.start(stream.uniforms(INITIAL_STATE, first, count))


def chunk_size(equation: Equation, sampler: PathSampler) -> int:
    """A power of two that keeps the states in the cache, and the noise and readings in memory."""
    noise = np.zeros((len(equation.processes), 1)) if equation.needs_values else None
    readings = equation.read(equation.start(np.zeros(1)), noise)
    numbers = len(equation.system.model.times) * sum(reading.nbytes // 4 for reading in readings.values())
    numbers += sampler.draws + (3 + 2 * len(equation.processes)) * len(sampler.grid)
    if numbers > _MOST_NUMBERS:
        raise InputError(
            f"one trajectory would take {8e-9 * numbers:.1f} GB, and the limit is "
            f"{8e-9 * _MOST_NUMBERS:.1f}; use a longer step, a larger tolerance or fewer output times"
        )
    fits = min(2048, _CHUNK_NUMBERS // numbers, max(2**15 // equation.size, min(16, 2**20 // equation.size)))
    return 2 ** (max(1, fits).bit_length() - 1)
