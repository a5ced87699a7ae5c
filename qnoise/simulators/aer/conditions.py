"""Conditional rotations in the form that Aer runs fastest.

Aer turns each `if_test` into jumps and marks, anew for every call, and then cannot bind angles as it runs.
Its own instructions carry a condition directly, which is some twenty times faster.
"""

from functools import cache
from math import pi

from qiskit.circuit import CircuitInstruction, ClassicalRegister, Instruction
from qiskit.circuit.classical import expr
from qiskit_aer import AerSimulator

from qnoise.ir.emit.circuits import CircuitBuilder
from qnoise.ir.emit.feedback import Conditional


class _DirectBuilder(CircuitBuilder):
    def add_conditional(self, conditional: Conditional) -> None:
        rotation = Instruction("rz", 1, 0, [conditional.angle])
        rotation.condition_expr = expr.lift(self.circuit.clbits[conditional.bit])
        self.circuit.append(
            CircuitInstruction(rotation, (self.circuit.qubits[conditional.qubit],)), copy=False
        )


@cache
def takes_direct_conditions() -> bool:
    """Aer does not document that form, and would not complain if a later release ignored it."""
    builder = _DirectBuilder(2, occupied=[0])
    circuit = builder.circuit
    circuit.add_register(ClassicalRegister(2))
    circuit.measure([0, 1], [0, 1])
    circuit.h([0, 1])
    for bit in 0, 1:
        builder.add_conditional(Conditional(bit, bit, pi))
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    return bool(AerSimulator(fusion_enable=False).run(circuit, shots=1).result().get_counts() == {"00": 1})


def builder_type(has_feedback: bool) -> type[CircuitBuilder]:
    return _DirectBuilder if has_feedback and takes_direct_conditions() else CircuitBuilder
