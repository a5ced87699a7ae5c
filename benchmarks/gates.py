"""Two-qubit gates at the last output time on FakeFez: Qiskit's own route against qnoise.

    .venv/bin/python benchmarks/gates.py [MODEL ...]

The baseline is PauliEvolutionGate with the better of Lie and Suzuki-2, the better encoding, the fewest
equal steps that keep every population within the tolerance, and optimisation level 3. Models must have
levels, evenly spaced times, a level as their initial state, and white noise on diagonal operators.
"""

import sys
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit_ibm_runtime.fake_provider import FakeFez

import qnoise as qn
from qnoise.compiler import compile_model
from qnoise.hardware.device.transpiling import routed_cost, transpile_for, two_qubit_cost

TOLERANCE = 0.01
MOST_STEPS_PER_OUTPUT = 40
CASES = Path(__file__).parents[1] / "tests" / "cases"


class Row(NamedTuple):
    gates: int
    depth: int
    bias: float
    choice: str


def padded(matrix: np.ndarray) -> np.ndarray:
    return np.pad(matrix, (0, 2 ** (len(matrix) - 1).bit_length() - len(matrix)))


def encode(matrix: np.ndarray, encoding: str) -> SparsePauliOp:
    if encoding == "binary":
        return SparsePauliOp.from_operator(padded(matrix))
    size = len(matrix)
    terms = [("Z", [site], -matrix[site, site].real / 2) for site in range(size) if matrix[site, site]]
    for i, j in np.argwhere(np.triu(matrix, 1)).tolist():
        terms += [(letters, [i, j], matrix[i, j].real / 2) for letters in ("XX", "YY")]
    return SparsePauliOp.from_sparse_list(terms, size)


def exact_bias(model: qn.Model, circuit: QuantumCircuit, encoding: str, steps: int) -> float:
    """Each step's gates, and then the average of its noise, which is a dephasing channel."""
    size = 2**circuit.num_qubits
    code = [2**site for site in range(model.levels)] if encoding == "one-hot" else list(range(size))
    unitary = np.array([Statevector.from_int(state, size).evolve(circuit).data[code] for state in code]).T
    rates = np.zeros((len(code), len(code)))
    for channel in model.channels:
        shifts = np.pad(np.diag(channel.operator).real, (0, len(code) - model.levels))
        rates += channel.process.rate * np.subtract.outer(shifts, shifts) ** 2 / 2
    damping = np.exp(-rates * model.times[1] / steps)
    density = np.diag(np.pad(np.abs(model.initial.ensemble()[1][0]) ** 2, (0, len(code) - model.levels)))
    bias = 0.0
    for truth in np.array(list(qn.solve(model).mean.values())).T[1:]:
        for _ in range(steps):
            density = damping * (unitary @ density @ unitary.conj().T)
        bias = max(bias, np.abs(np.diag(density).real[: model.levels] - truth).max())
    return bias


def whole_circuit(model: qn.Model, step: QuantumCircuit, encoding: str, count: int) -> QuantumCircuit:
    noise = sum(encode(channel.operator, encoding) * (1 + k**0.5) for k, channel in enumerate(model.channels))
    strings = [SparsePauliOp(string) for string in noise.simplify().paulis if string.z.any()]
    angles = iter(ParameterVector("noise", count * len(strings)))
    level = int(np.abs(model.initial.ensemble()[1][0]).argmax())
    circuit = QuantumCircuit(step.num_qubits)
    for qubit in range(step.num_qubits):
        if (2**level if encoding == "one-hot" else level) >> qubit & 1:
            circuit.x(qubit)
    for _ in range(count):
        circuit.compose(step, inplace=True)
        for string in strings:
            circuit.append(PauliEvolutionGate(string, next(angles)), circuit.qubits)
    circuit.measure_all()
    return circuit


def baseline(model: qn.Model, device: FakeFez) -> Row:
    rows = []
    formulas = {"Lie": LieTrotter(), "Suzuki-2": SuzukiTrotter(order=2)}
    # In binary, the zero of energy decides where unused levels lie, and with that the Trotter error.
    centred = model.hamiltonian - np.trace(model.hamiltonian) / model.levels * np.eye(model.levels)
    forms = [("one-hot", centred), ("binary", centred), ("binary", model.hamiltonian)]
    for (encoding, hamiltonian), formula in product(forms, formulas):
        for steps in range(1, MOST_STEPS_PER_OUTPUT + 1):
            gate = PauliEvolutionGate(encode(hamiltonian, encoding), model.times[1] / steps)
            step = formulas[formula].synthesize(gate)
            if (bias := exact_bias(model, step, encoding, steps)) <= TOLERANCE:
                count = steps * (len(model.times) - 1)
                circuit = whole_circuit(model, step, encoding, count)
                cost = two_qubit_cost(transpile(circuit, device, optimization_level=3, seed_transpiler=0))
                rows.append(Row(*cost, bias, f"{encoding}, {formula}, {count} steps"))
                break
    return min(rows)


def ours(model: qn.Model, device: FakeFez, **choices: str) -> tuple[Row, int]:
    """The last circuit, and the most gates that any output time takes."""
    program = compile_model(
        model, tolerance=TOLERANCE, optimize="gates", routed_cost=routed_cost(device), **choices
    )
    costs = [two_qubit_cost(transpile_for(program, device, index)) for index in range(len(model.times))]
    choice = f"{program.encoding}, {program.formula}, {program.steps[-1]} steps"
    return Row(*costs[-1], program.bias.largest, choice), max(costs)[0]


def main() -> None:
    device, ratios = FakeFez(), []
    print("| model | route | choice | CZ | CZ depth | CZ, worst time | bias | compile time (s) |")
    print("|---|---|---|--:|--:|--:|--:|--:|")
    for path in sys.argv[1:] or [CASES / f"gates-{name}.toml" for name in ("fmo", "chain", "ring")]:
        model, counts = qn.load(path), {}
        routes = {
            "Qiskit": lambda model: (row := baseline(model, device), row.gates),
            "qnoise": lambda model: ours(model, device),
            "qnoise, one-hot": lambda model: ours(model, device, encoding="one-hot"),
        }
        for name, route in routes.items():
            start = time.perf_counter()
            row, worst = route(model)
            counts[name] = row.gates
            cells = model.name, name, row.choice, row.gates, row.depth, worst, f"{row.bias:.4f}"
            print("|", " | ".join(map(str, cells)), f"| {time.perf_counter() - start:.1f} |", flush=True)
        ratios.append(counts["qnoise"] / counts["Qiskit"])
    print(f"\nGeometric mean of qnoise / Qiskit: {np.exp(np.log(ratios).mean()):.3f} (aim: at most 0.333)")


if __name__ == "__main__":
    main()
