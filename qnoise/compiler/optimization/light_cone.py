"""Removes the gates that cannot affect a measurement. This changes no result."""

from collections.abc import Callable, Iterable
from functools import cache

from qnoise.compiler.formulas.product import ProductFormula
from qnoise.ir.circuit import Circuit, Layer
from qnoise.ir.gates import DIAGONAL, Block, Gate

Cone = frozenset[int]


class LightCone:
    def __init__(self, formula: ProductFormula, *, past_hops: bool = False) -> None:
        """With `past_hops`, a ZZ rotation is also followed back through the hop that it commutes with."""
        self._past_hops = past_hops
        self._occupied = frozenset(formula.preparation.occupied)
        measured = {qubit for basis in formula.bases for string in basis.strings for qubit in string}
        # Post-selection reads every site, whichever of them the observables name.
        self._measured = frozenset({*measured, *formula.encoding.sites})
        self._rotated = _touched(gate for basis in formula.bases for gate in basis.rotation.gates)
        # Once a cone stops growing, each step asks the same question again.
        self._forward: Callable[[Block, Cone], tuple[Block, Cone]] = cache(self._from_start)
        self._backward = cache(_from_measurement)

    def prune(self, circuit: Circuit) -> Circuit:
        """For a circuit that is read only at its end."""
        layers: list[Layer] = []
        disturbed: Cone = frozenset()
        for layer in circuit.layers:
            block, disturbed = self._forward(layer.block, disturbed)
            layers.append(layer._replace(block=block))
        seen, coherent = self._measured | self._rotated, self._rotated
        for position in reversed(range(len(layers))):
            block, seen, coherent = self._backward(layers[position].block, seen, coherent)
            layers[position] = layers[position]._replace(block=block)
        return circuit.rewritten(layers)

    def _from_start(self, block: Block, cone: Cone) -> tuple[Block, Cone]:
        """`cone` holds the qubits that may have left their initial bit."""
        if block.is_diagonal and cone.isdisjoint(_touched(block.gates)):
            return _keeping(block, []), cone
        disturbed, kept = set(cone), []
        opened: tuple[int, ...] = ()
        for gate in block.gates:
            if gate.name in DIAGONAL:
                idle = disturbed.isdisjoint(gate.qubits) or gate.qubits == opened
            elif gate.name == "hop":
                idle = (
                    disturbed.isdisjoint(gate.qubits) and len(self._occupied.intersection(gate.qubits)) != 1
                )
            else:
                control = gate.qubits[0]
                waits = gate.name in {"cx", "refill", "reset"}
                idle = waits and control not in disturbed and control not in self._occupied
            is_first_hop = self._past_hops and gate.name == "hop" and disturbed.isdisjoint(gate.qubits)
            opened = gate.qubits if is_first_hop else ()
            if not idle:
                kept.append(gate)
                disturbed.update(() if gate.name in DIAGONAL or block.is_diagonal else gate.qubits)
        return (block if block.is_diagonal and _has_cx(block) else _keeping(block, kept)), frozenset(
            disturbed
        )


def _from_measurement(block: Block, seen: Cone, coherent: Cone) -> tuple[Block, Cone, Cone]:
    """Later gates and measurements look at the qubits in `seen`, and at the phases of those in `coherent`."""
    if block.is_diagonal:
        if coherent.isdisjoint(_touched(block.gates)):
            return _keeping(block, []), seen, coherent
        if _has_cx(block):
            return block, seen | _touched(block.gates), coherent
    looked_at, phases, kept = set(seen), set(coherent), []
    for gate in reversed(block.gates):
        if not (phases if gate.name in DIAGONAL else looked_at).isdisjoint(gate.qubits):
            kept.append(gate)
            looked_at.update(gate.qubits)
            phases.update(() if gate.name in DIAGONAL else gate.qubits)
    return _keeping(block, kept[::-1]), frozenset(looked_at), frozenset(phases)


def _keeping(block: Block, gates: list[Gate]) -> Block:
    return block if len(gates) == len(block.gates) else Block(tuple(gates))


def _touched(gates: Iterable[Gate]) -> Cone:
    return frozenset(qubit for gate in gates for qubit in gate.qubits)


def _has_cx(block: Block) -> bool:
    return any(gate.name == "cx" for gate in block.gates)
