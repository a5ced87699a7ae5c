"""Level i is an excitation on qubit i. Every gate keeps the number of excitations."""

import cmath
from collections import Counter, defaultdict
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

# Coherences of one site each take a measurement basis. Beyond so many, they are gathered into one.
# The higher bound leaves the circuits of a given step as they have always been.
MOST_PARTNERS, MOST_REPLAYED_PARTNERS = 32, 514
_EMPTY = np.zeros((0, 0), complex)


class OneHot(Encoding):
    name = "one-hot"

    def __init__(self, model: Model, *, must_replay: bool = True) -> None:
        super().__init__(model, model.dimension)
        self.sites = tuple(range(model.dimension))
        self.path = line_order(model)
        self._place = np.argsort(self.path)
        """Of each site on the path."""
        self._most_partners = MOST_REPLAYED_PARTNERS if must_replay else MOST_PARTNERS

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
        listed = _listed(entries(observable))
        if len(listed) > self._most_partners:
            counts = Counter(p for p, q, _ in listed if p != q)
            stars: dict[int, dict[int, complex]] = defaultdict(dict)
            for p, q, value in listed:
                if counts[q] > self._most_partners and (counts[q], q) > (counts[p], p):
                    stars[q][p] = value
            yield from (self._star(hub, partners) for hub, partners in stars.items())
            listed = [each for each in listed if each[0] == each[1] or stars.keys().isdisjoint(each[:2])]
        for p, q, value in listed:
            if p == q:
                yield MeasuredTerm((p,), ((),), {(): value.real / 2, (p,): -value.real / 2})
            elif p < q:
                for weight, phase in (value.real, pi / 2), (value.imag, 0.0):
                    if weight:
                        yield _coherence((p, q), weight, phase)

    def _star(self, hub: int, partners: Mapping[int, complex]) -> MeasuredTerm:
        """|v⟩⟨hub| + h.c. Undoing the preparation of v gathers it on one site."""
        path = tuple(sorted(partners, key=self._place.__getitem__))
        vector = np.array([[partners[site] for site in path]])
        gates = prepare_excitation(vector, path).block.gates or phase_gates(np.angle(vector[0, :1]), path[:1])
        return _coherence((hub, *path), float(np.linalg.norm(vector)), pi / 2, inverse(gates))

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


def _coherence(
    qubits: tuple[int, ...], weight: float, phase: float, before: Iterable[Gate] = ()
) -> MeasuredTerm:
    """Between the first two qubits. A balanced hop turns it into a difference of populations."""
    p, q = qubits[:2]
    rotation = (*before, *phase_gates([phase], [p]), Gate("hop", (p, q), pi / 2))
    return MeasuredTerm(qubits, (rotation,) * len(qubits), {(p,): weight / 2, (q,): -weight / 2})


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
