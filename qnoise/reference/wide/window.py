"""A few neighbouring qubits of a model, followed exactly, from every bit string at once.

Observables go backwards through the maps, as arrays with the axes (observable, Pauli of each qubit). For a
product state that is no bit string, each qubit starts in its own state or in the opposite one.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import Model, Operator, PauliSum, ProductState
from qnoise.model.model import replaced
from qnoise.reference.wide.equation import LocalEquation
from qnoise.reference.wide.maps import LETTERS, LocalMap, bloch_vectors

RADIANS = 2.0


class QubitWindow:
    def __init__(self, model: Model, qubits: Sequence[int], strings: Iterable[tuple]) -> None:
        """The model must have white noise only, and the Pauli strings must lie on the qubits."""
        assert isinstance(model.initial, ProductState)
        self.qubits = tuple(qubits)
        self._model = model
        bloch = bloch_vectors(model.initial.qubits[list(qubits)])
        self._states = [np.array([vector, vector * [1, -1, -1, -1]]) for vector in bloch]
        letters = list(map(dict, strings))
        self._observables = np.zeros((len(letters), *[4] * len(qubits)), dtype=np.float32)
        for row, string in zip(self._observables, letters, strict=True):
            row[tuple(LETTERS.index(string.get(qubit, "I")) for qubit in qubits)] = 1

    def solution(self, time: int) -> Reals:
        """What the terms of the model within the window give at this output time."""
        model = self._model
        inside = replaced(
            model,
            hamiltonian=self._within(model.hamiltonian),
            channels=tuple(each for each in model.channels if self._holds(each.operator)),
            jumps=tuple(each for each in model.jumps if self._holds(each.operator)),
            drives=tuple(replace(each, operator=self._within(each.operator)) for each in model.drives),
            pulses=tuple(replace(each, operator=self._within(each.operator)) for each in model.pulses),
            times=model.times[[time]],
        )
        (segment,) = LocalEquation(inside).segments(RADIANS)
        observables = self._observables
        for local in reversed(list(segment)):
            observables = self._scattered(
                local.matrix.T.astype(np.float32) @ self._gathered(observables, local), local
            )
        return self._on_states(observables)

    def values(self, maps: Sequence[LocalMap]) -> tuple[Reals, Callable[[Reals], list[Reals]]]:
        """The means, with an axis for each qubit's bit, and what gives the gradient of weights · means.

        The gradient is with respect to the matrix of each map.
        """
        observables, seen = self._observables, []
        for local in reversed(maps):
            seen.append(self._gathered(observables, local))
            observables = self._scattered(local.matrix.T.astype(np.float32) @ seen[-1], local)

        def gradient(weights: Reals) -> list[Reals]:
            for states in self._states:
                weights = np.tensordot(weights, states, (1, 0))
            state, slopes = weights.astype(np.float32), []
            for local, later in zip(maps, reversed(seen), strict=True):
                state = self._gathered(state, local)
                slopes.append(later @ state.T)
                state = self._scattered(local.matrix.astype(np.float32) @ state, local)
            return slopes

        return self._on_states(observables), gradient

    def _on_states(self, observables: np.ndarray) -> Reals:
        for states in self._states:
            observables = np.tensordot(observables, states, (1, 1))
        return observables

    def _gathered(self, array: np.ndarray, local: LocalMap) -> np.ndarray:
        axes = [1 + self.qubits.index(qubit) for qubit in local.qubits]
        return np.moveaxis(array, axes, range(len(axes))).reshape(len(local.matrix), -1)

    def _scattered(self, matrix: np.ndarray, local: LocalMap) -> np.ndarray:
        axes = [1 + self.qubits.index(qubit) for qubit in local.qubits]
        array = matrix.reshape(*[4] * len(axes), -1, *[4] * (len(self.qubits) - len(axes)))
        return np.moveaxis(array, range(len(axes)), axes)

    def _holds(self, operator: Operator) -> bool:
        return isinstance(operator, PauliSum) and set(operator.support) <= set(self.qubits)

    def _within(self, operator: Operator) -> PauliSum:
        assert isinstance(operator, PauliSum)
        terms = operator.terms.items()
        return PauliSum(
            {string: value for string, value in terms if all(q in self.qubits for q, _ in string)}
        )
