"""OpenQASM text for a program's circuits.

Qiskit's exporter would bind and walk a whole circuit for each trajectory. Here the text is laid out
once, and only the sampled angles are filled in.
"""

from collections.abc import Iterable

from qnoise.arrays import Reals
from qnoise.ir.emit.circuits import parameter_name
from qnoise.ir.emit.elementary import elementary
from qnoise.ir.emit.feedback import Conditional, Controller, MidCircuitMeasurement
from qnoise.ir.gates import Gate

HEADERS = {2: 'OPENQASM 2.0;\ninclude "qelib1.inc";\n', 3: 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'}
REGISTERS = {2: "qreg q[{0}];\ncreg c[{0}];\n", 3: "qubit[{0}] q;\nbit[{0}] c;\n"}
MEASUREMENTS = {2: "measure q[{0}] -> c[{0}];\n", 3: "c[{0}] = measure q[{0}];\n"}


class QasmWriter:
    """Writes the circuit of one output time and basis."""

    def __init__(self, qubits: int, occupied: Iterable[int], gates: Iterable[Gate], version: int) -> None:
        self._version = version
        self._columns: list[int] = []
        controller = Controller()
        lines = [f"x q[{qubit}];\n" for qubit in occupied]
        lines += map(self._line, controller.resolve(elementary(gates)))
        lines += map(MEASUREMENTS[version].format, range(qubits))
        assert version == 3 or not controller.bits, "QASM 2 cannot condition on a single bit"
        memory = f"bit[{controller.bits}] m;\n" if controller.bits else ""
        self._template = memory + REGISTERS[version].format(qubits) + "".join(lines)

    @property
    def inputs(self) -> dict[str, int]:
        """The angle table's column for each input, in the order of declaration."""
        return {parameter_name(column): column for column in sorted(set(self._columns))}

    def bound(self, angles: Reals) -> str:
        """The circuit of one trajectory, given all its angles."""
        return HEADERS[self._version] + self._template.format(*map(_literal, angles[self._columns].tolist()))

    def parameterized(self) -> str:
        """QASM 3 with an input for each sampled angle."""
        assert self._version == 3, "QASM 2 has no inputs"
        inputs = "".join(f"input float[64] {name};\n" for name in self.inputs)
        return HEADERS[3] + inputs + self._template.format(*map(parameter_name, self._columns))

    def _line(self, operation: Gate | MidCircuitMeasurement | Conditional) -> str:
        if isinstance(operation, Conditional):
            return f"if (m[{operation.bit}]) rz({_literal(operation.angle)}) q[{operation.qubit}];\n"
        if isinstance(operation, MidCircuitMeasurement):
            return f"m[{operation.bit}] = measure q[{operation.qubit}];\n"
        name = operation.name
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
