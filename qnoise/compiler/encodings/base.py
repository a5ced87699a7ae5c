"""What every encoding can do."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from functools import cached_property
from typing import NamedTuple

from scipy.sparse import csr_array

from qnoise.ir.circuit import NoiseCoupling, Preparation
from qnoise.ir.gates import Basis, Block, Gate
from qnoise.model import Model, Operator

Exponential = Callable[[float], list[Gate]]
"""Gives the gates of exp(−i·angle·A) for one fixed operator A."""
Rotations = dict[int, tuple[Gate, ...]]
StringWeights = dict[tuple[int, ...], dict[int, float]]
"""For each Z string, its weight in the observables that hold it."""


class MeasuredTerm(NamedTuple):
    """A part of an observable that is a sum of Z strings after a rotation."""

    qubits: tuple[int, ...]
    rotations: tuple[tuple[Gate, ...], ...]
    """What each of the qubits needs. Terms that agree on all shared qubits are measured together."""
    strings: Mapping[tuple[int, ...], float]


class Encoding(ABC):
    name: str
    sites: tuple[int, ...] = ()

    def __init__(self, model: Model, width: int) -> None:
        self.model = model
        self.width = width
        """The system's qubits. The ancilla, if jumps or baths need one, is the next."""

    @property
    def qubits(self) -> int:
        return self.width + (bool(self.model.baths) or any(jump.rate > 0 for jump in self.model.jumps))

    def of(self, model: Model) -> "Encoding":
        """The same layout for a model that differs only in its dynamics."""
        other = copy(self)
        other.model = model
        return other

    @abstractmethod
    def prepare(self) -> Preparation:
        """The model's initial state."""

    @abstractmethod
    def parts(self, operator: Operator) -> list[Exponential]:
        """Pieces that add up to the operator and have cheap exponentials, the diagonal one first."""

    @abstractmethod
    def whole(self, operator: Operator) -> Exponential:
        """The exact exponential."""

    @abstractmethod
    def noise(self, operators: Mapping[int, Operator]) -> list[NoiseCoupling]:
        """exp(−i·∫Z dt·R) for each source's operator R. Commuting ones share a block."""

    @abstractmethod
    def jump(self, operator: Operator) -> Callable[[float], list[Gate]]:
        """Gives the jump's channel for a value of rate × duration. The ancilla starts and ends in 0."""

    @abstractmethod
    def terms(self, observable: Operator) -> Iterable[MeasuredTerm]:
        """Measurable pieces that add up to the observable."""

    @cached_property
    def preparation(self) -> Preparation:
        return self.prepare()

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        """Few measurement settings that between them give every observable."""
        settings: list[Rotations] = [{}]
        weights: list[StringWeights] = [defaultdict(dict)]
        count = len(self.model.observables)
        terms = [
            (term, row) for row, op in enumerate(self.model.observables.values()) for term in self.terms(op)
        ]
        for term, row in sorted(terms, key=lambda entry: any(entry[0].rotations)):
            needs = dict(zip(term.qubits, term.rotations, strict=True))
            index = 0
            while index < len(settings) and _clashes(settings[index], needs):
                index += 1
            if index == len(settings):
                settings.append({})
                weights.append(defaultdict(dict))
            settings[index] |= needs
            for string, weight in term.strings.items():
                column = weights[index][string]
                column[row] = column.get(row, 0.0) + weight
        return tuple(
            Basis(
                _rotation(setting),
                tuple(table),
                _matrix(table, count),
            )
            for setting, table in zip(settings, weights, strict=True)
        )


def _clashes(setting: Rotations, needs: Rotations) -> bool:
    return any(qubit in setting and setting[qubit] != need for qubit, need in needs.items())


def _rotation(setting: Rotations) -> Block:
    shared = {id(rotation): rotation for rotation in setting.values()}  # a long one is slow to hash
    return Block(tuple(gate for rotation in dict.fromkeys(shared.values()) for gate in rotation))


def _matrix(weights: StringWeights, observables: int) -> csr_array:
    rows = [row for column in weights.values() for row in column]
    columns = [index for index, column in enumerate(weights.values()) for _ in column]
    values = [weight for column in weights.values() for weight in column.values()]
    matrix = csr_array((values, (rows, columns)), shape=(observables, len(weights)), dtype=float)
    matrix.eliminate_zeros()
    return matrix
