"""OpenQASM text for a program's circuits.

Qiskit's exporter would bind and walk a whole circuit for each trajectory. Here the text is laid out
once, and only the sampled angles are filled in.
"""

from collections.abc import Iterable
from typing import NamedTuple

from qnoise.arrays import Reals
from qnoise.ir.emit.circuits import parameter_name
from qnoise.ir.emit.elementary import elementary
from qnoise.ir.emit.feedback import Conditional, Controller, MidCircuitMeasurement
from qnoise.ir.gates import Gate


class Dialect(NamedTuple):
    """No one spelling of QASM 3 suits every reader."""

    header: str = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
    registers: str = "qubit[{qubits}] q;\nbit[{bits}] c;\n"
    measurement: str = "{bit} = measure q[{qubit}];\n"
    condition: str = "if ({})"
    cx: str = "cx"
    one_register: bool = False
    """Whether the outcomes of baths are the first bits of c, and not a register m."""
    measures_before_reset: bool = False
    """Braket's state-vector simulator adds up the two branches of a qubit that is reset unmeasured."""


DIALECTS = {
    "qasm2": Dialect(
        'OPENQASM 2.0;\ninclude "qelib1.inc";\n',
        "qreg q[{qubits}];\ncreg c[{bits}];\n",
        "measure q[{qubit}] -> {bit};\n",
    ),
    "qasm3": Dialect(),
    "braket": Dialect("OPENQASM 3.0;\n", cx="cnot", one_register=True, measures_before_reset=True),
    "cirq": Dialect(condition="if ({} == 1)"),
}


class QasmWriter:
    """Writes the circuit of one output time and basis."""

    def __init__(self, qubits: int, occupied: Iterable[int], gates: Iterable[Gate], format: str) -> None:
        self._dialect = dialect = DIALECTS[format]
        self._columns: list[int] = []
        controller = Controller()
        operations = list(controller.resolve(elementary(gates)))
        self.bath_bits = controller.bits
        assert format != "qasm2" or not self.bath_bits, "QASM 2 cannot condition on a single bit"
        first = self.bath_bits if dialect.one_register else 0
        readouts = [dialect.measurement.format(bit=f"c[{first + k}]", qubit=k) for k in range(qubits)]
        lines = [f"x q[{qubit}];\n" for qubit in occupied]
        must_measure = dialect.measures_before_reset
        for operation in operations:
            if must_measure and isinstance(operation, Gate) and operation.name == "reset":
                lines.append(readouts[operation.qubits[0]])
            lines.append(self._line(operation))
            must_measure = dialect.measures_before_reset and not isinstance(operation, MidCircuitMeasurement)
        lines += readouts
        memory = f"bit[{self.bath_bits}] m;\n" if self.bath_bits > first else ""
        self._template = (
            memory + dialect.registers.format(qubits=qubits, bits=first + qubits) + "".join(lines)
        )

    @property
    def inputs(self) -> dict[str, int]:
        """The angle table's column for each input, in the order of declaration."""
        return {parameter_name(column): column for column in sorted(set(self._columns))}

    def bound(self, angles: Reals) -> str:
        """The circuit of one trajectory, given all its angles."""
        return self._dialect.header + self._template.format(*map(_literal, angles[self._columns].tolist()))

    def parameterized(self) -> str:
        """QASM 3 with an input for each sampled angle."""
        assert self._dialect != DIALECTS["qasm2"], "QASM 2 has no inputs"
        inputs = "".join(f"input float[64] {name};\n" for name in self.inputs)
        return self._dialect.header + inputs + self._template.format(*map(parameter_name, self._columns))

    def _line(self, operation: Gate | MidCircuitMeasurement | Conditional) -> str:
        dialect = self._dialect
        memory = "c" if dialect.one_register else "m"
        if isinstance(operation, Conditional):
            condition = dialect.condition.format(f"{memory}[{operation.bit}]")
            return f"{condition} rz({_literal(operation.angle)}) q[{operation.qubit}];\n"
        if isinstance(operation, MidCircuitMeasurement):
            return dialect.measurement.format(bit=f"{memory}[{operation.bit}]", qubit=operation.qubit)
        name = dialect.cx if operation.name == "cx" else operation.name
        if operation.column is not None:
            self._columns.append(operation.column)
            name += "({})"
        elif name.startswith("r") and name != "reset":
            name += f"({_literal(operation.angle)})"
        return f"{name} {', '.join(f'q[{qubit}]' for qubit in operation.qubits)};\n"


def _literal(angle: float) -> str:
    """Every digit, and the decimal point that strict QASM 2 wants even in 1.0e-05."""
    text = repr(float(angle))
    return text if "." in text else text.replace("e", ".0e")
