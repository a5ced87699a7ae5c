"""Propagators of a wide model's mean state, in pairs of resolutions whose difference estimates the error.

`Quadratic` evolves the Majorana covariance matrix of a free-fermion chain, and `Truncated` a tensor network.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import Model, PauliString, PauliSum, ProductState
from qnoise.reference.wide.contraction import merge_tree
from qnoise.reference.wide.covariance import NOT_QUADRATIC, Covariance
from qnoise.reference.wide.equation import LocalEquation
from qnoise.reference.wide.graph import Graph
from qnoise.reference.wide.maps import LocalMap, MapSequence, OutOfReach, TooMuchWork, bloch_vectors
from qnoise.reference.wide.network import Network, letter_weight, update_work

# Each resolution is a bond dimension, and the angle by which the fastest qubit turns in one step of the
# model's equation. The pairings, like the timings in the `work` methods, are empirical guesses.
SIZES = ((12, 4.5), (16, 4.0), (24, 3.5), (32, 3.0), (48, 2.7), (64, 2.5), (96, 2.3), (128, 1.8), (192, 1.4))
QUADRATIC_RADIANS = 2.0
# The qubits within so many bonds of an observable are read too, as probes of its error.
PROBE_DISTANCE = 3
# The overhead of applying one map. The unit of work is about a nanosecond, as in the references' budgets.
CALL_WORK = 2e4


class WideState(Protocol):
    loss: float

    def apply(self, local: LocalMap) -> None: ...

    def means(self, strings: Iterable[PauliString]) -> list[float]: ...


def _strings(observables: Iterable[Mapping[PauliString, complex]]) -> list[PauliString]:
    return list({string: None for terms in observables for string in terms if string})


class MeanPropagator(ABC):
    def __init__(self, equation: LocalEquation, radians: float) -> None:
        self.equation, self.radians = equation, radians
        operators = equation.model.observables.values()
        self._observables = [each.terms for each in operators if isinstance(each, PauliSum)]
        self.strings = _strings(self._observables)
        self._probes: list[PauliString] = []
        self.sizes = np.array([sum(abs(each[key]) for key in each if key) or 1 for each in self._observables])
        """Each observable's Σ|c_P| over its strings P ≠ I, which bounds its distance from c_I."""

    @abstractmethod
    def start(self, bloch: Reals) -> WideState:
        """The product state with these Pauli coefficients, given with shape (qubits, 4)."""

    @abstractmethod
    def work(self, uses: Mapping[tuple[int, ...], int]) -> float:
        """The estimated work of applying the given number of maps to each qubit and bond."""

    def values(self, bloch: Reals, segments: Iterable[MapSequence]) -> Reals:
        """The model's observables after each segment."""
        return self._combined(self._read(bloch, segments, self.strings)[0])

    @property
    def solution(self) -> Reals:
        """The model's own curves, with shape (times, observables)."""
        return self._combined(self.string_curves)

    @property
    def string_curves(self) -> Reals:
        return self._curves[0][:, : len(self.strings)]

    @property
    def probe_curves(self) -> Reals:
        return self._curves[0][:, len(self.strings) :]

    @property
    def losses(self) -> Reals:
        """The share of the squared norm that truncation has discarded by each output time."""
        return self._curves[1]

    @cached_property
    def _curves(self) -> tuple[Reals, Reals]:
        return self._read(self.bloch, self.equation.segments(self.radians), [*self.strings, *self._probes])

    @property
    def bloch(self) -> Reals:
        initial = self.equation.model.initial
        assert isinstance(initial, ProductState)
        return bloch_vectors(initial.qubits)

    def _read(
        self, bloch: Reals, segments: Iterable[MapSequence], strings: Sequence[PauliString]
    ) -> tuple[Reals, Reals]:
        state, rows, losses = self.start(bloch), [], []
        for segment in segments:
            for local in segment:
                state.apply(local)
            rows.append(state.means(strings))
            losses.append(state.loss)
        return np.array(rows), np.array(losses)

    def _combined(self, curves: Reals) -> Reals:
        """The observables, from the curves of their strings."""
        means = {(): np.ones(len(curves)), **dict(zip(self.strings, curves.T, strict=True))}
        sums = np.zeros((len(curves), len(self._observables)))
        for column, terms in zip(sums.T, self._observables, strict=True):
            column += sum(value.real * means[key] for key, value in terms.items())
        return sums

    @cached_property
    def step_error(self) -> Reals:
        """The estimated time-step error of `solution`, with shape (times, observables)."""
        model = self.equation.model
        return np.outer(model.times > model.start, self.sizes) * self.equation.step_error(self.radians)

    @property
    def maps(self) -> int:
        """How many `solution` takes."""
        return sum(self.equation.uses(self.radians).values())

    def halved_solution(self) -> Reals:
        """`solution` in steps of half the length."""
        return self.values(self.bloch, self.equation.halved().segments(self.radians))

    @cached_property
    def solution_work(self) -> float:
        reading = len(self.equation.model.times) * self._reading_work()
        return self.work(self.equation.uses(self.radians)) + reading

    def _reading_work(self) -> float:
        model = self.equation.model
        return 10 * CALL_WORK * ((model.qubits or 0) + len(model.observables))


class Quadratic(MeanPropagator):
    def __init__(self, equation: LocalEquation, radians: float, axis: str) -> None:
        super().__init__(equation, radians)
        self._axis = axis

    def start(self, bloch: Reals) -> WideState:
        return Covariance(bloch, self._axis)

    def work(self, uses: Mapping[tuple[int, ...], int]) -> float:
        return sum(uses.values()) * (CALL_WORK / 2 + 20 * (self.equation.model.qubits or 0))


class Truncated(MeanPropagator):
    def __init__(
        self,
        equation: LocalEquation,
        radians: float,
        graph: Graph,
        bond_dimension: int,
        weighted: bool = True,
    ) -> None:
        super().__init__(equation, radians)
        self.bond_dimension, self.graph = bond_dimension, graph
        self.weight = letter_weight(self.strings) if weighted else 1.0
        memories = equation.memories
        self._memories = [memories[q].size if q in memories else 1 for q in range(len(graph.neighbours))]
        observed = (qubit for string in self.strings for qubit, _ in string)
        self._probes = [((q, letter),) for q in graph.around(observed, PROBE_DISTANCE) for letter in "XYZ"]

    def start(self, bloch: Reals) -> Network:
        return Network(self.graph, bloch, self._memories, self.bond_dimension, self.weight)

    def unweighted(self, most: float = np.inf) -> "Truncated":
        """The same with no preference for short strings, and at most this bond dimension."""
        return Truncated(self.equation, self.radians, self.graph, int(min(self.bond_dimension, most)), False)

    def work(self, uses: Mapping[tuple[int, ...], int]) -> float:
        total = 0.0
        for qubits, number in uses.items():
            updates = [self._update_work(*bond) for bond in pairwise(self.graph.path(qubits[0], qubits[-1]))]
            total += number * (CALL_WORK + sum(updates) + sum(updates[:-1]))
        return total

    def _reading_work(self) -> float:
        return max(super()._reading_work(), merge_tree(self.graph).work(self.bond_dimension, self.strings))

    def _update_work(self, *bond: int) -> float:
        size = self.bond_dimension
        return update_work(
            [self._memories[q] * size ** (len(self.graph.neighbours[q]) - 1) for q in bond], size
        )


class Pair(NamedTuple):
    """Two propagators that differ in every approximation, so that comparing them shows all of the error."""

    rough: MeanPropagator
    fine: MeanPropagator

    @property
    def change(self) -> Reals:
        """The error estimate |fine − rough|. It is at least the fine step error, which could cancel in it.

        Truncation does not see round a loop, so there the error falls erratically and the probes count too.
        """
        change = np.maximum(np.abs(self.fine.solution - self.rough.solution), self.fine.step_error)
        return np.maximum(change, self.probe_change) if self.fine.equation.has_loops else change

    @property
    def probe_change(self) -> Reals:
        """The largest change of a probe, scaled to each observable. A few values may agree by chance."""
        changes = np.abs(self.fine.probe_curves - self.rough.probe_curves)
        return np.outer(changes.max(axis=1, initial=0), self.fine.sizes)

    @property
    def largest_change(self) -> float:
        """Of an observable, relative to its size, or of a probe."""
        return float(np.max(np.maximum(self.change, self.probe_change) / self.fine.sizes))

    @property
    def relative_change(self) -> Reals:
        """The largest `change` up to each output time, relative to each observable's size."""
        return np.maximum.accumulate((self.change / self.fine.sizes).max(axis=1))

    @property
    def work(self) -> float:
        return self.rough.solution_work + self.fine.solution_work


@lru_cache(maxsize=4)
def quadratic_pair(model: Model) -> Pair:
    equation = LocalEquation(model)
    equations = equation, equation.halved()
    for axis in "ZXY":
        with suppress(OutOfReach):
            pair = Pair(*(Quadratic(each, QUADRATIC_RADIANS, axis) for each in equations))
            pair.rough.values(np.eye(4)[[0] * (model.qubits or 0)], [equation.samples()])
            return pair
    raise OutOfReach(NOT_QUADRATIC)


def network_pairs(model: Model, work: float, *, checks_memory: bool) -> list[Pair]:
    """The finest pair that takes at most this work, and before it a few much cheaper ones.

    With `checks_memory` the two also differ in how many moments of coloured noise they keep, and
    larger pairs keep more.
    """
    checks_memory = checks_memory and not all(channel.process.is_white for channel in model.channels)
    affordable: list[Pair] = []
    try:
        for size in range(1, len(SIZES)):
            extra = max(1, size // 2) if checks_memory else 0
            pair = Pair(_truncated(model, size - 1, max(extra - 1, 0)), _truncated(model, size, extra))
            if pair.work > work:
                raise TooMuchWork(_why_too_much_work(pair.fine, pair.work / work))
            affordable.append(pair)
    except OutOfReach:
        if not affordable:
            raise
    return affordable[::-2][::-1]


def _why_too_much_work(propagator: MeanPropagator, excess: float) -> str:
    """It is too large if even one step is. Each output time takes a step at least."""
    equation = propagator.equation
    steps, times = equation.total_radians / propagator.radians, len(equation.model.times)
    pulsed = propagator.work(equation.pulse_uses) > propagator.solution_work / 2
    if pulsed and excess < len(equation.model.pulses):
        cause = "it has too many pulses"
    elif excess > max(steps, times - 1):
        cause = "it is too large"
    else:
        cause = "it is too fast for its time span" if steps > times else "it has too many output times"
    return f"{cause}, and needs {excess:.3g} times the work that is allowed"


@lru_cache(maxsize=64)
def _truncated(model: Model, size: int, extra_moments: int) -> Truncated:
    # Neighbouring resolutions split the equation in opposite orders, so that their Trotter errors differ.
    equation = _equation(model, extra_moments, size % 2 == 0)
    bond_dimension, radians = SIZES[size]
    return Truncated(
        equation, radians, Graph.for_couplings(model.qubits or 0, equation.bonds), bond_dimension
    )


_equation = lru_cache(maxsize=8)(LocalEquation)
