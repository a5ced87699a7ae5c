"""The test server's quantum processor: it checks a submitted program as IBM would, and simulates it."""

import hashlib
from collections import Counter

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import ParamsModel, QuantumProgramResultModel
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Measure
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
from qiskit_ibm_runtime.quantum_program.converters import quantum_program_from_2_0

MISREAD = np.array([0.03, 0.08])
"""How often 0 and 1 are misread. The gates are ideal."""
INSTRUCTIONS = {
    "rz": 1,
    "delay": 1,
    "sx": 2,
    "x": 2,
    "cx": 5,
    "cz": 5,
    "measure": 10,
    "measure_2": 10,
    "reset": 17,
    "if_else": 5,
}
MOST_INSTRUCTIONS = 26_800_000
MOST_BROADCASTS = 2400

_known = {}


class Workload:
    def __init__(self, params):
        self._model = ParamsModel.model_validate(params)
        self.program, _ = quantum_program_from_2_0(self._model)
        self.executions = self.program.shots * sum(int(np.prod(item.shape)) for item in self.program.items)

    def violation(self, configuration, faulty, executions_per_job):
        if self.executions > executions_per_job:
            return f"{self.executions} executions are too many"
        if sum(broadcasts(item.circuit) for item in self.program.items) > MOST_BROADCASTS:
            return "too many broadcasts"
        load = Counter()
        extra = [each["name"] for each in configuration.get("instruction_signatures", [])]
        for item in self.program.items:
            for name, qubits in _gates(item.circuit):
                if name == "barrier":
                    continue
                if name not in [
                    *configuration["basis_gates"],
                    *extra,
                    "measure",
                    "reset",
                    "delay",
                    "if_else",
                ]:
                    return f"{name} is not supported"
                if len(qubits) == 2 and qubits not in configuration["coupling_map"]:
                    return f"{qubits} are not coupled"
                if name != "delay" and set(qubits) & faulty:
                    return f"one of {qubits} is faulty"
                load.update(dict.fromkeys(qubits, INSTRUCTIONS[name] * int(np.prod(item.shape))))
            if not np.isfinite(_arguments(item)).all():
                return "an angle is not finite"
        return "too many instructions" if max(load.values()) > MOST_INSTRUCTIONS else None

    def result(self, short=False):
        data = [
            {"results": _registers(item.circuit, self._shots(item)), "metadata": {}}
            for item in self.program.items
        ]
        return QuantumProgramResultModel(
            data=data[:-1] if short else data,
            metadata={"chunk_timing": []},
            passthrough_data=self._model.quantum_program.passthrough_data,
            semantic_role=self._model.quantum_program.semantic_role,
        ).model_dump_json()

    def _shots(self, item):
        """The same circuit and angles always give the same shots, so that runs can be compared exactly."""
        content = repr((_gates(item.circuit), self.program.shots)).encode() + _arguments(item).tobytes()
        seed = int(hashlib.sha256(content).hexdigest()[:15], 16)
        if seed not in _known:
            generator = np.random.default_rng(seed)
            rows = _arguments(item)
            if hasattr(item, "samplex"):
                item.samplex.finalize()
                rows = broadcast_sample(item.samplex, item.samplex_arguments, item.shape, generator)[
                    "parameter_values"
                ]
            bits = simulate(item.circuit, rows.reshape(-1, rows.shape[-1]), self.program.shots, seed)
            bits = bits ^ (generator.random(bits.shape) < MISREAD[bits])
            _known[seed] = bits.astype(bool).reshape(*item.shape, *bits.shape[1:])
        return _known[seed]


def broadcasts(circuit):
    """The measurements that some `if` reads."""
    latest, read = {}, set()
    for position, gate in enumerate(circuit.data):
        if gate.name == "if_else":
            read.add(latest[gate.operation.condition[0]])
        elif gate.clbits:
            latest[gate.clbits[0]] = position
    return len(read)


def simulate(circuit, rows, shots, seed):
    gates = [
        (gate, qubits)
        for gate, (name, qubits) in zip(circuit.data, _gates(circuit), strict=True)
        if name not in ("delay", "barrier")
    ]
    active = sorted({qubit for _, qubits in gates for qubit in qubits})
    small = QuantumCircuit(QuantumRegister(len(active)), *circuit.cregs)
    for gate, qubits in gates:
        bits = [circuit.find_bit(bit).index for bit in gate.clbits]
        small.append(
            Measure() if gate.name == "measure_2" else gate.operation,
            [active.index(qubit) for qubit in qubits],
            bits,
        )
    binds = [dict(zip(small.parameters, rows.astype(float).T, strict=True))]
    job = AerSimulator(max_parallel_threads=1).run(
        small, parameter_binds=binds, shots=shots, memory=True, seed_simulator=seed
    )
    outcomes = np.array([[int(shot, 16) for shot in row.data.memory] for row in job.result().results])
    return (outcomes[..., None] >> np.arange(circuit.num_clbits)) & 1


def _registers(circuit, bits):
    return {
        each.name: CompressedTensorModel.from_numpy(bits[..., [circuit.find_bit(bit).index for bit in each]])
        for each in circuit.cregs
    }


def _gates(circuit):
    return [(gate.name, [circuit.find_bit(qubit).index for qubit in gate.qubits]) for gate in circuit.data]


def _arguments(item):
    return np.asarray(
        item.samplex_arguments["parameter_values"] if hasattr(item, "samplex") else item.circuit_arguments
    )
