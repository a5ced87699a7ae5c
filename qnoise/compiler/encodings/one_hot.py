"""Level i is an excitation on qubit i. Every gate keeps the number of excitations."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import pi
from typing import cast

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.compiler.encodings.base import Encoding, Exponential, MeasuredTerm
from qnoise.compiler.synthesis.givens import network_gates, phase_gates
from qnoise.compiler.synthesis.jumps import jump_angle
from qnoise.compiler.synthesis.states import prepare_excitation
from qnoise.compiler.synthesis.unitary import exponential
from qnoise.errors import InputError
from qnoise.ir.circuit import NoiseCoupling, Preparation
from qnoise.ir.gates import Gate, inverse
from qnoise.model import Model, Operator
from qnoise.reference.wide.graph import matchings

MAX_REORDERED = 40


class OneHot(Encoding):
    name = "one-hot"

    def __init__(self, model: Model) -> None:
        super().__init__(model, model.dimension)
        self.sites = tuple(range(model.dimension))
        self.path = line_order(np.abs(_matrix(model.hamiltonian)))

    def prepare(self) -> Preparation:
        return prepare_excitation(self.model.initial.ensemble()[1], self.path)

    def parts(self, operator: Operator) -> list[Exponential]:
        matrix = _matrix(operator)
        energies = np.diag(matrix).real - np.diag(matrix).real.mean()
        ends = np.nonzero(np.triu(matrix[np.ix_(self.path, self.path)], 1))
        layers = [
            [(self.path[low], self.path[high]) for low, high in matching]
            for matching in matchings(zip(*ends, strict=True))
        ]
        diagonal = [lambda angle: phase_gates(-angle * energies, self.sites)] if energies.any() else []
        return [*diagonal, *(_hops(matrix, edges) for edges in layers)]

    def whole(self, operator: Operator) -> Exponential:
        matrix = _matrix(operator)
        path = self._coupled(matrix)
        block = matrix[np.ix_(path, path)]
        rest = sorted(set(self.sites) - set(path))
        return lambda angle: [
            *network_gates(exponential(block, angle), path),
            *phase_gates(-angle * np.diag(matrix).real[rest], rest),
        ]

    def noise(self, operators: Mapping[int, Operator]) -> list[NoiseCoupling]:
        couplings = []
        diagonals = {}
        for source, operator in operators.items():
            matrix = _matrix(operator)
            energies = np.diag(matrix).real.copy()
            if path := self._coupled(matrix):
                energies[path], vectors = np.linalg.eigh(matrix[np.ix_(path, path)])
                couplings.append(_site_noise({source: energies}, network_gates(vectors.conj().T, path)))
            elif energies.any():
                diagonals[source] = energies
        return [*couplings, _site_noise(diagonals, [])] if diagonals else couplings

    def jump(self, operator: Operator) -> Callable[[float], list[Gate]]:
        matrix = _matrix(operator)
        if not matrix.any():
            return lambda exposure: []
        row, column = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
        target, source = matrix[:, column], matrix[row] / matrix[row, column]
        if not np.allclose(np.outer(target, source), matrix, rtol=0, atol=1e-13 * abs(matrix[row, column])):
            raise InputError(
                f"The one-hot encoding takes jumps of the form |a><b|, but one has rank "
                f"{np.linalg.matrix_rank(matrix)}. Use --encoding binary."
            )
        strength, ancilla = np.linalg.norm(matrix) ** 2, self.width
        leave, arrive = (prepare_excitation(vector[None], self.path) for vector in (source.conj(), target))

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
        matrix = _matrix(observable)
        for p, q in np.argwhere(np.triu(matrix)).tolist():
            value = matrix[p, q]
            if p == q:
                yield MeasuredTerm((p,), ((),), {(): value.real / 2, (p,): -value.real / 2})
                continue
            # A balanced hop turns a coherence into a difference of populations.
            for weight, phase in (value.real, pi / 2), (value.imag, 0.0):
                if weight:
                    rotation = (*phase_gates([phase], [p]), Gate("hop", (p, q), pi / 2))
                    yield MeasuredTerm((p, q), (rotation, rotation), {(p,): weight / 2, (q,): -weight / 2})

    def _coupled(self, matrix: Complexes) -> list[int]:
        """The sites with an off-diagonal entry, in the order of the path."""
        coupled = np.count_nonzero(matrix, axis=0) > (np.diag(matrix) != 0)
        return [site for site in self.path if coupled[site]]


def _matrix(operator: Operator) -> Complexes:
    return cast(np.ndarray, operator)


def _hops(matrix: Complexes, edges: list[tuple[int, int]]) -> Exponential:
    def gates(angle: float) -> list[Gate]:
        result = []
        for p, q in edges:
            value = matrix[p, q]
            strength, phase = (abs(value), np.angle(value)) if value.imag else (value.real, 0.0)
            frame = phase_gates([phase], [q])
            result += [*frame, Gate("hop", (p, q), float(2 * angle * strength)), *inverse(frame)]
        return result

    return gates


def _site_noise(diagonals: Mapping[int, Reals], frame: list[Gate]) -> NoiseCoupling:
    weights: dict[int, dict[int, float]] = defaultdict(dict)
    for source, energies in diagonals.items():
        for site in np.flatnonzero(energies).tolist():
            weights[site][source] = -energies[site]
    gates = [Gate("rz", (site,), column=column) for column, site in enumerate(weights)]
    return NoiseCoupling.of([*frame, *gates, *inverse(frame)], list(weights.values()))


def line_order(couplings: Reals) -> tuple[int, ...]:
    """The sites along a line, such that strongly coupled ones lie close together."""
    size = len(couplings)
    weights = couplings * (1 - np.eye(size))
    if size < 3 or not np.triu(weights, 2).any():
        return tuple(range(size))
    # A faint chain in the given order joins separate parts and settles ties.
    weights = weights / weights.max() + 1e-6 * (np.eye(size, k=1) + np.eye(size, k=-1))
    fiedler = np.linalg.eigh(np.diag(weights.sum(axis=0)) - weights)[1][:, 1]
    order = np.argsort(np.round(fiedler * np.sign(fiedler @ np.arange(size) or 1), 9), kind="stable").tolist()
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))

    def length(order: list[int]) -> float:
        return round(float((weights[np.ix_(order, order)] * distance).sum()), 9)

    while size <= MAX_REORDERED:
        best = min((_moved(order, old, new) for old in range(size) for new in range(size)), key=length)
        if length(best) >= length(order):
            break
        order = best
    return tuple(order)


def _moved(order: list[int], old: int, new: int) -> list[int]:
    others = order[:old] + order[old + 1 :]
    return [*others[:new], order[old], *others[new:]]
