"""The emitted gates, with their measurements and conditions, against the native engine's kernel."""

from itertools import count

import numpy as np
import pytest
from numba import njit
from qiskit import qasm3
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator

import qnoise as qn
from qnoise.ir.emit.feedback import Conditional, Controller, count_conditionals
from qnoise.lanes.vectors import empty_lanes
from qnoise.physics.noise.philox import DRAWS_PER_BLOCK, draw_uniforms
from qnoise.physics.noise.streams import OUTCOMES, Stream
from qnoise.simulators.aer import conditions, engine
from qnoise.simulators.native.engine import NativeEngine
from tests.baths.helpers import case, excess, run, table
from tests.baths.test_runs import MODELS

pytestmark = pytest.mark.filterwarnings("ignore:The bath's circuit")


def strongly_damped(**others):
    return qn.Model([[0.5, 1], [1, 0]], baths=qn.Bath("P1", 1.5, 0.5, 0.7), initial=0, **others)


def final_state(circuit, uniforms):
    """Follow Qiskit's circuit by hand, with the outcome 0 wherever the uniform number is below its chance."""
    size, bits, uniforms = circuit.num_qubits, {}, iter(uniforms)
    state = np.eye(2**size, dtype=complex)[0].reshape([2] * size)
    for instruction in circuit.data:
        operation, axes = (
            instruction.operation,
            [size - 1 - circuit.find_bit(q).index for q in instruction.qubits[::-1]],
        )
        if operation.name == "if_else":
            if not bits[operation.condition[0]]:
                continue
            operation = operation.blocks[0].data[0].operation
        if operation.name == "measure":
            chance = np.linalg.norm(state.take(0, axes[0])) ** 2
            bit = bits[instruction.clbits[0]] = int(next(uniforms) > chance)
            matrix = np.diag([1 - bit, bit]) / np.sqrt(1 - chance if bit else chance)
        else:
            matrix = np.array([[1, 1], [0, 0]]) if operation.name == "reset" else Operator(operation).data
        moved = np.moveaxis(state, axes, range(len(axes)))
        state = np.moveaxis(
            (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape), range(len(axes)), axes
        )
    return state.ravel()


@njit
def draw(table, block, key):
    draw_uniforms(table, 1, block, key, 0)


def first_uniforms(stream):
    """Those that decide the measurements of trajectory 0."""
    table = empty_lanes(DRAWS_PER_BLOCK, 1)
    for block in count():
        draw(table, block, stream.key(OUTCOMES))
        yield from table[:, 0].copy()


@pytest.mark.parametrize(
    ("name", "encoding"),
    [(name, "auto") for name in MODELS if not MODELS[name].jumps] + [("not diagonal", "one-hot")],
)
def test_the_circuit_gives_the_kernels_trajectory_on_the_same_outcomes(name, encoding):
    program, stream = qn.compile(MODELS[name], step=0.5, encoding=encoding), Stream(5)
    plain, *doubled = program.apart() if program.doubled else [program]
    native = [NativeEngine(each, stream).sample(0, 1, 1).values[-1, :, 0] for each in (plain, *doubled)]
    bits = (np.arange(2**program.qubits)[:, None] >> np.arange(program.qubits)) & 1
    values = 0
    for number, basis in enumerate(program.bases):
        circuit = program.circuit(basis=number, measure=False).assign_parameters(
            program.angles(1, seed=5, basis=number)[0]
        )
        values += basis.outcomes(bits) @ np.abs(final_state(circuit, first_uniforms(stream))) ** 2
    assert values == pytest.approx(2 * native[0] - native[-1], abs=1e-9)


def test_an_oscillating_response_is_fed_back_as_the_kernel_does_it():
    vibration = qn.Bath("P1", 0.2, temperature=4, kind="underdamped", frequency=1.5, damping=2)
    model = qn.Model([[0.5, 1], [1, 0]], baths=vibration, initial=0, times=[12])
    program, stream = qn.compile(model, step=0.25), Stream(5)
    program = program.apart()[0] if program.doubled else program
    circuit = program.circuit(measure=False).assign_parameters(program.angles(1, seed=5)[0])
    state, native = final_state(circuit, first_uniforms(stream)), NativeEngine(program, stream)
    assert circuit.num_clbits < 48  # so some outcomes were forgotten
    assert abs(state[0]) ** 2 == pytest.approx(native.sample(0, 1, 1).values[-1, 0, 0], abs=0.002)


def test_old_outcomes_are_forgotten_and_their_bits_used_again():
    program, stream = qn.compile(case("warm-dimer")[0], step=25), Stream(5)
    controller, native = Controller(), NativeEngine(program, stream)
    found = sum(isinstance(each, Conditional) for each in controller.resolve(program.gates()))
    assert (controller.bits, found) == (30, count_conditionals(g.probe for g in program.gates() if g.probe))
    circuit = program.circuit(measure=False).assign_parameters(program.angles(1, seed=5)[0])
    state = final_state(circuit, first_uniforms(stream))
    assert abs(state[0]) ** 2 == pytest.approx(native.sample(0, 1, 1).values[-1, 0, 0], abs=0.01)


@pytest.mark.parametrize("route", ["direct", "if_test", "density matrix", "wide"])
def test_aer_agrees_with_the_native_engine(route, monkeypatch):
    """Without its feedback the bath would take the populations to a half."""
    jumps = qn.Jump("|0><1|", 0.05) if route == "density matrix" else ()
    model = strongly_damped(jumps=jumps, times=[1, 3])
    settings = {"trajectories": 600}
    assert conditions.takes_direct_conditions()
    if route == "if_test":
        for module in conditions, engine:
            monkeypatch.setattr(module, "takes_direct_conditions", lambda: False)
    if route == "wide":
        monkeypatch.setattr(engine, "MAX_LISTED_QUBITS", 0)
        settings = {"trajectories": 100, "shots": 10}
    expected = table(run(model, step=0.25, trajectories=2**15, optimize="gates").mean)
    assert expected[-1, 1] > 0.63 and excess(run(model, "aer", step=0.25, **settings), expected) < 0.005


def test_exported_qasm_3_runs_on_aer_by_itself(tmp_path):
    model = strongly_damped(times=[3])
    options = {"step": 0.25, "seed": 1, "trajectories": 60, "format": "qasm3", "parameterized": True}
    manifest = qn.export(model, tmp_path, progress=False, **options)
    circuit = qasm3.loads((tmp_path / manifest["circuits"][0]["file"]).read_text())
    angles = np.genfromtxt(tmp_path / manifest["angles"], delimiter=",", names=True)
    binds = {parameter: angles[parameter.name] for parameter in circuit.parameters}
    counts = (
        AerSimulator(seed_simulator=1).run(circuit, parameter_binds=[binds], shots=20).result().get_counts()
    )
    moved = [sum(n for key, n in row.items() if key.split()[0][-1] == "1") / 20 for row in counts]
    expected = run(model, step=0.25, trajectories=2**15, optimize="gates").mean["P1"][-1]
    assert expected > 0.65 and abs(np.mean(moved) - expected) < 4.5 * np.std(moved) / np.sqrt(len(moved))


def test_aer_says_when_feedback_is_too_much_for_it():
    with pytest.raises(qn.InputError, match="--backend native"):
        run("fmo-thermal", "aer", step=2)
    with pytest.warns(qn.QnoiseWarning, match="slow on Aer"):
        engine.AerEngine(qn.compile("fmo-thermal", step=5), Stream(1), None)
