import dataclasses

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, Statevector
from scipy import sparse

from qnoise.errors import InputError, QnoiseWarning
from qnoise.model import OU, Jump, MixedState, ProductState, Pulse, White, load
from tests.command import CASES
from tests.model.helpers import PAULIS, build, dense, on_qubit

pytestmark = pytest.mark.filterwarnings("error")

H = on_qubit(PAULIS["Y"], 0, 2) + 0.5 * on_qubit(PAULIS["Z"], 1, 2)
FORMS = {
    "array": (H, "levels"),
    "lists": (H.tolist(), "levels"),
    "csr_array": (sparse.csr_array(H), "levels"),
    "coo_matrix": (sparse.coo_matrix(H), "levels"),
    "Qobj": (qutip.Qobj(H), "levels"),
    "Operator": (Operator(H), "qubits"),
    "SparsePauliOp": (SparsePauliOp(["IY", "ZI", "ZI"], [1, 0.25, 0.25]), "qubits"),
}


def density(model):
    weights, vectors = model.initial.ensemble()
    return np.einsum("k,ki,kj->ij", weights, vectors, vectors.conj())


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_operator(form):
    given, kind = FORMS[form]
    assert getattr(build(given), kind) == {"levels": 4, "qubits": 2}[kind]
    for size in ({}, {"levels": 4}, {"qubits": 2}):
        model = build(given, [White(given, 1), White([given, given], 1)], observables={"h": given}, **size)
        assert len(model.channels) == 3
        for operator in (model.hamiltonian, model.observables["h"], *(c.operator for c in model.channels)):
            assert np.allclose(dense(model, operator), H)


@pytest.mark.parametrize(
    ("arguments", "levels", "qubits"),
    [
        ({"hamiltonian": "Z0", "noise": White("X2", 1)}, None, 3),
        ({"hamiltonian": "Z0", "initial": ["0", "1"]}, None, 2),
        ({"hamiltonian": H, "observables": {"z": "Z0"}}, None, 2),
        ({"hamiltonian": "P0", "jumps": Jump("|2><0|", 1)}, 3, None),
        ({"hamiltonian": "P0", "initial": [0, 0, 1]}, 3, None),
        ({"hamiltonian": 0, "noise": White(np.eye(3), 1)}, 3, None),
    ],
)
def test_the_system_is_inferred(arguments, levels, qubits):
    model = build(**arguments)
    assert (model.levels, model.qubits) == (levels, qubits)


def test_qutips_tensor_order_is_pointed_out_on_qubits():
    with pytest.warns(QnoiseWarning, match="LAST factor"):
        model = build(qutip.tensor(qutip.sigmaz(), qutip.qeye(2)), qubits=2)
    assert model.hamiltonian == build("Z1").hamiltonian


def test_a_model_never_changes():
    given = H.copy()
    model = build(given)
    given[0, 0] = 9
    assert np.array_equal(model.hamiltonian, H)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.start = 1
    for array in (model.hamiltonian, model.times, model.initial.vector, model.observables["P0"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    other = model.with_observables({"c": "|0><1| + |1><0|"})
    assert (list(other.observables), len(model.observables)) == (["c"], 4)
    assert other != model == build(H)


@pytest.mark.parametrize(
    ("initial", "label"),
    [
        (["1", "+", "0"], "0+1"),
        (["+i", "−", "l"], "l-r"),
        (3, "011"),
        (Statevector.from_label("r10"), "r10"),
        (np.eye(8)[1], "001"),
        (DensityMatrix.from_label("+r1"), "+r1"),
        (qutip.basis(8, 4), "100"),
    ],
)
def test_pure_states_on_qubits_follow_qiskits_order(initial, label):
    model = build("Z2", initial=initial)
    assert not isinstance(model.initial, MixedState)
    assert np.allclose(density(model), DensityMatrix.from_label(label).data)


def test_rounded_amplitudes_are_normalised():
    assert np.allclose(density(build("P1", initial=[0.707, "0.707j"])), [[0.5, -0.5j], [0.5j, 0.5]])


def test_a_long_chain_starts_as_a_product():
    assert isinstance(build("Z99", initial=5).initial, ProductState)
    with pytest.raises(InputError, match="100 qubits"):
        build("Z99").initial.ensemble()


@pytest.mark.parametrize(
    ("initial", "expected"),
    [
        ({"weights": [0.25, 0.75]}, [[0.25, 0], [0, 0.75]]),
        ({"weights": [0.5, 0.5], "states": [0, ["+i"]]}, [[0.75, -0.25j], [0.25j, 0.25]]),
        ([[0.75, -0.25j], [0.25j, 0.25]], [[0.75, -0.25j], [0.25j, 0.25]]),
    ],
)
def test_mixed_states(initial, expected):
    assert np.allclose(density(build(initial=initial)), expected)


def test_grid_holds_every_mark_and_no_longer_step():
    pulses = [Pulse("X0", 0.77, 1), Pulse("Z0", 0.3, 1)]
    model = build(times=np.arange(1, 11) * 0.1, start=-0.05, pulses=pulses)
    assert [pulse.time for pulse in model.pulses] == [model.times[2], 0.77]
    assert len(model.marks) == 12
    grid = model.grid(0.025)
    assert np.isin(model.marks, grid).all()
    assert np.diff(grid).min() > 0.01
    assert np.diff(grid).max() <= 0.025 + 1e-12
    assert len(grid) == 1 + 6 + 8 * 4 + 3 + 2
    with pytest.raises(InputError, match="steps of 1e-12"):
        model.grid(1e-12)


def test_asymmetry():
    assert (
        build([[1, 2 + 2e-13], [2, 0]]).hamiltonian[0, 1] == build([[1, 2], [2 + 2e-13, 0]]).hamiltonian[0, 1]
    )
    published = [[12410, 12], [11, 12530]]
    units = {"energy": "cm-1", "time": "fs"}
    with pytest.raises(InputError, match=r"\[0, 1\] is 12 but entry \[1, 0\] is 11 .*symmetrize"):
        build(published, units=units)
    assert np.allclose(build([[0, 12], [11, 0]], symmetrize=True).hamiltonian, [[0, 11.5], [11.5, 0]])
    with pytest.warns(QnoiseWarning, match="one triangle"):
        assert build([[0, 2], [0, 0]], symmetrize=True).hamiltonian[1, 0] == 2
    with pytest.raises(InputError, match=r"\[\[jump\]\].*sink"):
        build([[12410 - 0.01j, 1], [1, 0]], units=units, symmetrize=True)


FMO = np.loadtxt(CASES / "fmo.dat")


@pytest.mark.parametrize(
    "hamiltonian",
    [
        [[12410, -8], [-8, 12530]],
        [[200, -87.7], [-87.7, 320]],
        FMO - 12210 * np.eye(7),
        "12410 N0 + 12530 N1",
    ],
)
def test_wavenumbers_without_units_draw_a_warning(hamiltonian):
    with pytest.warns(QnoiseWarning, match="wavenumbers"):
        build(hamiltonian)


@pytest.mark.parametrize(
    "hamiltonian",
    [
        "sum(k*P[k] for k in range(200))",
        "2*pi*sum((5*k - 0.1*k*(k - 1))*P[k] for k in range(5))",
        "sum(k*P[k] + sqrt(k)*(|k><k-1| + |k-1><k|) for k in range(1, 150))",
        "sum(6*k*P[2*k] + (6*k + 5)*P[2*k+1] + (|2*k+2><2*k+1| + |2*k+1><2*k+2|) for k in range(20))",
    ],
)
def test_oscillators_are_not_taken_for_wavenumbers(hamiltonian, recwarn):
    assert abs(build(hamiltonian).hamiltonian).max() > 80 and not recwarn


def test_qutips_time_dependent_hamiltonians_point_to_drive():
    z, x = qutip.sigmaz(), qutip.sigmax()
    pairs = [[z, [x, np.cos]], [z, [x, "cos(t)"]], [z.full(), [x.full(), np.cos]], ["Z0", ["X0", "cos(t)"]]]
    for hamiltonian in [*pairs, [[x, np.cos]], qutip.QobjEvo([z, [x, lambda t: t]]), lambda t: z]:
        with pytest.raises(InputError, match=r"hamiltonian: .*Drive\(H1, f\)"):
            build(hamiltonian)


def test_a_late_pulse_draws_a_warning():
    with pytest.warns(QnoiseWarning, match="left out"):
        assert build(pulses=Pulse("X0", 2, 1)).pulses == ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hamiltonian": "0"}, "Give levels or qubits"),
        ({"hamiltonian": "lower0"}, "hamiltonian: not Hermitian"),
        ({"hamiltonian": [[0, 1], [0, 0]]}, "hamiltonian: not Hermitian"),
        ({"hamiltonian": np.array([[0, np.nan], [1, 0]])}, r"entry \[0, 1\]: found nan"),
        ({"hamiltonian": sparse.csr_array([[np.inf, 0], [0, 0]])}, "finite"),
        ({"hamiltonian": [[0, 1], [1]]}, "row 1"),
        ({"hamiltonian": np.ones((2, 3))}, "found 2×3"),
        ({"hamiltonian": None, "levels": 2}, "found None"),
        ({"hamiltonian": qutip.spre(qutip.sigmax())}, "super"),
        ({"hamiltonian": H, "noise": White(np.eye(2), 1)}, "noise.0: operator: found 2×2, but levels = 4"),
        ({"hamiltonian": H, "noise": White(SparsePauliOp("Z"), 1)}, "operator on 1 qubits"),
        ({"noise": White("Z0", -1)}, "noise.0: rate: must be zero or positive; found -1"),
        ({"noise": OU("Z0", 1, 0)}, "tau: must be positive"),
        ({"noise": White("lower0", 1)}, "complex = true"),
        ({"noise": White([], 1)}, "list of operators"),
        ({"noise": ["Z0"]}, "such as White"),
        ({"levels": 2, "qubits": 1}, "Keep one"),
        ({"qubits": 10**9}, "limit of 10,000"),
        ({"hamiltonian": "0", "levels": 100_001}, "limit of 100,000"),
        ({"initial": 2}, "out of range"),
        ({"initial": -1}, "found -1"),
        ({"initial": True}, "found True"),
        ({"initial": [1, 1]}, "Divide the amplitudes by 1.414"),
        ({"initial": ["1", "0"], "qubits": 1}, "found 2 labels"),
        ({"initial": [1, 0], "qubits": 2}, "label in quotes"),
        ({"initial": "10", "qubits": 2}, "qubit 0 first"),
        ({"initial": ["up"], "qubits": 1}, "label of qubit 0"),
        ({"initial": [[1.5, 0], [0, -0.5]]}, "lowest eigenvalue -0.5"),
        ({"initial": {"weights": [0.5, 0.6]}}, "add up to 1"),
        ({"initial": {"weights": [0.5, 0.5], "states": [0, 1]}, "qubits": 60}, "in a mixture"),
        ({"times": [0, 2, 1]}, "entry 2 is 1, after 2"),
        ({"times": [-1, 1]}, "before the start"),
        ({"times": []}, "one or more"),
        ({"times": range(10**12)}, "limit of 100,000"),
        ({"pulses": Pulse("X0", -1, 1)}, "pulse.0: time"),
        ({"observables": {"a": "lower0"}}, "observables.a: not Hermitian"),
        ({"observables": {"a\x1b[0m": "Z0"}}, "printable"),
        ({"observables": ["Z0"]}, "by name"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        build(**arguments)


def test_printing():
    text = repr(load("fmo-transport"))
    for expected in (
        "8 levels",
        "white (rate 30) on P0, P1",
        "|7><2| at rate 5",
        "11 from 0 to 2 ps",
        "sink",
    ):
        assert expected in text
    chain = build(" + ".join(f"Z{q}" for q in range(500)), White("sites", 1), name="a\nb")
    assert len(repr(chain)) < 600
    assert repr(chain).startswith("Model a b: 500 qubits")
