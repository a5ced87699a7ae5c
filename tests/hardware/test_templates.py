import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.quantum_info import Operator
from qiskit.transpiler import InstructionProperties
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend

from qnoise.errors import RunError
from qnoise.hardware.device.device import Device
from qnoise.hardware.device.templates import Template, check_angles, check_gates, measured_qubits
from qnoise.ir.emit.circuits import parameter_name
from tests.hardware.models import line_device


def test_sums_of_columns_become_parameters_in_the_order_of_the_rows():
    columns = [Parameter(parameter_name(column)) for column in range(20)]
    circuit = QuantumCircuit(2, 2)
    # More than ten parameters, out of order and with some columns unused.
    for k in range(13):
        circuit.sx(k % 2)
        circuit.rz(0.3 * k - columns[19 - k] + 2 * columns[k % 3], k % 2)
        circuit.cz(0, 1)
    table = np.random.default_rng(0).normal(size=(20, 1))
    template = Template.of(circuit, line_device(), 20)

    direct = circuit.assign_parameters(dict(zip(columns, table[:, 0], strict=True)), strict=False)
    assert Operator(template.circuit.assign_parameters(template.rows(table)[0])) == Operator(direct)


def test_a_circuit_without_parameters_still_has_a_row_for_each_trajectory():
    circuit = QuantumCircuit(5, 2)
    circuit.measure([4, 1], [0, 1])
    template = Template.of(circuit, line_device(), 3)
    assert template.circuit.num_parameters == 1
    assert template.rows(np.ones((3, 7))).tolist() == [[0.0]] * 7
    assert measured_qubits(template.circuit) == [4, 1]


@pytest.mark.parametrize(
    ("name", "qubits", "complaint"),
    [("h", [0], "not among"), ("cz", [0, 2], "not among"), ("cz", [3, 4], "broken")],
)
def test_gates_that_the_device_cannot_do_are_refused(name, qubits, complaint):
    backend = line_device()
    backend.target.update_instruction_properties("cz", (3, 4), InstructionProperties(1e-7, 1.0))
    circuit = QuantumCircuit(5)
    circuit.cz(0, 1)
    check_gates(circuit, Device(backend))
    getattr(circuit, name)(*qubits)
    with pytest.raises(RunError, match=complaint):
        check_gates(circuit, Device(backend))


@pytest.mark.parametrize(("angle", "complaint"), [(np.nan, "not finite"), (-0.1, "rzz"), (1.6, "rzz")])
def test_angles_that_the_device_cannot_do_are_refused(angle, complaint):
    first, second = ParameterVector("angle", 2)
    circuit = QuantumCircuit(2)
    circuit.rz(first, 0)
    circuit.rzz(second, 0, 1)
    backend = FakeFractionalBackend()
    check_angles(circuit, np.array([[-9.0, 0.0], [9.0, 1.5]]), backend)
    with pytest.raises(RunError, match=complaint):
        check_angles(circuit, np.array([[0.0, 1.0], [0.0, angle]]), backend)
