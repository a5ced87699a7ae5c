"""Two-qubit gates on FakeFez: qnoise against the best parameterised circuits that Qiskit makes.

    .venv/bin/python benchmarks/gates.py [--only qnoise|Qiskit] [MODEL ...]

A MODEL is a file, or a name from the table. For each output time the baseline is the best of these, in the
same orders of the parts that qnoise tries, transpiled at optimisation level 3:

- binary levels, with UnitaryGate(exp(−iHτ)) between the noise rotations. On three qubits Qiskit's approximate
  compiler (AQC) fits each unitary to a line, and the noise is five cx, which the next unitary undoes.
- one-hot levels or the model's qubits, with second-order layers of XXPlusYYGate and RZZGate

It has the fewest steps that meet the tolerance, and no gate outside the light cones of the initial state and
the measurement. A unitary or a hop that meets the initial bit string is a state preparation.
"""

import argparse
import time
from collections.abc import Iterator
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import StatePreparation, UnitaryGate, XXPlusYYGate
from qiskit.quantum_info import Operator, Statevector, process_fidelity
from qiskit_ibm_runtime.fake_provider import FakeFez

import qnoise as qn
from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.compiler import compile_model
from qnoise.compiler.encodings.named import make_encoding
from qnoise.compiler.formulas.named import arrangements, make_formula
from qnoise.compiler.formulas.product import ProductFormula
from qnoise.compiler.optimization.light_cone import LightCone
from qnoise.hardware.device.transpiling import routed_cost, transpile_for, two_qubit_cost
from qnoise.ir.circuit import Circuit
from qnoise.ir.emit.elementary import count_cx
from qnoise.ir.executor import Executor
from qnoise.ir.gates import DIAGONAL, Block, Gate
from qnoise.ir.space import Space
from qnoise.model.model import replaced

TOLERANCE = 0.01
CASES = Path(__file__).parents[1] / "tests" / "cases"
# Beyond this a UnitaryGate takes more CZ for one step than one-hot for all of them.
MOST_BINARY_LEVELS = 16
# Qubits 0 and 1 pass through the four parities that no qubit starts with.
NOISE_ON_A_LINE = Block(
    (
        *(Gate("rz", (qubit,), column=qubit) for qubit in range(3)),
        *(Gate("cx", (1, 0)), Gate("rz", (0,), column=3), Gate("cx", (2, 1)), Gate("rz", (1,), column=4)),
        *(Gate("cx", (1, 0)), Gate("rz", (0,), column=5)),
        *(Gate("cx", (2, 1)), Gate("cx", (0, 1)), Gate("rz", (1,), column=6)),
    )
)
UNDOING = tuple(gate for gate in reversed(NOISE_ON_A_LINE.gates) if gate.name == "cx")


class Row(NamedTuple):
    """The circuit for one output time."""

    gates: int
    depth: int
    bias: float
    choice: str


def with_noise(path: Path, noise: object, points: int | None = None) -> qn.Model:
    """Another noise, in radians per unit of the model's time, up to so many output times."""
    model = qn.load(path)
    size = {"levels": model.levels, "qubits": model.qubits}
    initial = ["0"] * model.qubits if model.qubits else 0
    channels = qn.Model("0", noise, initial=initial, times=model.times, **size).channels
    return replaced(model, channels=channels, times=model.times[:points])


FMO, CHAIN = CASES / "gates-fmo.toml", CASES / "wide" / "heisenberg-50.toml"
MODELS = {
    "fmo": lambda: qn.load(FMO),
    "fmo-unequal": lambda: with_noise(FMO, [qn.White(f"P{k}", rate=9 + k / 3) for k in range(7)]),
    "fmo-ou": lambda: with_noise(FMO, qn.OU("sites", sigma=10, tau=0.05)),
    "chain": lambda: qn.load(CASES / "gates-chain.toml"),
    "ring": lambda: qn.load(CASES / "gates-ring.toml"),
    "heisenberg-50": lambda: qn.load(CHAIN),
    "heisenberg-50-ou": lambda: with_noise(CHAIN, qn.OU("sites", sigma=1, tau=0.25), points=3),
}


def plain_formulas(model: qn.Model) -> Iterator[list[ProductFormula]]:
    """For each encoding, the orders of its parts."""
    if model.qubits:
        # The last order has three layers to a step where the others have two, and a search is dear.
        yield arrangements(make_formula(make_encoding(model, "qubits"), "strang"))[:2]
        return
    yield arrangements(make_formula(make_encoding(model, "one-hot"), "strang"))
    if model.levels <= MOST_BINARY_LEVELS:
        yield arrangements(make_formula(make_encoding(model, "binary"), "exact"))


@cache
def unitary(block: Block, qubits: int) -> QuantumCircuit:
    circuit, matrix = QuantumCircuit(qubits), Executor(Space(qubits)).matrix(block)
    circuit.append(UnitaryGate(matrix), range(qubits))
    for depth in range(14, 20) if qubits == 3 else ():
        layout = {"network_layout": "spin", "connectivity_type": "line", "depth": depth, "seed": 0}
        aqc = {"unitary_synthesis_method": "aqc", "unitary_synthesis_plugin_config": layout}
        fitted = transpile(circuit, basis_gates=["cx", "rx", "ry", "rz"], optimization_level=0, **aqc)
        if process_fidelity(Operator(fitted), Operator(matrix)) > 1 - 1e-6:
            return fitted
    return circuit


def in_qiskit(formula: ProductFormula, plain: Circuit) -> QuantumCircuit:
    qubits, numbers, occupied = formula.encoding.qubits, count(), formula.preparation.occupied
    circuit, untouched, undoing = QuantumCircuit(qubits), set(range(qubits)), ()
    for qubit in occupied:
        circuit.x(qubit)
    for block, *_ in LightCone(formula, past_hops=True).prune(plain).layers:
        if formula.name == "exact" and block.is_constant_unitary:
            if len(untouched) == qubits:
                state = Statevector(circuit).evolve(Executor(Space(qubits)).matrix(block))
                circuit.clear()
                circuit.append(StatePreparation(state), range(qubits))
            else:
                circuit.compose(unitary(Block((*undoing, *block.gates)), qubits), inplace=True)
            untouched, undoing = set(), ()
            continue
        if formula.name == "exact" and qubits == 3 and block.is_diagonal and not undoing:
            block, undoing = NOISE_ON_A_LINE, UNDOING
        angles = [Parameter(f"noise_{next(numbers)}") for _ in range(block.columns)]
        for gate in block.gates:
            if gate.name == "hop" and untouched.issuperset(gate.qubits):
                # The light cone keeps such a hop only if exactly one of its qubits is 1.
                empty, full = sorted(gate.qubits, key=occupied.__contains__)
                circuit.rx(gate.angle, empty)
                circuit.cx(empty, full)
            elif gate.name == "hop":
                circuit.append(XXPlusYYGate(gate.angle), gate.qubits)
            elif gate.name in {"cx", "reset"}:
                getattr(circuit, gate.name)(*gate.qubits)
            else:
                getattr(circuit, gate.name)(
                    gate.angle if gate.column is None else angles[gate.column], *gate.qubits
                )
            untouched.difference_update(() if gate.name in DIAGONAL else gate.qubits)
    circuit.measure_all()
    return circuit


def fewest_steps(search: CircuitSearch, index: int) -> tuple[int, float]:
    """The steps and their bias. The search stops near the fewest, so this goes on from there, one by one.

    A wide circuit's bias is taken without the margin for truncation that qnoise adds to its own.
    """
    steps, found = search.choice((index,))
    check = next((each for each in search.propagated if each.method == found.method), None)
    bias = found.largest
    while steps > 1 and (check or search.measures(index)):
        shorter = search.for_time(index, steps - 1)
        trial = check._measured(shorter)[0].max() if check else search.bias(shorter).largest
        if trial > search.tolerance:
            break
        steps, bias = steps - 1, trial
    return steps, bias


def baseline(model: qn.Model, device: FakeFez) -> list[Row]:
    families = [
        [CircuitSearch(each, Goal(TOLERANCE, fewest_gates=True)) for each in orders]
        for orders in plain_formulas(model)
    ]
    choice = cache(fewest_steps)

    def size(search: CircuitSearch, index: int) -> int:
        circuit = LightCone(search.formula).prune(search.for_time(index, choice(search, index)[0]))
        return sum(count_cx(layer.block.gates) for layer in circuit.layers)

    def contenders(index: int) -> Iterator[CircuitSearch]:
        """Synthesis is slow, so orders that are far behind in their own encoding are passed over."""
        for family in families:
            least = min(size(search, index) for search in family)
            yield from (search for search in family if size(search, index) <= 1.25 * least)

    def row(search: CircuitSearch, index: int) -> Row:
        steps, bias = choice(search, index)
        circuit = in_qiskit(search.formula, search.for_time(index, steps))
        cost = two_qubit_cost(transpile(circuit, device, optimization_level=3, seed_transpiler=0))
        return Row(*cost, bias, f"{search.formula.encoding.name}, {steps} steps")

    return [min(row(search, index) for search in contenders(index)) for index in range(len(model.times))]


def ours(model: qn.Model, device: FakeFez) -> list[Row]:
    program = compile_model(model, tolerance=TOLERANCE, optimize="gates", routed_cost=routed_cost(device))
    return [
        Row(
            *two_qubit_cost(transpile_for(program, device, index)),
            program.bias.values[index].max(),
            f"{program.encoding}, {program.formula}, {steps} steps",
        )
        for index, steps in enumerate(program.steps)
    ]


def caveats(device: FakeFez, trajectories: int = 1000) -> None:
    """What FMO's circuits do not keep, and what binding their angles first would allow."""
    model = MODELS["fmo"]()
    program = compile_model(model, tolerance=TOLERANCE, optimize="gates", routed_cost=routed_cost(device))
    worst = 0.0
    for index, exact in enumerate(qn.solve(model, density=True).density):
        circuit, rows = (
            program.circuit(index, measure=False),
            program.angles(trajectories, seed=1, time=index),
        )
        distinct, repeats = np.unique(rows, axis=0, return_counts=True)
        states = np.array(
            [Statevector(circuit.assign_parameters(row)).data[: model.levels] for row in distinct]
        )
        worst = max(worst, np.abs(states.T * repeats @ states.conj() / trajectories - exact).max())
    print(f"\nFMO's coherences, which were not asked for, are off by up to {worst:.2f}.")
    collapsed = QuantumCircuit(program.qubits)
    collapsed.unitary(Operator(circuit.assign_parameters(rows[0])), collapsed.qubits)
    gates, _ = two_qubit_cost(transpile(collapsed, device, optimization_level=3, seed_transpiler=0))
    print(f"One bound trajectory, multiplied out and synthesised anew, takes {gates} CZ.")


def main() -> None:
    routes = {"qnoise": ours, "Qiskit": baseline}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--only", choices=list(routes))
    arguments, device = parser.parse_args(), FakeFez()
    print(
        "| model | route | CZ, largest circuit | its choice | its CZ depth | CZ, last time | bias | CPU s |"
    )
    print("|---|---|--:|---|--:|--:|--:|--:|")
    for name in arguments.models:
        model = MODELS[name]() if name in MODELS else qn.load(name)
        for route in [arguments.only] if arguments.only else routes:
            start = time.process_time()
            rows = routes[route](model, device)
            largest, bias = max(rows), np.max([row.bias for row in rows])
            cells = name, route, largest.gates, largest.choice, largest.depth, rows[-1].gates, f"{bias:.4f}"
            print("|", " | ".join(map(str, cells)), f"| {time.process_time() - start:.0f} |", flush=True)
    if "fmo" in arguments.models and arguments.only != "Qiskit":
        caveats(device)


if __name__ == "__main__":
    main()
