"""A model and its settings, made ready to sample."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from qnoise.compiler import compile_model
from qnoise.compiler.optimization.selection import RoutedCost
from qnoise.errors import InputError, RunError
from qnoise.ir.program import Bias, Program
from qnoise.model import Model
from qnoise.physics import limits
from qnoise.physics.noise.streams import Stream
from qnoise.results.states import DENSITY, by_tomography, check_density, check_states, sums_density, witnesses
from qnoise.results.statistics import Statistics
from qnoise.results.tomography import measured_model
from qnoise.sampling.backends import (
    expected_trajectories,
    refuse_early,
    simulator,
    state_sources,
    with_best_backend,
)
from qnoise.sampling.stream import make_stream
from qnoise.settings import SOLVERS, Settings
from qnoise.simulators.sample import Engine, Repeated
from qnoise.simulators.states import StateReader, StateSource
from qnoise.stages import stage

if TYPE_CHECKING:
    from qnoise.sampling.plan import Plan
    from qnoise.solvers.engine import Solver


_VALUES_PER_CHUNK = 2**23
# A run stops, for Ctrl-C or at its target, only between chunks.
_LONGEST_CHUNK = 2**15
_LONGEST_CHUNK_WITH_SHOTS = 2**11
_VALUES_KEPT = 20_000_000
_VALUES_KEPT_UNASKED = 200_000
_UNNORMALISED = (
    "The states of the linear sse are not normalised: the squared norm of each is its weight in any average. "
    "With --nonlinear they are, and all have the same weight."
)


def open_stream(model: Model, settings: Settings) -> tuple[Stream, int]:
    """The run's random stream, and its trajectories rounded up to whole scramblings."""
    stream, _ = make_stream(model, settings.seed, settings.sampling, expected_trajectories(settings))
    if settings.sobol_points:
        stream = replace(stream, group=settings.sobol_points)
    return stream, -(-settings.planned // stream.group) * stream.group


def kept_trajectories(model: Model, settings: Settings) -> int:
    values = len(model.times) * len(model.observables)
    if settings.keep is None:
        most = min(10, _VALUES_KEPT_UNASKED // values)
        room = limits.HELD_AMPLITUDES // (len(model.times) * model.dimension)
        return max(min(most, room), 1) if settings.states else most
    if min(settings.keep, settings.planned) * values > _VALUES_KEPT:
        raise InputError(
            f"--keep is {settings.keep:,}, but at {values:,} values a trajectory a result holds at most "
            f"{_VALUES_KEPT // values:,}. Keep fewer, or ask for fewer times or observables."
        )
    return settings.keep


@dataclass(frozen=True)
class Batches:
    """The trajectories of a run, cut at places that depend on nothing but the run.

    Batches are merged in order, so the result is the same to the last bit whoever computed them.
    """

    engine: Engine
    chunk: int
    group: int
    keep: int
    total: int
    reader: StateReader | None = None

    @property
    def most_threads(self) -> int:
        """How many threads may use the engine at once. Zero if it holds the interpreter's lock."""
        if isinstance(self.engine, Repeated):
            return min(getattr(self.engine.engine, "most_threads", 0), 1)
        most = getattr(self.engine, "most_threads", 0)
        # Each thread would hold sums of density matrices of its own.
        return min(most, 1) if self.reader and self.reader.sums_density else most

    @property
    def size(self) -> int:
        return max(self.chunk // self.group, 1) * self.group

    def starts(self, first: int) -> range:
        return range(first, self.total, self.size)

    def compute(self, first: int, threads: int) -> Statistics:
        statistics = Statistics(self.group, max(self.keep - first, 0))
        stop = min(first + self.size, self.total)
        for start in range(first, stop, self.chunk):
            count = min(self.chunk, stop - start)
            sample = self.engine.sample(start, count, threads)
            if self.reader:
                states, density = self.reader.read(start, count, self.keep - start, threads)
                summed = {} if density is None else {DENSITY: density[..., None]}
                sample = replace(sample, states=states, averages={**sample.averages, **summed})
            statistics.add(sample)
        if not np.isfinite(statistics.moments.squares).all():
            raise RunError(f"One of trajectories {first} to {stop - 1} overflowed. Use a smaller --step.")
        return statistics


@dataclass(frozen=True)
class Experiment:
    model: Model
    settings: Settings
    batches: Batches
    bias: Bias | None
    program: Program | None
    solver: "Solver | None"
    has_superoperator: bool
    notes: tuple[str, ...]
    chose_native: bool = False
    """Whether it was for its speed that the native engine was taken, unasked."""

    @property
    def plan(self) -> "Plan":
        return self.solver.plan if self.solver else cast(Program, self.program)


def prepare(
    model: Model,
    settings: Settings,
    superoperator: Any = None,
    plan: "Plan | None" = None,
    *,
    open_backend: bool = False,
) -> Experiment:
    """Without a `plan`, the circuits or the grid are chosen here. So is an `open_backend`."""
    measured, is_summed = measured_model(model, by_tomography(model, settings)), sums_density(model, settings)
    keep = kept_trajectories(measured, settings)
    if settings.states:
        check_states(model, min(keep, settings.planned))
    if is_summed:
        check_density(model)
    reads_states = settings.states or is_summed
    refuse_early(model, settings)
    stream, total = open_stream(model, settings)
    settings = settings.with_scramblings_of(stream.group)
    program, solver = None, None
    if settings.method in SOLVERS:
        solver = solver_for(model, settings, stream, superoperator=superoperator, plan=plan)
        engine: Engine = solver
        sources: list[StateSource] = [solver]
        bias = solver.bias
    else:
        is_for_native = open_backend or settings.backend == "native"  # Baths do not leave the backend open.
        program = (
            plan if isinstance(plan, Program) else compile_for(model, settings, is_for_native=is_for_native)
        )
        with stage("Preparing the simulator"):
            if open_backend:
                settings = with_best_backend(model, program, settings)
            engine, bias = simulator(program, stream, settings), program.bias
            sources = state_sources(model, program, stream, settings) if reads_states else []
    notes = solver.plan.notes if solver else ()
    if settings.states and settings.method == "sse" and model.jumps and not settings.nonlinear:
        notes += (_UNNORMALISED,)
    reader = StateReader(sources, engine.is_random, settings.states, is_summed) if reads_states else None
    room = max(_VALUES_PER_CHUNK // (len(measured.times) * len(measured.observables)), 1)
    longest = min(
        _LONGEST_CHUNK_WITH_SHOTS if settings.shots else _LONGEST_CHUNK, 1 << (room.bit_length() - 1)
    )
    if not (engine.is_random or settings.shots):
        engine = Repeated(engine, longest)
    chunk = min(engine.chunk, longest)
    if reader and is_summed and reader.is_random:
        chunk = min(chunk, reader.chunk(len(model.times)))
    batches = Batches(engine, chunk, stream.group, keep, total, reader)
    chose_native = open_backend and settings.backend == "native" and not model.baths
    return Experiment(
        model, settings, batches, bias, program, solver, superoperator is not None, notes, chose_native
    )


@stage("Compiling")
def compile_for(
    model: Model, settings: Settings, routed_cost: RoutedCost | None = None, *, is_for_native: bool = False
) -> Program:
    program = compile_model(
        measured_model(model, by_tomography(model, settings)),
        **settings.compiler_options(),
        routed_cost=routed_cost,
        is_for_native=is_for_native,
        trajectories=expected_trajectories(settings),
        witnesses=witnesses(model, settings),
        holds_states=settings.states,
    )
    # Only a trajectory that takes one branch of each jump has a state vector.
    return replace(program, samples_jumps=True) if settings.states and program.has_resets else program


@stage("Preparing the solver")
def solver_for(model: Model, settings: Settings, stream: Stream, **options: Any) -> "Solver":
    from qnoise.solvers.methods import prepare_solver

    measured = measured_model(model, by_tomography(model, settings))
    options |= {**settings.solver_options(), "holds_states": settings.states}
    return prepare_solver(measured, stream, witnesses=witnesses(model, settings), **options)
