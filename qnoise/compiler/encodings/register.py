"""Models on qubits as they stand, and levels as binary numbers."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import cast

import numpy as np

from qnoise.arrays import Complexes
from qnoise.compiler.encodings.base import Encoding, Exponential, MeasuredTerm
from qnoise.compiler.synthesis.grouping import all_commute, commuting_groups, components
from qnoise.compiler.synthesis.jumps import dilation
from qnoise.compiler.synthesis.states import prepare_product, prepare_register
from qnoise.compiler.synthesis.unitary import MAX_QUBITS, exponential, unitary_gates
from qnoise.errors import InputError
from qnoise.ir.circuit import NoiseCoupling, Preparation
from qnoise.ir.gates import Gate, inverse
from qnoise.ir.rotations import (
    Turn,
    commuting_rotations,
    is_z_string,
    qubits_of,
    there_and_back,
    to_z_basis,
    walsh,
)
from qnoise.model import Model, Operator, PauliString, PauliSum, ProductState
from qnoise.physics.paulis import local_matrix
from qnoise.reference.subspace import on_reachable_levels


class Qubits(Encoding):
    name = "qubits"

    def paulis(self, operator: Operator) -> PauliSum:
        return cast(PauliSum, operator)

    def prepare(self) -> Preparation:
        initial = self.model.initial
        if isinstance(initial, ProductState):
            return prepare_product(initial.qubits)
        vectors = initial.ensemble()[1]
        return prepare_register(np.pad(vectors, ((0, 0), (0, 2**self.width - vectors.shape[1]))))

    def parts(self, operator: Operator) -> list[Exponential]:
        terms = {string: value for string, value in self.paulis(operator).terms.items() if string}
        bonds = {qubits_of(string) for string in terms if len(string) == 2 and not is_z_string(string)}
        diagonal: dict[PauliString, complex] = {}
        # All that acts on one bond stays together, because three cx make any two-qubit unitary.
        units: dict[tuple, dict[PauliString, complex]] = defaultdict(dict)
        for string in sorted(terms, key=lambda string: (len(string), qubits_of(string), string)):
            if qubits_of(string) in bonds:
                units[qubits_of(string)][string] = terms[string]
            else:
                (diagonal if is_z_string(string) else units[string])[string] = terms[string]
        listed = list(units.values())
        groups = [[listed[position] for position in group] for group in commuting_groups(listed)]
        return [_product(map(PauliSum, group)) for group in ([[diagonal]] if diagonal else []) + groups]

    def whole(self, operator: Operator) -> Exponential:
        return _product(components(self.paulis(operator)))

    def noise(self, operators: Mapping[int, Operator]) -> list[NoiseCoupling]:
        sums = {source: self.paulis(operator) for source, operator in operators.items()}
        sums = {source: operator for source, operator in sums.items() if operator.support}
        simple = [source for source, operator in sums.items() if all_commute(operator.terms)]
        # The diagonal ones get a group of their own, so that its block is diagonal too.
        diagonal = [source for source in simple if all(map(is_z_string, sums[source].terms))]
        others = sorted(set(simple) - set(diagonal))
        groups = [[others[k] for k in group] for group in commuting_groups([sums[s].terms for s in others])]
        couplings = [_rotated_noise(source, sums[source]) for source in sorted(set(sums) - set(simple))]
        for group in [*groups, diagonal] if diagonal else groups:
            couplings.append(_commuting_noise({source: sums[source] for source in group}))
        return couplings

    def jump(self, operator: Operator) -> Callable[[float], list[Gate]]:
        return dilation(self.paulis(operator), self.width)

    def terms(self, observable: Operator) -> Iterable[MeasuredTerm]:
        for string, value in self.paulis(observable).terms.items():
            rotations = tuple(tuple(to_z_basis((factor,))) for factor in string)
            yield MeasuredTerm(qubits_of(string), rotations, {qubits_of(string): value.real})


class Binary(Qubits):
    """Level i is the bit string of i. Unused bit strings are levels that nothing couples to."""

    name = "binary"

    def __init__(self, model: Model) -> None:
        super().__init__(model, max(1, (model.dimension - 1).bit_length()))
        if self.width > MAX_QUBITS:
            raise InputError(
                f"The binary encoding takes up to {2**MAX_QUBITS} levels, not {model.dimension}. "
                "Use --encoding one-hot."
            )

    def paulis(self, operator: Operator) -> PauliSum:
        return PauliSum.from_matrix(self._padded(operator))

    def parts(self, operator: Operator) -> list[Exponential]:
        return super().parts(_traceless(operator))

    def whole(self, operator: Operator) -> Exponential:
        matrix = self._padded(_traceless(operator))
        if len(matrix) <= 8 or np.array_equal(matrix, np.diag(np.diag(matrix))):
            return super().whole(matrix)
        return lambda angle: unitary_gates(exponential(matrix, angle), tuple(range(self.width)))

    def _padded(self, operator: Operator) -> Complexes:
        matrix = cast(np.ndarray, operator)
        return np.pad(matrix, (0, 2**self.width - len(matrix)))


class Compact(Binary):
    """As binary, on the levels that the model can reach: the k-th of them is the bit string of k."""

    name = "compact"

    def __init__(self, model: Model) -> None:
        super().__init__(on_reachable_levels(model))


def _traceless(operator: Operator) -> Complexes:
    # Otherwise unused levels lie far from the rest, and the gap enters the splitting error.
    matrix = cast(np.ndarray, operator)
    return matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))


def _product(pieces: Iterable[PauliSum]) -> Exponential:
    exponentials = list(map(_exact, pieces))
    return lambda angle: [gate for piece in exponentials for gate in piece(angle)]


def _exact(operator: PauliSum) -> Exponential:
    if all_commute(operator.terms):
        terms = operator.terms.items()
        return lambda angle: commuting_rotations(
            {string: Turn(2 * angle * value.real) for string, value in terms}
        )
    if len(operator.support) > MAX_QUBITS:
        raise InputError(
            f"A pulse, or the formula exact or flips, needs terms that commute or "
            f"join at most {MAX_QUBITS} qubits, but these join {len(operator.support)}. "
            "Use --formula strang, and split such a pulse or write it as a [[drive]]."
        )
    matrix = local_matrix(operator)
    return lambda angle: unitary_gates(exponential(matrix, angle), operator.support)


def string_weights(operators: Mapping[int, PauliSum]) -> dict[PauliString, dict[int, float]]:
    """For each string, how much of each source's integral goes into its angle."""
    weights: dict[PauliString, dict[int, float]] = defaultdict(dict)
    for source, operator in operators.items():
        for string, value in operator.terms.items():
            if string:
                weights[string][source] = 2 * value.real
    return weights


def _commuting_noise(operators: Mapping[int, PauliSum], frame: Iterable[Gate] = ()) -> NoiseCoupling:
    """Sampled rotations, as seen from the frame that the constant gates lead into."""
    weights = string_weights(operators)
    gates = commuting_rotations({string: Turn(column=column) for column, string in enumerate(weights)})
    frame = list(frame)
    return NoiseCoupling.of([*frame, *gates, *inverse(frame)], list(weights.values()))


def _rotated_noise(source: int, operator: PauliSum) -> NoiseCoupling:
    """Noise on terms that do not commute. Their plain product would converge to the wrong equation."""
    frame: list[Gate] = []
    terms: dict[PauliString, complex] = {}
    for piece in components(operator):
        if all_commute(piece.terms):
            terms |= piece.terms
        elif len(piece.support) <= MAX_QUBITS:
            energies, vectors = np.linalg.eigh(local_matrix(piece))
            frame += unitary_gates(vectors.conj().T, piece.support)
            strings = walsh(energies[:, None], piece.support)
            terms |= {tuple((qubit, "Z") for qubit in key): row[0] for key, row in strings.items() if key}
        else:
            listed = {string: value.real for string, value in operator.terms.items() if string}
            gates = there_and_back({string: Turn(column=column) for column, string in enumerate(listed)})
            return NoiseCoupling.of(gates, [{source: value} for value in listed.values()])
    return _commuting_noise({source: PauliSum(terms)}, frame)
