"""Fits a program's circuits to a device."""

import math
from collections.abc import Iterable
from functools import lru_cache

from qiskit import QuantumCircuit
from qiskit.circuit import IfElseOp, Instruction, Parameter
from qiskit.providers import BackendV2
from qiskit.transpiler import (
    InstructionProperties,
    StagedPassManager,
    Target,
    TranspilerError,
    generate_preset_pass_manager,
)

from qnoise.compiler.optimization.selection import RoutedCost
from qnoise.errors import InputError, RunError
from qnoise.ir.emit.circuits import CircuitBuilder
from qnoise.ir.emit.elementary import elementary
from qnoise.ir.gates import Gate
from qnoise.ir.program import Program


def transpile_for(program: Program, backend: BackendV2, time: int = -1, basis: int = 0) -> QuantumCircuit:
    """The measured circuit in the device's own gates, on the qubits with the least error."""
    return transpile_gates(program.qubits, program.occupied, program.gates(time, basis), backend)


def transpile_gates(
    qubits: int, occupied: tuple[int, ...], gates: Iterable[Gate], backend: BackendV2
) -> QuantumCircuit:
    circuit = CircuitBuilder(qubits, occupied).add(elementary(gates)).measured()
    if qubits > (backend.num_qubits or qubits):
        raise InputError(
            f"The circuit needs {qubits} qubits, but {backend.name} has {backend.num_qubits}. "
            "Choose a larger device, or --encoding binary for a model of levels."
        )
    if dynamic := circuit.has_control_flow_op():
        if lacking := [
            name for name in ("measure", "reset", "if_else") if name not in backend.operation_names
        ]:
            raise InputError(
                f"A [[bath]] measures an ancilla, resets it and acts on the outcome, but {backend.name} has "
                f"no {' and no '.join(lacking)}. Choose a device with dynamic circuits, or --backend native."
            )
    elif "reset" in circuit.count_ops() and "reset" not in backend.operation_names:
        raise InputError(
            f"A [[jump]] resets an ancilla, but {backend.name} has no reset. Choose a device with one."
        )
    try:
        manager = _pass_manager(backend, dynamic)
        if dynamic and "rz" in backend.operation_names:
            return _with_conditionals(manager.run(_with_placeholders(circuit)))
        return manager.run(circuit)
    except TranspilerError as error:
        raise RunError(
            f"Qiskit cannot fit the circuit to {backend.name}: {error} Choose another device."
        ) from error


def _placeholder(angle: float | Parameter) -> Instruction:
    """Stands for a conditional rz. The transpiler would run every pass on the body of each of thousands."""
    return Instruction("conditional_rz", 1, 1, [angle])


def _with_placeholders(circuit: QuantumCircuit) -> QuantumCircuit:
    result = circuit.copy_empty_like()
    for step in circuit.data:
        if step.is_control_flow():
            step = step.replace(operation=_placeholder(*step.operation.blocks[0].data[0].params))
        result.append(step, copy=False)
    return result


def _with_conditionals(circuit: QuantumCircuit) -> QuantumCircuit:
    result = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name == "conditional_rz":
            body = QuantumCircuit(list(step.qubits), list(step.clbits))
            body.rz(step.params[0], 0)
            step = step.replace(operation=IfElseOp((step.clbits[0], True), body))
        result.append(step, copy=False)
    return result


@lru_cache(maxsize=2)
def _pass_manager(backend: BackendV2, dynamic: bool) -> StagedPassManager:
    return generate_preset_pass_manager(3, target=_working_target(backend.target, dynamic), seed_transpiler=0)


def _working_target(target: Target, dynamic: bool) -> Target:
    """Without broken qubits and couplers, and without fractional gates, which take only some angles."""

    def broken(properties: InstructionProperties | None) -> bool:
        return properties is not None and (properties.error or 0) >= 1

    dead = {
        qubits[0]
        for name in target.operation_names
        for qubits, properties in target[name].items()
        if qubits and len(qubits) == 1 and broken(properties)
    }
    working = Target(num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties)
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        if name == "if_else" and dynamic:
            working.add_instruction(operation, name=name)
            working.add_instruction(_placeholder(Parameter("angle")))
        if isinstance(operation, type) or (name == "rzz" and "cz" in target.operation_names):
            continue
        usable = {
            qubits: properties
            for qubits, properties in target[name].items()
            if not broken(properties) and dead.isdisjoint(qubits or ())
        }
        working.add_instruction(operation, usable, name=name)
    return working


def two_qubit_cost(circuit: QuantumCircuit) -> tuple[int, int]:
    """The number of two-qubit gates, and the depth that they make."""
    depth = circuit.depth(lambda step: len(step.qubits) == 2 and not step.is_directive())
    return circuit.num_nonlocal_gates(), depth


def routed_cost(backend: BackendV2) -> RoutedCost:
    """What the compiler needs to know of a device: the two-qubit gates of a circuit after routing."""

    def cost(qubits: int, occupied: tuple[int, ...], gates: Iterable[Gate]) -> float:
        if qubits > (backend.num_qubits or qubits):
            return math.inf
        return two_qubit_cost(transpile_gates(qubits, occupied, gates, backend))[0]

    return cost
