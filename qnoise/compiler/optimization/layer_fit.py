"""Fits a weight to each layer's angles, so that few steps do the work of many.

The fit sees only windows of a few qubits, and all of their bit strings, so it cannot learn one answer.
Whether it holds for the whole model is for the caller to check.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from math import inf
from typing import NamedTuple

import numpy as np

from qnoise.accuracy.wide.lowering import Lowering, NoiseSource, rotation_generator
from qnoise.arrays import Reals
from qnoise.ir.circuit import Circuit, Layer
from qnoise.ir.formula import Formula
from qnoise.ir.gates import ROTATIONS, Block
from qnoise.model import PauliSum
from qnoise.model.model import replaced
from qnoise.physics.noise.processes import WhiteNoise
from qnoise.reference.wide.equation import LocalEquation
from qnoise.reference.wide.graph import Graph
from qnoise.reference.wide.maps import LocalMap, kron
from qnoise.reference.wide.window import QubitWindow

# In qubits. Each one more takes four times as long, and eight fit no better than seven.
WINDOW, FEW_STEPS = 6, 7
STRINGS = 4
ROUNDS = 100
# A fit starts from that of an output time within this share of its own. A more distant one leads astray.
NEARBY = 0.12
# The first holds weights that the windows hardly feel near 1; the second is their rounding error, squared.
STIFFNESS, FLOOR = 2e-6, 1e-12
HOP_RADIANS = 8
NOISE = "noise"

Name = tuple[int, str]
"""A layer, and the gates in it that share a weight. That of NOISE multiplies the variance."""
Weights = dict[Name, float]


class Factor(NamedTuple):
    """exp(weight · matrix), or without a weight the matrix itself."""

    qubits: tuple[int, ...]
    matrix: Reals
    weight: Name | None


class LayerFit:
    def __init__(self, formula: Formula, equation: LocalEquation) -> None:
        model = formula.model
        self._formula, self._lowering = formula, Lowering(formula)
        self._graph = Graph.of(model.qubits or 0, equation.bonds)
        # The windows see coloured noise as the white noise that dephases as much in the time of a hop.
        hop = HOP_RADIANS / (equation.frequency or 1)
        self._rates = [process.phase_variance(hop) / hop for process in formula.processes]
        channels = (
            replace(c, process=WhiteNoise(r)) for c, r in zip(model.channels, self._rates, strict=True)
        )
        self._model = replaced(model, channels=tuple(channels))
        self._strings = [
            [s for s in each.terms if s] for each in model.observables.values() if isinstance(each, PauliSum)
        ]
        self._window = cache(self._around)
        self._solution = cache(QubitWindow.solution)
        self._last: dict[int, tuple[float, Weights]] = {}

    def fitted(self, circuit: Circuit, worst: Sequence[int]) -> Circuit:
        """For a circuit that is read only at its end, and the observables that it serves least well."""
        from scipy.optimize import minimize

        windows = self._windows(worst, len(circuit.grid) - 1)
        inside = [list(self._factors(circuit, set(window.qubits))) for window in windows]
        names = list({each.weight: None for listed in inside for each in listed if each.weight})
        if not names:
            return circuit
        products = [_Products(listed, names) for listed in inside]
        solutions = [self._solution(window, circuit.readouts[0].time) for window in windows]
        # The first window counts as much as the others together, for it may be the only one of its size.
        shares = [1.0, *[1 / max(1, len(windows) - 1)] * (len(windows) - 1)]

        def loss(weights: Reals) -> tuple[float, Reals]:
            total, slope = FLOOR + STIFFNESS * np.sum((weights - 1) ** 2), 2 * STIFFNESS * (weights - 1)
            for window, solution, product, share in zip(windows, solutions, products, shares, strict=True):
                maps, chain_rule = product.at(weights)
                values, gradient = window.values(maps)
                total += share * np.mean((values - solution) ** 2)
                slope += chain_rule(gradient(2 * share * (values - solution) / solution.size))
            return np.log(total), slope / total

        span = float(np.ptp(circuit.grid))
        earlier_span, earlier = self._last.get(len(circuit.layers), (0.0, {}))
        is_near = abs(span - earlier_span) <= NEARBY * span
        found = minimize(
            loss,
            [earlier.get(name, 1.0) if is_near else 1.0 for name in names],
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None) if name[1] == NOISE else (None, None) for name in names],
            options={"maxfun": ROUNDS, "maxcor": 30, "ftol": 1e-5},
        )
        weights = dict(zip(names, found.x.tolist(), strict=True))
        self._last[len(circuit.layers)] = span, weights
        return circuit.rewritten(
            [_weighted(layer, place, weights) for place, layer in enumerate(circuit.layers)]
        )

    def _windows(self, worst: Sequence[int], steps: int) -> list[QubitWindow]:
        """One at each of these observables, and one at an edge."""
        centres = [string[0][0] for index in worst for string in self._strings[index][:1]]
        observed = [*centres, *(string[0][0] for strings in self._strings for string in strings)]
        centres.append(min(observed, key=lambda qubit: len(self._graph.neighbours[qubit]) or inf, default=0))
        # A few long steps could lean on the echoes from the ends of one size of window.
        sizes = [WINDOW + (steps <= FEW_STEPS), *[WINDOW] * (len(centres) - 1)]
        windows = dict.fromkeys(map(self._window, centres, sizes))
        return [window for window in windows if len(window.qubits) > 1]

    def _around(self, centre: int, size: int) -> QubitWindow:
        """The nearest qubits, and the observed strings that are nearest among them."""
        qubits = [centre]
        for qubit in qubits:
            qubits += [other for other in self._graph.neighbours[qubit] if other not in qubits][
                : size - len(qubits)
            ]
        inside = {
            string: None
            for strings in self._strings
            for string in strings
            if all(q in qubits for q, _ in string)
        }
        strings = sorted(
            inside or [((q, "Z"),) for q in qubits], key=lambda each: max(qubits.index(q) for q, _ in each)
        )
        return QubitWindow(self._model, qubits, strings[:STRINGS])

    def _factors(self, circuit: Circuit, qubits: set[int]) -> Iterator[Factor]:
        for place, layer in enumerate(circuit.layers):
            if layer.block is self._formula.preparation.block:
                continue
            if layer.coupling is None and all(gate.name in ROTATIONS for gate in layer.block.gates):
                for gate in layer.block.gates:
                    if qubits.issuperset(support := tuple(sorted(gate.qubits))):
                        yield Factor(
                            support, gate.angle * rotation_generator(gate, support), (place, gate.name)
                        )
                continue
            for part in self._lowering.parts(layer):
                if not qubits.issuperset(part.qubits):
                    continue
                if isinstance(part, NoiseSource):
                    variance = self._rates[part.number] * sum(
                        stop - start for start, stop, _ in layer.windows
                    )
                    yield Factor(part.qubits, variance / 2 * part.generator @ part.generator, (place, NOISE))
                else:
                    yield Factor(*part, None)


def _weighted(layer: Layer, place: int, weights: Weights) -> Layer:
    if layer.coupling is not None:
        factor = weights.get((place, NOISE), 1.0) ** 0.5
        return layer._replace(
            windows=tuple(each._replace(scale=factor * each.scale) for each in layer.windows)
        )
    gates = (g._replace(angle=g.angle * weights.get((place, g.name), 1.0)) for g in layer.block.gates)
    return Layer(Block(tuple(gates)))


class _Products:
    """Factors joined into maps on bonds, since each map takes a pass over the window's observables."""

    def __init__(self, factors: Sequence[Factor], names: list[Name]) -> None:
        self._bonds, groups = _grouped(factors)
        shape = len(groups), max(map(len, groups))
        self._count = len(names)
        self._places = np.full(shape, len(names))
        self._generators = np.zeros((*shape, 16, 16))
        self._fixed = np.tile(np.eye(16), (*shape, 1, 1))
        for row, (bond, group) in enumerate(zip(self._bonds, groups, strict=True)):
            for column, (qubits, matrix, weight) in enumerate(group):
                if len(qubits) == 1:
                    matrix = kron(matrix if qubit in qubits else np.eye(4) for qubit in bond)
                if weight is None:
                    self._fixed[row, column] = matrix
                else:
                    self._generators[row, column], self._places[row, column] = matrix, names.index(weight)
        # A rotation's generator is antisymmetric and that of noise symmetric, so this is Hermitian.
        transposed = self._generators.swapaxes(2, 3)
        values, self._vectors = np.linalg.eigh(((1 + 1j) * self._generators + (1 - 1j) * transposed) / 2)
        is_rotation = np.linalg.norm(self._generators + transposed, axis=(2, 3)) < 1e-12
        self._rates = values * np.where(is_rotation, -1j, 1)[..., None]

    def at(self, weights: Reals) -> tuple[list[LocalMap], Callable[[list[Reals]], Reals]]:
        """The maps, and what turns a gradient with respect to their matrices into one for the weights."""
        growth = np.exp(np.append(weights, 0)[self._places][..., None] * self._rates)
        matrices = (
            (self._vectors * growth[..., None, :]) @ self._vectors.conj().swapaxes(2, 3)
        ).real @ self._fixed
        upto = matrices.copy()
        for column in range(1, upto.shape[1]):
            upto[:, column] = matrices[:, column] @ upto[:, column - 1]

        def chain_rule(slopes: list[Reals]) -> Reals:
            outer, total = np.array(slopes), np.zeros(self._count + 1)
            for column in reversed(range(upto.shape[1])):
                change = np.sum(outer * (self._generators[:, column] @ upto[:, column]), axis=(1, 2))
                np.add.at(total, self._places[:, column], change)
                outer = matrices[:, column].swapaxes(1, 2) @ outer
            return total[:-1]

        return list(map(LocalMap, self._bonds, upto[:, -1])), chain_rule


def _grouped(factors: Sequence[Factor]) -> tuple[list[tuple[int, ...]], list[list[Factor]]]:
    """A factor on one qubit joins the last bond of that qubit, or else its first."""
    bonds: list[tuple[int, ...]] = []
    groups: list[list[Factor]] = []
    latest: dict[int, int] = {}
    waiting: list[Factor] = []
    for factor in factors:
        numbers = {latest.get(qubit) for qubit in factor.qubits}
        if len(factor.qubits) == 2 and (len(numbers) > 1 or None in numbers):
            bonds.append(factor.qubits)
            groups.append([each for each in waiting if each.qubits[0] in factor.qubits])
            waiting = [each for each in waiting if each.qubits[0] not in factor.qubits]
            latest |= dict.fromkeys(factor.qubits, len(groups) - 1)
        (groups[latest[factor.qubits[0]]] if factor.qubits[0] in latest else waiting).append(factor)
    return bonds, groups
