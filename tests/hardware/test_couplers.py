"""Models that do not fit a device's working couplers, and long circuits on its qubits."""

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties, QubitProperties

import qnoise as qn
from qnoise.hardware.device.transpiling import transpile_for
from tests.hardware.models import line_device

pytestmark = pytest.mark.filterwarnings("error::qnoise.QnoiseWarning")


def chain(qubits):
    return [(q, q + 1) for q in range(qubits - 1)]


def ring(qubits):
    return [*chain(qubits), (0, qubits - 1)]


def kicked(pairs, kicks=3, observable=None):
    """Each period takes one cz for each pair, and has no step bias."""
    sites = range(1 + max(map(max, pairs)))
    return qn.Model(
        "-(pi/4)*(" + " + ".join(f"Z{a} Z{b}" for a, b in pairs) + ")",
        pulses=qn.Pulse(" + ".join(f"X{q}" for q in sites), time=list(range(kicks)), angle=0.6),
        initial=["0"] * len(sites),
        times=[kicks - 0.5],
        observables={"z": observable or " + ".join(f"Z{q}" for q in sites)},
    )


def device(pairs, dead=(), error=1e-4):
    both = [*pairs, *(pair[::-1] for pair in pairs)]
    backend = GenericBackendV2(
        1 + max(map(max, pairs)), ["cz", "rz", "sx", "x"], coupling_map=list(map(list, both)), seed=0
    )
    for pair in both:
        properties = InstructionProperties(1e-7, 1.0 if tuple(sorted(pair)) in dead else error)
        backend.target.update_instruction_properties("cz", pair, properties)
    return backend


@pytest.fixture
def never_compiled(monkeypatch):
    monkeypatch.setattr(
        "qnoise.hardware.planning.planner.compile_model", lambda *_, **__: pytest.fail("late")
    )


def test_a_model_that_dead_couplers_cut_in_two_is_refused_before_it_is_compiled(never_compiled):
    with pytest.raises(qn.InputError, match=r"joins 10 qubits.* only 6 \+ 4\. Its dead couplers are 3–4\."):
        qn.estimate(kicked(chain(10)), backend=device(chain(10), dead=[(3, 4)]))


def test_routing_around_a_dead_coupler_is_warned_of_before_compiling(never_compiled):
    with pytest.raises(qn.QnoiseWarning, match=r"dead couplers.* needs 3–4,.* 10 pairs into \d\d gates"):
        qn.estimate(kicked(ring(10)), backend=device(ring(10), dead=[(3, 4)]))


@pytest.mark.parametrize("pairs", [chain(6), [(0, 1), (1, 2), (3, 4), (4, 5)]])
def test_a_small_model_is_refused_in_the_same_words(pairs):
    with pytest.raises(qn.InputError, match=r"only 4 \+ 2\. Its dead couplers are 3–4"):
        qn.estimate(kicked(pairs), backend=device(chain(6), dead=[(3, 4)]))


@pytest.mark.parametrize("instruction", ["measure", "sx"])
@pytest.mark.parametrize("dead", [0, 2])
def test_a_dead_qubit_is_named_if_it_is_needed_and_else_avoided(instruction, dead):
    def estimate(qubits):
        backend = device(chain(qubits))
        backend.target.update_instruction_properties(instruction, (dead,), InstructionProperties(1e-6, 1.0))
        return qn.estimate(model, backend=backend, step=0.3)

    model = qn.Model("Z0 Z1 + X0 + X1 + X2", initial=["0"] * 3, times=[0.6])
    with pytest.raises(qn.InputError, match=rf"needs 3 qubits, but only 2 .* dead qubits are {dead}\."):
        estimate(3)
    assert estimate(4)["two_qubit_gates"] > 0


def test_only_the_light_cone_must_fit():
    found = qn.estimate(kicked(chain(10), observable="Z0"), backend=device(chain(10), dead=[(3, 4)]))
    assert found["routing"] is None and found["two_qubit_gates"] > 0


def test_a_dead_coupler_that_can_be_avoided_is_not_mentioned():
    found = qn.estimate(kicked(chain(10)), backend=device(ring(10), dead=[(3, 4)]))
    assert found["routing"] is None and found["two_qubit_gates"] == 2 * 9


@pytest.mark.parametrize(
    ("pairs", "couplers", "dead", "cause"),
    [
        (ring(6), ring(6), [(3, 4)], "but for dead couplers"),
        (ring(4), chain(6), [], "loop"),
        ([(2, 0), (2, 1), (2, 3)], chain(6), [], "Qubit 2 is coupled to 3 others"),
    ],
)
def test_the_estimate_names_what_is_missing_and_what_routing_costs(pairs, couplers, dead, cause):
    found = qn.estimate(kicked(pairs), backend=device(couplers, dead))
    assert cause in found["routing"]
    assert f"turns {2 * len(pairs)} two-qubit gates into {found['two_qubit_gates']}." in found["routing"]


def test_a_circuit_without_bias_is_not_advised_a_larger_tolerance():
    with pytest.warns(qn.QnoiseWarning, match="too deep.*dead couplers") as caught:
        found = qn.estimate(kicked(ring(6)), backend=device(ring(6), [(3, 4)], error=0.2))
    assert found["bias"] < 1e-9 and "--tolerance" not in str(caught[0].message)


@pytest.mark.parametrize(("t2", "moves"), [(5e-6, True), (None, False), (1.0, False)])
def test_a_circuit_moves_only_if_its_qubits_wait_long_and_still_gives_its_mean(t2, moves):
    def used():
        circuit = transpile_for(qn.compile(model, step=1.0, optimize="gates"), backend)
        return {circuit.find_bit(qubit).index for gate in circuit.data for qubit in gate.qubits}

    model = kicked(chain(3), kicks=30, observable="Z0")
    backend = line_device(8, noisy=False)
    for pair in backend.target["cz"]:
        backend.target.update_instruction_properties(
            "cz", pair, InstructionProperties(1e-7, 1e-6 * min(pair))
        )
    backend.target.qubit_properties = [QubitProperties(1.0, t2 if q < 3 else 1.0) for q in range(8)]
    assert used() == ({3, 4, 5} if moves else {0, 1, 2})
    result = qn.run(model, backend=backend, step=1.0, trajectories=100, shots=100, seed=0, progress=False)
    assert np.abs(result.mean["z"] - qn.solve(model).mean["z"]) < 4 * result.stderr["z"]
