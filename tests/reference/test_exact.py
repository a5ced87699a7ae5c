"""The exact references, against closed forms and against other routes to the same mean."""

from contextlib import suppress

import numpy as np
import pytest
import qutip
from scipy.integrate import quad
from scipy.linalg import expm

from qnoise import OU, Drive, Jump, Model, OUIncrement, Pulse, Recorded, Spectrum, Static, Telegraph, White
from qnoise.errors import InputError
from qnoise.reference import ReferenceUnavailable, solve_reference
from tests.reference.answers import NAMES, case

TIMES = np.array([0.5, 1.0, 1.7, 3.0])
BLOCH = {letter: f"{letter}0" for letter in "XYZ"}
PAULIS = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
TIGHT = {"atol": 1e-12, "rtol": 1e-10, "method": "vern7"}


def qubit(hamiltonian, noise=(), **more):
    return Model(hamiltonian, noise, **{"initial": ["+"], "times": TIMES, "observables": BLOCH, **more})


@pytest.mark.parametrize("name", NAMES)
def test_cases(name):
    model, answer = case(name)
    reference = solve_reference(model)
    white = all(channel.process.kind == "white" for channel in model.channels)
    assert (reference.method, reference.notes) == ("lindblad" if white else "hierarchy", ())
    np.testing.assert_allclose(reference.values, answer, atol=1e-7)


def test_a_mixture_of_kinds_with_a_jump_a_drive_a_pulse_and_a_mixed_state():
    """Telegraph noise is a second qubit that flips at random, and static noise is a quadrature."""
    state = np.array([[0.3, 0.1 - 0.2j], [0.1 + 0.2j, 0.7]])
    model = qubit(
        "0.7*Z0",
        [Telegraph("X0", sigma=0.9, tau=0.8), Static("Y0", sigma=0.2), White("Z0", rate=0.1)],
        jumps=Jump("lower0 + 0.3j*N0", rate=0.4),
        drives=Drive("Y0", "sin(2*t)"),
        pulses=Pulse("X0 + Z0", time=1.0, angle=0.9),
        initial=state,
        start=0.5,
    )
    x, y, z, one = (each & qutip.qeye(2) for each in [*PAULIS, qutip.qeye(2)])
    jump = qutip.Qobj([[0, 1], [0, 0.3j]]) & qutip.qeye(2)
    jumps = [0.4**0.5 * jump, 0.1**0.5 * z, 1.6**-0.5 * (qutip.qeye(2) & qutip.sigmax())]
    pulse, expected = (-0.45j * (x + z)).expm(), 0
    for node, weight in zip(*np.polynomial.hermite_e.hermegauss(10), strict=True):
        fixed = 0.7 * z + 0.9 * (qutip.sigmax() & qutip.sigmaz()) + 0.2 * node * y + 0 * one
        solver = qutip.MESolver(qutip.QobjEvo([fixed, [y, lambda t: np.sin(2 * t)]]), jumps, options=TIGHT)
        first, before = solver.run(qutip.Qobj(state) & qutip.qeye(2) / 2, TIMES[:2]).states
        states = [first, *solver.run(pulse * before * pulse.dag(), TIMES[1:]).states]
        expected += weight / np.sqrt(2 * np.pi) * np.array(qutip.expect([x, y, z], states)).T.real
    np.testing.assert_allclose(solve_reference(model).values, expected, atol=1e-7)


def test_ou_and_its_increments_equal_qutips_hierarchy():
    from qutip.solver.heom import BosonicBath, HEOMSolver

    x, y, z = PAULIS
    model = qubit("Z0 + 0.3*Y0", [OU("X0", sigma=0.6, tau=0.7), OUIncrement("Z0 + X0", rate=0.2, tau=0.5)])
    baths = [BosonicBath(x, [0.36], [1 / 0.7], [], []), BosonicBath(z + x, [-0.2], [2.0], [], [])]
    generator = qutip.liouvillian(z + 0.3 * y, [0.2**0.5 * (z + x)])
    solver = HEOMSolver(generator, baths, 12, options={**TIGHT, "progress_bar": ""})
    expected = solver.run((1 + x) / 2, [0, *TIMES], e_ops=PAULIS).expect
    np.testing.assert_allclose(solve_reference(model).values, np.real(expected).T[1:], atol=1e-7)


@pytest.mark.parametrize("unit", [1e-15, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    def scaled(unit):
        drive = Drive("X0", lambda t: np.cos(t / unit) / unit)
        return qubit(f"{1 / unit}*Z0", OU("X0", sigma=0.5 / unit, tau=unit), times=TIMES * unit, drives=drive)

    for method in ("auto", "tcl2"):
        found, expected = (solve_reference(scaled(each), method).values for each in (unit, 1))
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_very_fast_ou_noise_is_white():
    fast = solve_reference(qubit("X0", OU("Z0", sigma=1e3, tau=1e-7)))
    np.testing.assert_allclose(
        fast.values, solve_reference(qubit("X0", White("Z0", rate=0.2))).values, atol=1e-6
    )


def test_a_short_drive_between_output_times_is_not_missed():
    drive = Drive("Y0", "500*exp(-((t - 2.3)/0.001)**2)")
    values = solve_reference(qubit("0", drives=drive)).values
    np.testing.assert_allclose(values[:, 0], [1, 1, 1, np.cos(np.sqrt(np.pi))], atol=1e-7)


def test_an_echo_under_one_over_f_noise_follows_its_filter_function():
    noise = Spectrum("0.5*Z0", density="2/w", band=(1e-4, 50))
    reference = solve_reference(qubit("0.8*Z0", noise, pulses=Pulse("X0", time=1.5, angle=np.pi)))
    variance = quad(lambda w: 2 / w * 16 * np.sin(0.75 * w) ** 4 / w**2 / np.pi, 1e-4, 50, limit=500)[0]
    assert reference.method == "cumulant"
    np.testing.assert_allclose(reference.values[-1], [np.exp(-variance / 2), 0, 0], atol=1e-7)


def test_the_cumulant_equals_the_hierarchy_where_both_apply():
    noise = [Spectrum("Z0", density=[[0.2, 0.3], [1.0, 0.1]]), OUIncrement("Z0", rate=0.1, tau=1.0)]
    pulses = [Pulse("X0", time=1.0, angle=np.pi), Pulse("Y0", time=2.2, angle=np.pi)]
    more = {
        "drives": Drive("Z0", "t"),
        "pulses": pulses,
        "initial": [0.6, 0.8j],
        "times": [0.5, 1.7, 2.4],
    }
    model = qubit("0.8*Z0", noise, **more)
    cumulant, hierarchy = solve_reference(model), solve_reference(model, "hierarchy")
    assert (cumulant.method, hierarchy.method) == ("cumulant", "hierarchy")
    np.testing.assert_allclose(cumulant.values, hierarchy.values, atol=1e-7)


def test_the_cumulant_is_not_used_after_a_pulse_that_spoils_it():
    noise = Spectrum("Z0", density=[[0.2, 0.03], [1.0, 0.01]])
    assert solve_reference(qubit("Z0", noise, pulses=Pulse("X0", time=1, angle=1))).method == "hierarchy"


def test_recorded_paths_are_averaged_on_top_of_other_noise():
    levels = [0.4, -1.0, 2.0]
    recorded = Recorded("X0", paths=[[0, *levels], [3, *levels]], subtract_mean=False)
    other = Telegraph("Y0", sigma=0.5, tau=1)
    expected = np.mean([solve_reference(qubit(f"Z0 + {z}*X0", other)).values for z in levels], axis=0)
    reference = solve_reference(qubit("Z0", [recorded, other]))
    assert reference.method == "path-average"
    np.testing.assert_allclose(reference.values, expected, atol=1e-7)


def chain(qubits, excited, noise):
    bonds = (f"{0.5 + 0.01 * q}*(X{q} X{q + 1} + Y{q} Y{q + 1})" for q in range(qubits - 1))
    initial = ["1" if q in excited else "0" for q in range(qubits)]
    return Model(" + ".join(bonds), noise, initial=initial, times=[0.3, 1.0])


def test_one_excitation_on_seventy_qubits_is_a_small_problem():
    hopping = np.diag(1 + 0.02 * np.arange(69), 1)
    levels = Model(hopping + hopping.T, White("sites", rate=0.5), initial=66, times=[0.3, 1.0])
    qubits = chain(70, {66}, White("sites", rate=0.5))
    np.testing.assert_allclose(solve_reference(qubits).values, solve_reference(levels).values, atol=1e-8)


def test_states_that_only_the_damping_reaches_are_kept():
    jump = np.array([[0, 0, 0], [0, 0, 0], [1, 1, 0]])
    model = Model(np.zeros((3, 3)), jumps=Jump(jump, rate=1), initial=0, times=[1.0])
    amplitudes = expm(-jump.T @ jump / 2)[:2, 0]
    np.testing.assert_allclose(solve_reference(model).values[0, :2], amplitudes**2, atol=1e-8)


@pytest.mark.parametrize("qubits", [12, 100])
def test_a_large_model_with_collective_noise_has_no_reference(qubits):
    noise = White(" + ".join(f"Z{qubit}" for qubit in range(0, qubits, 2)), rate=0.5)
    with pytest.raises(ReferenceUnavailable, match=r"too large for a master equation\. The tensor network"):
        solve_reference(chain(qubits, range(0, qubits, 2), noise))


def test_a_hierarchy_that_does_not_converge_is_not_reported():
    with pytest.raises(ReferenceUnavailable, match="had not converged at depth"):
        solve_reference(case("slow-ou-dimer")[0], effort=0.003)


def test_lindblad_refuses_coloured_noise():
    with pytest.raises(InputError, match=r"white noise only.*auto"):
        solve_reference(case("kubo")[0], "lindblad")
    with pytest.raises(InputError, match="one of auto, lindblad"):
        solve_reference(case("kubo")[0], "guess")


def test_a_hierarchy_that_is_cut_short_states_an_accuracy_that_holds():
    model, answer = case("slow-ou-dimer")
    accuracies = []
    for effort in np.geomspace(0.005, 0.03, 5):
        with suppress(ReferenceUnavailable):
            reference = solve_reference(model, effort=effort)
            assert abs(reference.values - answer).max() <= reference.accuracy + 1e-7
            accuracies.append(reference.accuracy)
    assert 1e-5 < max(accuracies) < 0.02


def test_many_recorded_paths_have_a_reference():
    times, paths = np.linspace(0, 3, 301), np.random.default_rng(0).normal(size=(301, 999))
    model = qubit("0", Recorded("2*Z0", paths=np.column_stack([times, paths])), times=[3.0])
    phases = 4 * 0.01 * (paths[1:] + paths[:-1]).sum(axis=0) / 2
    expected = [np.cos(phases).mean(), np.sin(phases).mean(), 0]
    np.testing.assert_allclose(solve_reference(model, "path-average").values[0], expected, atol=1e-7)


def test_a_method_is_taken_by_name_where_it_holds():
    dephasing = qubit("Z0", Static("0.5*Z0", sigma=1))
    reference = solve_reference(dephasing, "cumulant")
    assert reference.method == "cumulant"
    np.testing.assert_allclose(reference.values[:, 0], np.cos(2 * TIMES) * np.exp(-(TIMES**2) / 2))
    with pytest.raises(InputError, match="all commute"):
        solve_reference(qubit("X0", Static("Z0", sigma=1)), "cumulant")
    with pytest.raises(InputError, match="needs recorded noise"):
        solve_reference(dephasing, "path-average")


@pytest.mark.parametrize(
    ("noise", "envelope"),
    [
        (OU("0.5*Z0", sigma=1, tau=1), np.exp(1 - TIMES - np.exp(-TIMES))),
        (Recorded("0.5*Z0", paths=[[0, 1, -1], [3, 1, -1]]), np.cos(TIMES)),
    ],
)
def test_a_large_qubit_frequency_costs_nothing(noise, envelope):
    values = solve_reference(qubit("5e6*Z0", noise, jumps=Jump("lower0", rate=0.4))).values
    expected = envelope * np.exp((1e7j - 0.2) * TIMES)
    np.testing.assert_allclose(values[:, 0] + 1j * values[:, 1], expected, atol=1e-6)


@pytest.mark.parametrize("axis", "XY")
def test_a_fast_oscillation_under_a_drive_is_refused_without_a_try_in_any_basis(axis, monkeypatch):
    monkeypatch.setattr("qnoise.reference.evolution._implicit_integrator", lambda *_: pytest.fail("tried"))
    model = qubit(f"1e5*{axis}0", jumps=Jump("lower0", rate=1), drives=Drive("Z0", "sin(t)"), initial=["0"])
    with pytest.raises(ReferenceUnavailable, match=r"^the model is too fast"):
        solve_reference(model, "lindblad")


@pytest.mark.parametrize("axis", "XY")
def test_a_short_pulse_beside_a_fast_decay_counts_by_its_area(axis):
    drive = Drive(f"{axis}0", "300*exp(-(t-2.9)**2/0.001)")
    model = qubit(f"{axis}0 + Z0/2", jumps=Jump("lower0", rate=1e6), drives=drive, times=[2.9, 3])
    # The coherence follows the field at once: it is 4·field/rate, up to the field's slope over the rate.
    across = solve_reference(model).values[:, "YX".index(axis)]
    assert np.abs(across) == pytest.approx(4e-6 * (1 + 300 * np.exp([0, -10])), rel=1e-4)
