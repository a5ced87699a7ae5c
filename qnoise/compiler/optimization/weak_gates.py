"""Spends what is left of the tolerance on dropping the two-qubit gates that do least.

These are weak couplings, and hops ahead of the wave front, where no population has arrived yet.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection

import numpy as np

from qnoise.accuracy.mean import MeanEvolution
from qnoise.compiler.formulas.product import ProductFormula
from qnoise.ir.circuit import Circuit
from qnoise.ir.emit.elementary import AXES
from qnoise.ir.executor import Executor
from qnoise.ir.gates import Block

MAX_DIMENSION = 64
MAX_GATES = 20_000
# No gate that changes the mean state by more is dropped, even where the measured values would forgive it.
STRONGEST = 0.05

Place = tuple[int, int]
"""A layer, and a gate in its block."""


def drop_weak_gates(formula: ProductFormula, circuit: Circuit, excess: Callable[[Circuit], float]) -> Circuit:
    """For a circuit that is read only at its end. `excess` is a circuit's bias over the tolerance."""
    gates = [gate for layer in circuit.layers for gate in layer.block.gates]
    if formula.space(circuit).dimension > MAX_DIMENSION or len(gates) > MAX_GATES:
        return circuit
    effects = _effects(formula, circuit)
    weakest = sorted((place for place in effects if effects[place] <= STRONGEST), key=effects.__getitem__)
    counts = range(1, len(weakest) + 1)
    # Bisection returns a count that it has tried, or none at all.
    count = bisect_left(counts, True, key=lambda count: excess(_without(circuit, set(weakest[:count]))) > 1)
    return _without(circuit, set(weakest[:count]))


def _effects(formula: ProductFormula, circuit: Circuit) -> dict[Place, float]:
    """How much each interaction changes the mean state. To rank them, all noise may pass as white."""
    executor = Executor(formula.space(circuit))
    evolution = MeanEvolution(formula, executor)
    density = evolution.start()
    effects = {}
    for position, layer in enumerate(circuit.layers):
        if not layer.block.is_constant_unitary or not any(gate.name in AXES for gate in layer.block.gates):
            density = evolution.apply(layer, density)
            continue
        for number, gate in enumerate(layer.block.gates):
            before, density = density, executor.evolve_density(Block((gate,)), density)
            if gate.name in AXES:
                effects[position, number] = round(float(np.linalg.norm(density - before)), 12)
    return effects


def _without(circuit: Circuit, places: Collection[Place]) -> Circuit:
    layers = list(circuit.layers)
    for position in {position for position, _ in places}:
        gates = enumerate(layers[position].block.gates)
        kept = tuple(gate for number, gate in gates if (position, number) not in places)
        layers[position] = layers[position]._replace(block=Block(kept))
    return circuit.rewritten(layers)
