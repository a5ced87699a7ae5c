"""Level i is an excitation on qubit i. Every gate keeps the number of excitations."""

import cmath
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import pi
from typing import Any

import numpy as np

from qnoise.arrays import Complexes, Indices
from qnoise.compiler.encodings.base import Encoding, Exponential, MeasuredTerm
from qnoise.compiler.encodings.line_order import MOST_DIAGONALISED, line_order
from qnoise.compiler.synthesis.givens import network_gates, phase_gates
from qnoise.compiler.synthesis.jumps import jump_angle
from qnoise.compiler.synthesis.states import prepare_excitation
from qnoise.compiler.synthesis.unitary import exponential
from qnoise.errors import InputError
from qnoise.ir.circuit import NoiseCoupling, Preparation
from qnoise.ir.gates import Gate, inverse
from qnoise.model import Model, Operator
from qnoise.physics import limits
from qnoise.physics.operators import diagonal, entries, submatrix
from qnoise.physics.sparse import SparseMatrix
from qnoise.reference.wide.graph import matchings

_EMPTY = np.zeros((0, 0), complex)


class OneHot(Encoding):
    name = "one-hot"

    def __init__(self, model: Model) -> None:
        super().__init__(model, model.dimension)
        self.sites = tuple(range(model.dimension))
        self.path = line_order(model)
        self._place = np.argsort(self.path)
        """Of each site on the path."""

    def prepare(self) -> Preparation:
        return prepare_excitation(self.model.initial.ensemble()[1][:, self.path], self.path)

    def parts(self, operator: Operator) -> list[Exponential]:
        matrix, energies = entries(operator), diagonal(operator)
        energies -= energies.mean()
        ends = zip(self._place[matrix.rows].tolist(), self._place[matrix.columns].tolist(), strict=True)
        bonds = {
            bond: value for bond, value in zip(ends, matrix.values.tolist(), strict=True) if bond[0] < bond[1]
        }
        layers = [
            _hops([(self.path[low], self.path[high], bonds[low, high]) for low, high in matching])
            for matching in matchings(bonds)
        ]
        phases = (
            [lambda angle: phase_gates((-angle * energies).tolist(), self.sites)] if energies.any() else []
        )
        return [*phases, *layers]

    def whole(self, operator: Operator) -> Exponential:
        path, block, energies = self._blocks(entries(operator))
        return lambda angle: [
            *network_gates(exponential(block, angle), path),
            *phase_gates([-angle * energy for energy in energies.values()], list(energies)),
        ]

    def eigenmodes(self, operator: Operator) -> tuple[dict[int, float], list[int], list[Gate]]:
        """The eigenvalues by site, but for zeros; the coupled sites; and the gates that diagonalise them."""
        path, block, energies = self._blocks(entries(operator))
        if not path:
            return energies, path, []
        values, vectors = np.linalg.eigh(block)
        energies |= {site: value for site, value in zip(path, values.tolist(), strict=True) if value}
        return dict(sorted(energies.items())), path, network_gates(vectors.conj().T, path)

    def noise(self, operators: Mapping[int, Operator]) -> list[NoiseCoupling]:
        couplings = []
        diagonals = {}
        for source, operator in operators.items():
            energies, coupled, frame = self.eigenmodes(operator)
            if coupled:
                couplings.append(_site_noise({source: energies}, frame))
            elif energies:
                diagonals[source] = energies
        return [*couplings, _site_noise(diagonals, [])] if diagonals else couplings

    def jump(self, operator: Operator) -> Callable[[float], list[Gate]]:
        matrix = entries(operator)
        if not len(matrix.values):
            return lambda exposure: []
        pivot = np.abs(matrix.values).argmax()
        in_row, in_column = matrix.rows == matrix.rows[pivot], matrix.columns == matrix.columns[pivot]
        target, source = matrix.values[in_column], matrix.values[in_row] / matrix.values[pivot]
        if not _is_outer_product(matrix, matrix.rows[in_column], target, matrix.columns[in_row], source):
            raise InputError(
                "The one-hot encoding takes jumps of the form |a><b|, but one has a higher rank. Use "
                "--encoding binary, or list its terms as operators if each acts on its own."
            )
        strength, ancilla = np.linalg.norm(matrix.values) ** 2, self.width
        row, path = self._along_path(matrix.columns[in_row], matrix.values[in_row])
        leave = prepare_excitation((row / matrix.values[pivot]).conj(), path)
        arrive = prepare_excitation(*self._along_path(matrix.rows[in_column], target))

        def around(state: Preparation, gate: Gate) -> list[Gate]:
            return [*inverse(state.block.gates), gate, *state.block.gates]

        return lambda exposure: [
            *around(
                leave,
                Gate("hop", (*leave.occupied, ancilla), 2 * float(jump_angle(exposure * strength))),
            ),
            *around(arrive, Gate("refill", (ancilla, *arrive.occupied))),
        ]

    def terms(self, observable: Operator) -> Iterable[MeasuredTerm]:
        for p, q, value in _listed(entries(observable)):
            if p > q:
                continue
            if p == q:
                yield MeasuredTerm((p,), ((),), {(): value.real / 2, (p,): -value.real / 2})
                continue
            # A balanced hop turns a coherence into a difference of populations.
            for weight, phase in (value.real, pi / 2), (value.imag, 0.0):
                if weight:
                    rotation = (*phase_gates([phase], [p]), Gate("hop", (p, q), pi / 2))
                    yield MeasuredTerm((p, q), (rotation, rotation), {(p,): weight / 2, (q,): -weight / 2})

    def _blocks(self, matrix: SparseMatrix) -> tuple[list[int], Complexes, dict[int, float]]:
        """The coupled sites in the order of the path, the matrix between them, and the others' energies."""
        listed = _listed(matrix)
        coupled = {q for p, q, _ in listed if p != q}
        energies = {p: value.real for p, _, value in listed if p not in coupled}
        if not coupled:
            return [], _EMPTY, energies
        fix = "Use --formula strang, and split a pulse, a noise or a bath into operators on fewer levels."
        limits.require_at_most(len(coupled), MOST_DIAGONALISED, "levels in one exact exponential", fix)
        path = sorted(coupled, key=self._place.__getitem__)
        return path, submatrix(matrix, path), energies

    def _along_path(self, sites: Indices, amplitudes: Complexes) -> tuple[Complexes, tuple[int, ...]]:
        """A vector as one row over the stretch of the path that it covers, and that stretch."""
        places = self._place[sites]
        first, last = places.min(), places.max()
        ordered = np.zeros((1, last - first + 1), complex)
        ordered[0, places - first] = amplitudes
        return ordered, self.path[first : last + 1]


def _listed(matrix: SparseMatrix) -> list[tuple[int, int, complex]]:
    return list(zip(matrix.rows.tolist(), matrix.columns.tolist(), matrix.values.tolist(), strict=True))


def _is_outer_product(
    matrix: SparseMatrix, rows: Indices, left: Complexes, columns: Indices, right: Complexes
) -> bool:
    if len(matrix.values) == len(rows) * len(columns) and 1 in (len(rows), len(columns)):
        return True
    if len(rows) * len(columns) > max(len(matrix.values), MOST_DIAGONALISED**2):
        return False
    places = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
    rest = matrix - SparseMatrix.collect(matrix.levels, *places, np.outer(left, right).ravel())
    return bool(abs(rest.values).max(initial=0) <= 1e-13 * abs(left).max())


def _hops(bonds: list[tuple[int, int, complex]]) -> Exponential:
    """Only the angles of the hops depend on the step, so the rest is made once."""
    template: list[Gate | None] = []
    hops = []
    for p, q, value in bonds:
        frame = phase_gates([cmath.phase(value)], [q]) if value.imag else []
        hops.append((len(template) + len(frame), (p, q), abs(value) if value.imag else value.real))
        template += [*frame, None, *inverse(frame)] if frame else [None]

    def gates(angle: float) -> list[Gate]:
        result: list[Any] = template.copy()
        double = 2 * float(angle)
        for position, pair, strength in hops:
            result[position] = Gate("hop", pair, double * strength)
        return result

    return gates


def _site_noise(diagonals: Mapping[int, Mapping[int, float]], frame: list[Gate]) -> NoiseCoupling:
    weights: dict[int, dict[int, float]] = defaultdict(dict)
    for source, energies in diagonals.items():
        for site, energy in energies.items():
            weights[site][source] = -energy
    gates = [Gate("rz", (site,), column=column) for column, site in enumerate(weights)]
    return NoiseCoupling.of([*frame, *gates, *inverse(frame)], list(weights.values()))
