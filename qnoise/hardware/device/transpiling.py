"""Fits a program's circuits to a device."""

import math
from collections.abc import Iterable
from functools import lru_cache

from qiskit import QuantumCircuit
from qiskit.circuit import IfElseOp, Instruction, Parameter
from qiskit.providers import BackendV2
from qiskit.transpiler import StagedPassManager, Target, TranspilerError, generate_preset_pass_manager

from qnoise.compiler.optimization.selection import RoutedCost
from qnoise.errors import InputError, RunError
from qnoise.hardware.device.couplers import check_room, coupled_pairs, too_few_joined, working_instructions
from qnoise.hardware.device.device import Device, is_ibm
from qnoise.hardware.device.placement import on_coherent_qubits
from qnoise.hardware.device.schedule import SHORT_MEASURE
from qnoise.ir.emit.circuits import CircuitBuilder
from qnoise.ir.emit.elementary import elementary
from qnoise.ir.gates import Gate
from qnoise.ir.program import Program


def transpile_for(program: Program, backend: BackendV2, time: int = -1, basis: int = 0) -> QuantumCircuit:
    """The measured circuit in the device's own gates, on the qubits with the least error."""
    circuit = _transpiled(program.qubits, program.occupied, program.gates(time, basis), backend)
    if not program.has_feedback:
        return on_coherent_qubits(circuit, _working_target(backend, False))
    target = _working_target(backend, True)
    return _with_feedback(on_coherent_qubits(circuit, target), target)


def _transpiled(
    qubits: int,
    occupied: tuple[int, ...],
    gates: Iterable[Gate],
    backend: BackendV2,
    all_to_all: bool = False,
) -> QuantumCircuit:
    """With placeholders for conditional gates, if the device has rz."""
    gates = list(elementary(gates))
    check_room(qubits, pairs := coupled_pairs(gates), backend)
    circuit = CircuitBuilder(qubits, occupied).add(gates).measured()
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
        stands_in = dynamic and "rz" in backend.operation_names
        manager = _pass_manager(backend, dynamic, all_to_all)
        return manager.run(_with_placeholders(circuit) if stands_in else circuit)
    except TranspilerError as error:
        if "connected component" in str(error):
            raise too_few_joined(pairs, backend) from None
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


def _with_feedback(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """With conditional gates for their placeholders, and the short measurement where a qubit has it."""
    result, final = circuit.copy_empty_like(), set(circuit.cregs[-1])
    for step in circuit.data:
        if step.name == "conditional_rz":
            body = QuantumCircuit(list(step.qubits), list(step.clbits))
            body.rz(step.params[0], 0)
            step = step.replace(operation=IfElseOp((step.clbits[0], True), body))
        elif step.name == "measure" and step.clbits[0] not in final:
            qubit = circuit.find_bit(step.qubits[0]).index
            if target.instruction_supported(SHORT_MEASURE, (qubit,)):
                step = step.replace(operation=target.operation_from_name(SHORT_MEASURE))
        result.append(step, copy=False)
    return result


@lru_cache(maxsize=4)
def _pass_manager(backend: BackendV2, dynamic: bool, all_to_all: bool) -> StagedPassManager:
    target = _working_target(backend, dynamic)
    if all_to_all:
        operations, target = (
            {name: target.operation_from_name(name) for name in target},
            Target(num_qubits=None),
        )
        for name, operation in operations.items():
            target.add_instruction(operation, name=name)
    return generate_preset_pass_manager(3, target=target, seed_transpiler=0)


@lru_cache(maxsize=2)
def _working_target(backend: BackendV2, dynamic: bool) -> Target:
    """Without broken qubits and couplers, and without fractional gates, which take only some angles."""
    target = backend.target
    working = Target(num_qubits=target.num_qubits, dt=target.dt, qubit_properties=target.qubit_properties)
    for name, usable in working_instructions(target).items():
        # A simulator made from one of IBM's devices lists it, but cannot run it.
        if name == SHORT_MEASURE and not (is_ibm(backend) or Device(backend).is_rehearsal):
            continue
        operation = target.operation_from_name(name)
        if name == "if_else" and dynamic:
            working.add_instruction(operation, name=name)
            working.add_instruction(_placeholder(Parameter("angle")))
        if isinstance(operation, type) or (name == "rzz" and "cz" in target.operation_names):
            continue
        working.add_instruction(operation, usable, name=name)
    return working


def two_qubit_cost(circuit: QuantumCircuit) -> tuple[int, int]:
    """The number of two-qubit gates, and the depth that they make."""
    depth = circuit.depth(lambda step: len(step.qubits) == 2 and not step.is_directive())
    return circuit.num_nonlocal_gates(), depth


def unrouted_cost(program: Program, backend: BackendV2, time: int, basis: int) -> int:
    """The two-qubit gates if the device coupled any two qubits."""
    gates = program.gates(time, basis)
    return _transpiled(program.qubits, program.occupied, gates, backend, all_to_all=True).num_nonlocal_gates()


def routed_cost(backend: BackendV2) -> RoutedCost:
    """What the compiler needs to know of a device: the two-qubit gates of a circuit after routing."""

    def cost(qubits: int, occupied: tuple[int, ...], gates: Iterable[Gate]) -> float:
        gates = list(gates)
        try:
            check_room(qubits, coupled_pairs(gates), backend)
        except InputError:
            return math.inf
        return two_qubit_cost(_transpiled(qubits, occupied, gates, backend))[0]

    return cost
