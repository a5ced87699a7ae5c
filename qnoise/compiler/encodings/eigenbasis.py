"""The frame in which an operator is a sum of Z strings, so that an ancilla can measure it."""

from typing import NamedTuple

import numpy as np

from qnoise.compiler.encodings.base import Encoding, Rotations
from qnoise.compiler.encodings.one_hot import OneHot
from qnoise.compiler.encodings.register import Qubits
from qnoise.compiler.synthesis.grouping import components
from qnoise.compiler.synthesis.unitary import MAX_QUBITS, unitary_gates
from qnoise.errors import InputError
from qnoise.ir.rotations import qubits_of, to_z_basis, walsh
from qnoise.model import Operator, PauliSum
from qnoise.physics.operators import entries, is_diagonal
from qnoise.physics.paulis import local_matrix

Strings = dict[tuple[int, ...], float]


class Eigenbasis(NamedTuple):
    rotations: Rotations
    """The gates that each of the operator's qubits needs. Several qubits may share theirs."""
    strings: Strings
    """The weight of each product of Z's; the empty one is the identity."""
    lowest: float
    highest: float
    """The extreme eigenvalues, or bounds on them."""


def eigenbasis(encoding: Encoding, operator: Operator) -> Eigenbasis:
    if isinstance(operator, PauliSum):
        return _of_paulis(operator)
    if isinstance(encoding, OneHot):
        return _of_sites(encoding, operator)
    assert isinstance(encoding, Qubits)
    values = np.diag(operator).real if is_diagonal(operator) else np.linalg.eigvalsh(operator)
    rotations, strings, *_ = _of_paulis(encoding.paulis(operator))
    return Eigenbasis(rotations, strings, float(values.min()), float(values.max()))


def _of_sites(encoding: OneHot, operator: Operator) -> Eigenbasis:
    energies, coupled, frame = encoding.eigenmodes(operator)
    matrix = entries(operator)
    rotations: Rotations = dict.fromkeys(matrix.rows[matrix.rows == matrix.columns].tolist(), ())
    rotations |= dict.fromkeys(coupled, tuple(frame))
    values = [*energies.values(), *[0.0] * (len(energies) < encoding.width)]
    least = 1e-14 * max(map(abs, values))
    strings: Strings = {(site,): -value / 2 for site, value in energies.items() if abs(value) > least}
    return Eigenbasis(rotations, {(): sum(values) / 2, **strings}, min(values), max(values))


def _of_paulis(operator: PauliSum) -> Eigenbasis:
    offset = operator.terms.get((), 0j).real
    rotations: Rotations = {}
    strings: Strings = {(): offset}
    extremes = np.full(2, offset)
    for piece in components(operator):
        factors = {factor for string in piece.terms for factor in string}
        is_small = len(piece.support) <= MAX_QUBITS
        if is_small:
            values, vectors = np.linalg.eigh(local_matrix(piece))
            extremes += values[[0, -1]]
        else:
            extremes += np.array([-1, 1]) * sum(map(abs, piece.terms.values()))
        if len(factors) == len(piece.support):
            rotations |= {factor[0]: tuple(to_z_basis((factor,))) for factor in sorted(factors)}
            strings |= {qubits_of(string): value.real for string, value in piece.terms.items()}
        elif is_small:
            rotations |= dict.fromkeys(piece.support, tuple(unitary_gates(vectors.conj().T, piece.support)))
            strings |= {
                key: float(row[0]) for key, row in walsh(values[:, None], piece.support).items() if key
            }
        else:
            raise InputError(
                f"A bath's operator is measured, so it must use one Pauli letter on each qubit, or else "
                f"join at most {MAX_QUBITS} qubits, not {len(piece.support)}. Use a smaller operator."
            )
    return Eigenbasis(rotations, strings, *extremes.tolist())
