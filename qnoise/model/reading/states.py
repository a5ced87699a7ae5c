"""From labels, indices, amplitudes and mixtures to a checked initial state."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Complexes, Reals
from qnoise.checks import at, is_list, is_word, keywords, read_only, shown, whole_number
from qnoise.errors import InputError
from qnoise.model.reading.operators import SystemReader, hermitian_part
from qnoise.model.reading.sources import dense, file_of, unwrapped
from qnoise.model.text import read_matrix, read_table
from qnoise.physics import limits
from qnoise.physics.operators import entries, submatrix
from qnoise.physics.states import LABELS, MixedState, ProductState, PureState, State

_OTHER_LABELS = {"r": "+i", "l": "-i"}  # as in Qiskit

# Amplitudes typed to three digits, such as 0.707 or 0.577, are normalised. Anything further off is a slip.
_NORM_ROUNDING = 2e-3
_LEAST_WEIGHT = 1e-13
_IS_DENSITY = "A matrix here is a density matrix."


def is_labels(value: Any) -> bool:
    return is_list(value) and len(value) > 0 and all(_label(item) in LABELS for item in value)


def read_state(system: SystemReader, value: Any) -> State:
    if is_pattern(value):
        return _repeated(system, keywords(value, ["repeat"])["repeat"])
    if _is_mixture(value):
        return _mixture(system, **keywords(value, ["weights"], ["states"]))
    if isinstance(value, str) and system.units.scope.is_named_in(value) and not is_labels([value]):
        return _basis_state(system, system.units.whole(value, 0))
    if system.kind == "qubits":
        labels = [value] if isinstance(value, str) and system.size == 1 else value
        is_text = is_list(labels) and all(isinstance(item, str) for item in labels)
        if is_text and (is_labels(labels) or len(labels) != system.dimension):
            return _product(system, labels)
    system.check_factors(value)
    path = file_of(value)
    value = unwrapped(value) if path is None else read_table(path)
    if path and path.layout and value.size == system.dimension**2:
        value = read_matrix(path, system.dimension)
    if sparse.issparse(value) and value.shape == (system.dimension, system.dimension):
        return _density_matrix(system, value)
    value = dense(value)
    if isinstance(value, Real):
        return _basis_state(system, whole_number(value, 0))
    if not is_list(value):
        qubits = 'one label per qubit with qubit 0 first, as in ["1", "0"]'
        usual = qubits if system.kind == "qubits" else "a level's index, without quotes"
        raise InputError(f"found {shown(value)}. Give {usual}, or a list of amplitudes.")
    array = system.units.array(value)
    if array.shape in ((system.dimension,), (system.dimension, 1), (1, system.dimension)):
        return _pure(system, array.ravel())
    if array.shape == (system.dimension, system.dimension):
        return _density_matrix(system, array)
    size = system.size if system.kind == "levels" else f"2^{system.size}"
    labels = ', or one label in quotes per qubit, as in ["1", "0"]' if system.kind == "qubits" else ""
    found = "×".join(map(str, array.shape))
    raise InputError(f"found {found} numbers, but {system}. Give {size} amplitudes{labels}.")


def _is_mixture(value: object) -> bool:
    return isinstance(value, Mapping) and not any(
        is_word(key, "file") or is_word(key, "repeat") for key in value
    )


def is_pattern(value: object) -> bool:
    return isinstance(value, Mapping) and any(is_word(key, "repeat") for key in value)


def _repeated(system: SystemReader, labels: Any) -> ProductState:
    if system.kind != "qubits":
        raise InputError(f"repeat takes the labels of qubits, but {system}. Give a level's index.")
    labels = [labels] if isinstance(labels, str) else labels
    if not is_labels(labels):
        raise InputError(f"repeat is {shown(labels)}. Give labels in quotes, from {', '.join(LABELS)}.")
    return _product(system, [labels[qubit % len(labels)] for qubit in range(system.size)])


def _label(item: object) -> str | None:
    if not isinstance(item, str):
        return None
    label = item.strip().lower().replace("−", "-")
    return _OTHER_LABELS.get(label, label)


def _require_mixable(states: int, system: SystemReader) -> None:
    fix = "Mix fewer states, or run them one by one."
    limits.require_at_most(states * system.dimension, limits.MIXED_AMPLITUDES, "amplitudes in a mixture", fix)


def _product(system: SystemReader, labels: Any) -> ProductState:
    for qubit, label in enumerate(labels):
        if _label(label) not in LABELS:
            raise InputError(f"the label of qubit {qubit} is {shown(label)}. Use one of {', '.join(LABELS)}.")
    if len(labels) != system.size:
        raise InputError(f"found {len(labels)} labels, but {system}. Give one per qubit, qubit 0 first.")
    return ProductState(read_only(np.array([LABELS[str(_label(label))] for label in labels], complex)))


def _basis_state(system: SystemReader, index: int) -> State:
    if index >= system.dimension:
        raise InputError(
            f"{shown(index)} is out of range for {system}. Count from 0 to {system.dimension - 1}."
        )
    if system.kind == "qubits":
        return _product(system, [str(index >> qubit & 1) for qubit in range(system.size)])
    return PureState(read_only((np.arange(system.size) == index).astype(complex)))


def _pure(system: SystemReader, vector: Complexes) -> State:
    norm = np.linalg.norm(vector)
    if abs(norm**2 - 1) > _NORM_ROUNDING:
        fix = f"Divide the amplitudes by {norm:.9g}" if norm else "Give amplitudes that are not all zero"
        raise InputError(
            f"the amplitudes {shown(vector.real if not vector.imag.any() else vector)} have the norm "
            f"{norm:.6g}, "
            f"not 1. {fix}, or write populations as {{ weights = […] }}."
        )
    vector = read_only(vector / norm)
    if system.kind == "qubits" and system.size == 1:
        return ProductState(vector[None])
    if system.kind == "qubits" and np.count_nonzero(vector) == 1:
        return _basis_state(system, int(np.flatnonzero(vector)[0]))
    return PureState(vector)


def _mixture(system: SystemReader, weights: Any, states: Any = None) -> State:
    with at("weights"):
        weights = system.units.reals(weights)
        if weights.ndim != 1 or (weights < 0).any() or abs(weights.sum() - 1) > _NORM_ROUNDING:
            raise InputError(f"found {shown(weights)}. Give a list of probabilities that add up to 1.")
    if states is None and len(weights) != system.dimension:
        raise InputError(
            f"found {len(weights)} weights, but {system}. Give one per basis state, or list states."
        )
    if states is None:
        states = np.flatnonzero(weights > _LEAST_WEIGHT).tolist()
        weights = weights[states]
    if not is_list(states) or len(states) != len(weights):
        raise InputError(f"states is {shown(states)}. Give a list of {len(weights)} states, one per weight.")
    _require_mixable(len(weights), system)
    vectors = []
    for index, value in enumerate(states):
        with at(f"states.{index}"):
            state = None if _is_mixture(value) else read_state(system, value)
            if state is None or isinstance(state, MixedState):
                raise InputError("is mixed. Give a pure state.")
            vectors.append(state.ensemble()[1][0])
    return _mixed(system, weights, np.array(vectors))


def _density_matrix(system: SystemReader, given: Any) -> State:
    levels = np.arange(system.dimension)
    if system.dimension**2 > limits.MIXED_AMPLITUDES:  # then only the occupied levels can take part
        given = entries(given)
        levels = np.union1d(given.rows, given.columns)
        _require_mixable(len(levels), system)
        system.units.array(given.values)
        given = submatrix(hermitian_part(given, _IS_DENSITY), levels)
    matrix = hermitian_part(system.units.array(dense(given)), _IS_DENSITY)
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        weights, columns = matrix.diagonal().real, np.eye(len(matrix), dtype=complex)
    else:
        weights, columns = np.linalg.eigh(matrix)
    if abs(weights.sum() - 1) > _NORM_ROUNDING or weights.min() < -1e-6:
        raise InputError(
            f"the density matrix has the trace {weights.sum():.6g} and the lowest eigenvalue "
            f"{min(weights, default=0):.3g}. Give one of trace 1 with no negative eigenvalue."
        )
    vectors = np.zeros((len(levels), system.dimension), complex)
    vectors[:, levels] = columns.T
    return _mixed(system, weights, vectors)


def _mixed(system: SystemReader, weights: Reals, vectors: Complexes) -> State:
    kept = weights > _LEAST_WEIGHT
    if kept.sum() == 1:
        return _pure(system, vectors[kept][0])
    return MixedState(read_only(weights[kept] / weights[kept].sum()), read_only(vectors[kept]))
