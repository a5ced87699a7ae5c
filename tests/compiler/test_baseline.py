"""The baseline of benchmarks/gates.py is a true circuit of the model, and takes the plain savings."""

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Statevector

import qnoise as qn
from benchmarks import gates
from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.ir.executor import Executor
from qnoise.ir.space import Space
from qnoise.model.model import replaced


def heisenberg(qubits):
    bonds = (f"0.5*{axis}{q}*{axis}{q + 1}" for q in range(qubits - 1) for axis in "XYZ")
    noise = qn.White("sites", rate=0.5)
    return qn.Model(" + ".join(bonds), noise, initial=["1", "0"] * (qubits // 2), times=[0, 1.0])


def two_qubit_gates(circuit):
    return transpile(circuit, basis_gates=["cz", "rz", "sx"], optimization_level=3).count_ops()["cz"]


def test_zz_is_left_out_of_the_first_and_last_layers():
    formula = next(gates.plain_formulas(heisenberg(6)))[0]
    circuit = gates.in_qiskit(formula, formula.circuit(np.linspace(0, 1, 4), (1,)))
    # Three bonds in the first layer take one gate each, and in the last two. The twelve others take three.
    assert two_qubit_gates(circuit) <= 3 * 1 + 3 * 2 + 12 * 3


@pytest.mark.parametrize("name", ["heisenberg", "ring", "fmo"])
def test_the_savings_change_no_population(name, monkeypatch):
    # Without the slow fit to a line, the unitaries stay whole.
    monkeypatch.setattr(gates, "transpile", lambda circuit, **_: circuit)
    monkeypatch.setattr(gates, "unitary", gates.unitary.__wrapped__)
    model = heisenberg(6) if name == "heisenberg" else gates.MODELS[name]()
    for formula in (each for orders in gates.plain_formulas(model) for each in orders):
        plain = formula.circuit(np.linspace(0, model.times[1], 4), (1,))
        circuit = gates.in_qiskit(formula, plain).remove_final_measurements(inplace=False)
        found = Statevector(circuit.assign_parameters(np.zeros(circuit.num_parameters)))
        state = np.eye(2**formula.qubits)[sum(2**qubit for qubit in formula.preparation.occupied)]
        for layer in (each for each in plain.layers if each.block.is_constant_unitary):
            state = Executor(Space(formula.qubits)).matrix(layer.block) @ state
        assert found.probabilities() == pytest.approx(np.abs(state) ** 2, abs=1e-9)


def test_the_noise_on_a_line_turns_every_parity():
    held, turned = [1, 2, 4], []
    for gate in gates.NOISE_ON_A_LINE.gates:
        if gate.name == "cx":
            held[gate.qubits[1]] ^= held[gate.qubits[0]]
        else:
            turned.append(held[gate.qubits[0]])
    assert sorted(turned) == list(range(1, 8))


def test_the_steps_are_the_fewest_even_where_the_search_stops_early(monkeypatch):
    formula = next(gates.plain_formulas(replaced(heisenberg(4), times=np.array([0, 3.0]))))[0]
    search = CircuitSearch(formula, Goal(gates.TOLERANCE, fewest_gates=True))
    fewest = search.choice((1,))
    monkeypatch.setattr(search, "choice", lambda _: fewest._replace(steps=fewest.steps + 3))
    steps, bias = gates.fewest_steps(search, 1)
    assert steps == fewest.steps
    assert bias <= gates.TOLERANCE < search.bias(search.for_time(1, steps - 1)).largest
