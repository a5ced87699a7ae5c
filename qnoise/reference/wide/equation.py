"""The equation of a model's mean state, split into maps on single qubits and bonds."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from itertools import groupby, pairwise
from math import ceil

import numpy as np
from scipy.linalg import expm

from qnoise.arrays import Reals
from qnoise.model import Model, Operator, PauliSum
from qnoise.model.capabilities import objection
from qnoise.model.model import time_functions
from qnoise.physics.amplitude import pulse_edges
from qnoise.physics.grid import elapsed
from qnoise.physics.noise.modulation import peak_rate
from qnoise.physics.operators import eigenvalue_range
from qnoise.reference.wide.graph import Bond, has_loops, matchings
from qnoise.reference.wide.maps import (
    LocalMap,
    MapSequence,
    OutOfReach,
    TooMuchWork,
    dissipator,
    hamiltonian_generator,
    local_support,
    matrix_on,
)
from qnoise.reference.wide.memory import MAX_MOMENTS, Memory, moments_needed

Generators = dict[tuple[int, ...], Reals]

# The shares of a step, for passes through the parts that go forwards and backwards in turn. The first is of
# fourth order (Blanes and Moan, J. Comput. Appl. Math. 142, 313). The second is of second order with a small
# constant (McLachlan, SIAM J. Sci. Comput. 16, 151), and a third of the work where output times are close.
_FOURTH = np.array([0.0792036964311957, 0.1303114101821663, 0.2228614958676077, -0.3667132690474257])
_FOURTH = np.append(_FOURTH, [0.3246481886897062, 0.1096884778767498])
_SECOND = np.array([0.1931833275037836, 0.3068166724962164])
# Second order serves for steps this many times shorter than was asked for.
SHORT_STEP = 5
DRIVE_SAMPLES = 2**16
MAX_STEPS = 20_000


class Part:
    """Generators on separate qubits, and what to multiply them by for a stretch of time."""

    def __init__(self, generators: Generators, argument: Callable[[float, float], float]) -> None:
        self.generators, self.argument = generators, argument
        self.maps = lru_cache(maxsize=16)(self._maps)

    def _maps(self, argument: float) -> list[LocalMap]:
        return [LocalMap(qubits, expm(argument * matrix)) for qubits, matrix in self.generators.items()]


class LocalEquation:
    def __init__(
        self, model: Model, extra_moments: int = 0, mirrored: bool = False, substeps: int = 1
    ) -> None:
        """Coloured noise gets `extra_moments` more than it needs. `mirrored` reverses the parts.

        Each step is cut into `substeps`.
        """
        if reason := objection("tensor-network", model):
            raise OutOfReach(f"it {reason}")
        self.model, self._mirrored, self._substeps = model, mirrored, substeps
        self._extra_moments = extra_moments
        self.memories = _memories(model, extra_moments)
        self._static = self._constant_part(self.memories)
        # Higher moments are fast but nearly empty, so they do not set the step.
        lowest = {
            q: Memory(each.processes, dict.fromkeys(each.moments, 2)) for q, each in self.memories.items()
        }
        self._static_frequency = _frequency(self._constant_part(lowest) if lowest else self._static)
        self._driven = [_hamiltonian(drive.operator) for drive in model.drives]
        self._pulses: dict[float, list[LocalMap]] = defaultdict(list)
        for pulse in model.pulses:
            self._pulses[pulse.time] += _pulse(pulse.operator, pulse.angle)

    @cached_property
    def bonds(self) -> set[Bond]:
        pulsed = [local.qubits for maps in self._pulses.values() for local in maps]
        supports = [*self._static, *(qubits for generators in self._driven for qubits in generators), *pulsed]
        return {(qubits[0], qubits[1]) for qubits in supports if len(qubits) == 2}

    @cached_property
    def has_loops(self) -> bool:
        return has_loops(self.model.qubits or 0, self.bonds)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the equation is constant, and the same on every qubit and on every bond."""
        sizes = Counter(map(len, self._static))
        kinds = {(len(qubits), (matrix + 0.0).tobytes()) for qubits, matrix in self._static.items()}
        is_constant = not (self.model.pulses or self.model.drives)
        return is_constant and len(kinds) == len(sizes) and sizes[1] in (0, self.model.qubits)

    @cached_property
    def pulse_uses(self) -> Counter[tuple[int, ...]]:
        """How many maps each qubit and bond gets from the pulses."""
        return Counter(local.qubits for mark in self._marks for local in self._pulses.get(mark, ()))

    @cached_property
    def frequency(self) -> float:
        """Of the fastest qubit, with every drive at its peak."""
        peaks = [np.abs(drive.amplitude(self._clock[0])).max() for drive in self.model.drives]
        return self._static_frequency + float(np.dot(peaks, list(map(_frequency, self._driven))))

    def segments(self, radians: float) -> Iterator[MapSequence]:
        """What leads to each output time, in steps over which the fastest qubit turns by `radians`."""
        done = -np.inf
        for time in self.model.times:
            yield self._segment(self._marks[(done <= self._marks) & (self._marks <= time)], done, radians)
            done = time

    def step_error(self, radians: float) -> float:
        """About what such steps leave in a Pauli string. The constants are those of a Heisenberg chain."""
        turned = np.diff(np.interp(self._marks, *self._clock))
        each = turned / np.maximum(np.ceil(turned / radians), 1) / self._substeps
        return float(np.where(SHORT_STEP * turned <= radians, 2e-3 * each**2, 1e-5 * each**4).max(initial=0))

    @property
    def total_radians(self) -> float:
        """By which the fastest qubit turns in the whole span."""
        return float(self._clock[1][-1])

    def halved(self) -> "LocalEquation":
        """The same with each step cut in two. A smaller angle may leave close output times one step apart."""
        return LocalEquation(self.model, self._extra_moments, self._mirrored, 2 * self._substeps)

    def samples(self) -> Iterator[LocalMap]:
        """A map of every kind that the segments hold, those on bonds first."""
        for part in self._parts:
            yield from part.maps(1 / (_frequency(part.generators) or 1))
        for maps in self._pulses.values():
            yield from maps

    def uses(self, radians: float) -> dict[tuple[int, ...], int]:
        """How many maps each qubit and bond gets in all."""
        uses = self.pulse_uses.copy()
        turns: dict[Part, int] = defaultdict(int)
        for ends in pairwise(self._marks):
            for part, _, _ in self._turns(*ends, radians):
                turns[part] += 1
        for part, number in turns.items():
            for qubits in part.generators:
                uses[qubits] += number
        return uses

    def _segment(self, marks: Reals, done: float, radians: float) -> Iterator[LocalMap]:
        if marks[0] > done:
            yield from self._pulses.get(marks[0], ())
        for start, stop in pairwise(marks):
            for part, early, late in self._turns(start, stop, radians):
                yield from part.maps(part.argument(early, late))
            yield from self._pulses.get(stop, ())

    def _turns(self, start: float, stop: float, radians: float) -> Iterator[tuple[Part, float, float]]:
        times, turned = self._clock
        if turned[-1] > MAX_STEPS * radians:
            raise TooMuchWork("it is too fast for its time span")
        first, last = np.interp([start, stop], times, turned)
        half = _SECOND if SHORT_STEP * (last - first) <= radians else _FOURTH
        shares = np.cumsum([0, *half, *half[::-1]])[:-1]
        steps = ceil((last - first) / radians) * self._substeps
        grid = np.interp(np.linspace(first, last, steps + 1), turned, times)
        nodes = [*(grid[:-1, None] + np.diff(grid)[:, None] * shares).ravel(), stop]
        turns = (
            (part, *ends)
            for number, ends in enumerate(pairwise(nodes))
            for part in self._parts[:: -1 if number % 2 else 1]
        )
        for part, run in groupby(turns, key=lambda turn: turn[0]):
            merged = list(run)
            yield part, merged[0][1], merged[-1][2]

    @cached_property
    def _parts(self) -> list[Part]:
        """Those on bonds are dear, so two of them stand at the ends, where their turns merge."""
        arguments = [elapsed, *(drive.amplitude.integral for drive in self.model.drives)]
        on_qubits, on_bonds = [], []
        for generators, argument in zip([self._static, *self._driven], arguments, strict=True):
            on_qubits.append(Part({key: each for key, each in generators.items() if len(key) == 1}, argument))
            on_bonds += [Part(matching, argument) for matching in _matchings(generators)]
        parts = [part for part in [*on_bonds[:1], *on_qubits, *on_bonds[1:]] if part.generators]
        return parts[::-1] if self._mirrored else parts

    @cached_property
    def _marks(self) -> Reals:
        marks = self.model.marks
        return np.union1d(marks, pulse_edges(time_functions(self.model), marks[0], marks[-1]))

    @cached_property
    def _clock(self) -> tuple[Reals, Reals]:
        """Times, and the radians passed by then: of the fastest qubit, and of the drives' shapes."""
        model = self.model
        times = np.linspace(model.start, model.times[-1], DRIVE_SAMPLES if model.drives else 2)
        gaps = np.diff(times) * (self._static_frequency + 1e-3 / (np.ptp(times) or 1))
        for drive, generators in zip(model.drives, self._driven, strict=True):
            amplitude = drive.amplitude(times)
            if peak := np.abs(amplitude).max():
                gaps += np.abs(amplitude[1:]) * np.diff(times) * _frequency(generators)
                gaps += np.pi * np.abs(np.diff(amplitude)) / peak
        return times, np.append(0, np.cumsum(gaps))

    def _constant_part(self, memories: Mapping[int, Memory]) -> Generators:
        model, generators = self.model, _hamiltonian(self.model.hamiltonian)
        white = [(channel.operator, channel.process.white_rate) for channel in model.channels]
        for operator, rate in [*white, *((jump.operator, peak_rate(jump)) for jump in model.jumps)]:
            if rate and (qubits := local_support(operator, "a noise or jump")):
                generators[qubits] = generators.get(qubits, 0) + rate * dissipator(
                    matrix_on(operator, qubits)
                )
        for qubit, memory in memories.items():
            total: np.ndarray = np.kron(np.eye(memory.size), generators.get((qubit,), np.zeros((4, 4))))
            for source in memory.moments:
                operator = model.channels[source].operator
                total += memory.generator(source, hamiltonian_generator(matrix_on(operator, (qubit,))))
            generators[qubit,] = total
        return generators


def _pieces(operator: Operator, what: str) -> dict[tuple[int, ...], PauliSum]:
    assert isinstance(operator, PauliSum)
    terms: dict[tuple[int, ...], dict] = defaultdict(dict)
    for string, value in operator.terms.items():
        if string:
            terms[local_support(PauliSum({string: value}), what)][string] = value
    return {qubits: PauliSum(terms[qubits]) for qubits in sorted(terms)}


def _hamiltonian(operator: Operator) -> Generators:
    return {
        key: hamiltonian_generator(matrix_on(piece, key))
        for key, piece in _pieces(operator, "a term").items()
    }


def _pulse(operator: Operator, angle: float) -> list[LocalMap]:
    assert isinstance(operator, PauliSum)
    local = 0 < len(operator.support) <= 2
    pieces = {operator.support: operator} if local else _pieces(operator, "a pulse")
    for first, piece in pieces.items():
        if any(
            piece.commutator(pieces[other]).terms for other in pieces if other > first and {*other} & {*first}
        ):
            raise OutOfReach("the terms of a pulse do not commute")
    return [
        LocalMap(key, expm(angle / 2 * hamiltonian_generator(matrix_on(piece, key))))
        for key, piece in pieces.items()
    ]


def _memories(model: Model, extra_moments: int) -> dict[int, Memory]:
    memories: dict[int, Memory] = defaultdict(lambda: Memory({}, {}))
    span = float(model.times[-1] - model.start)
    for source, channel in enumerate(model.channels):
        qubits = local_support(channel.operator, "a noise")
        if channel.process.is_white or not qubits:
            continue
        if len(qubits) > 1:
            raise OutOfReach(f"its {channel.process.kind} noise acts on two qubits at once")
        gap = eigenvalue_range(channel.operator)
        memory = memories[qubits[0]]
        memory.processes[source] = channel.process
        memory.moments[source] = moments_needed(channel.process, gap, span) + extra_moments
        if memory.size > MAX_MOMENTS:
            raise OutOfReach("too much coloured noise acts on one qubit")
    return dict(memories)


def _matchings(generators: Generators) -> Iterable[Generators]:
    """Those of the bonds, in sets that share no qubit."""
    bonds = ((key[0], key[1]) for key in generators if len(key) == 2)
    return [{bond: generators[bond] for bond in matching} for matching in matchings(bonds)]


def _frequency(generators: Mapping[tuple[int, ...], Reals]) -> float:
    """The most that the generators on any one qubit add up to."""
    totals: dict[int, float] = defaultdict(float)
    for qubits, matrix in generators.items():
        size = float(np.linalg.norm(matrix, 2))
        for qubit in qubits:
            totals[qubit] += size
    return max(totals.values(), default=0.0)
