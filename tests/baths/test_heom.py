import numpy as np
import pytest
from scipy.integrate import quad

import qnoise as qn
from qnoise.physics.baths.kinds import Drude
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.reference.convergence import converged
from tests.baths.helpers import case


@pytest.mark.parametrize("name", ["warm-dimer", "cold-dimer"])
def test_the_stated_accuracy_covers_the_error(name):
    model, answer = case(name)
    reference = solve_reference(model)
    assert reference.method == "heom" and 0 < reference.accuracy < 3e-4
    assert np.abs(reference.values - answer).max() <= reference.accuracy + 2e-5  # the answer's own


def dephased(reorganization, tau, temperature, times):
    """⟨X⟩ and ⟨Y⟩ from HEOM and from an integral over J, and the accuracy that HEOM states."""
    bath = qn.Bath("N0", reorganization, tau, temperature)
    model = qn.Model("0", baths=bath, initial=["+"], times=times, observables={"x": "X0", "y": "Y0"})
    result = qn.solve(model, "heom")

    def weight(omega):
        return (
            2
            * reorganization
            * tau
            / (1 + (omega * tau) ** 2)
            / np.tanh(omega / 2 / temperature)
            / omega
            / np.pi
        )

    def decay(time):
        slow = quad(lambda omega: weight(omega) * 2 * np.sin(omega * time / 2) ** 2, 0, 1, epsabs=1e-13)[0]
        wave = quad(weight, 1, np.inf, weight="cos", wvar=time, epsabs=1e-12)[0]
        return slow + quad(weight, 1, np.inf, epsabs=1e-13)[0] - wave

    phase = reorganization * (model.times + tau * np.expm1(-model.times / tau))
    coherence = np.exp(1j * phase - np.array(list(map(decay, model.times))))
    found = np.array([result.mean["x"], result.mean["y"]])
    return found, np.array([coherence.real, coherence.imag]), result.reference_accuracy


@pytest.mark.parametrize(
    "bath",
    [
        pytest.param((0.2, 1, 2), id="warm"),
        pytest.param((0.2, 0.5, 0.5), id="cool"),
        pytest.param((0.3, 1, 0.3), id="cold"),
        pytest.param((0.3, 2, 0.1), id="colder"),
        pytest.param((0.1, 1, 1 / (2 * np.pi)), id="first pole"),
        pytest.param((0.1, 1, 1 / (4 * np.pi)), id="second pole"),
        pytest.param((0.1, 1, (1 + 1e-9) / (2 * np.pi)), id="beside the pole"),
        pytest.param((0.1, 1, 1.2 / (2 * np.pi)), id="near the pole"),
    ],
)
@pytest.mark.parametrize("stop", [0.2, 2])
def test_the_stated_accuracy_is_one_to_ten_times_the_error_of_pure_dephasing(bath, stop):
    found, exact, accuracy = dephased(*bath, times=np.linspace(stop / 8, stop, 8))
    error = np.abs(found - exact).max()
    assert error <= accuracy < 10 * error


def test_a_dimer_at_a_matsubara_pole_agrees_with_its_answer():
    model, answer = case("matsubara-pole")
    assert solve_reference(model).values[:, :1] == pytest.approx(
        answer, abs=1e-3
    )  # the answer's own accuracy


@pytest.mark.parametrize("pole", [1, 1 + 1e-9, 1.2, 1.3, 2, 7])
def test_the_series_and_the_transform_of_a_bath_agree_at_its_poles(pole):
    bath, points = Drude(0.1, 1, 1 / (2 * np.pi * pole)), np.array([0.3, 1, 2 - 1j])
    white, fluctuations, _, rates, confluent = bath.series(300)
    terms = 1 / (points[:, None] + rates)
    if confluent:
        terms[:, confluent] *= rates[confluent] * terms[:, 0]
    assert white / 2 + terms @ fluctuations == pytest.approx(bath.laplace_transform(points), rel=1e-5)
    assert np.abs(fluctuations).max() < 1


def test_a_faint_bath_dephases_at_its_whole_rate():
    """The terminator carries 8% of this rate. Beside a stronger bath, further terms would make up for it."""
    found, exact, accuracy = dephased(1e-6, 1, 1, times=[10, 20])
    assert 1 - found[0] == pytest.approx(1 - exact[0], rel=0.01)
    assert np.abs(found - exact).max() <= accuracy


def test_dephasing_beside_other_noise_a_jump_and_a_pulse_has_its_closed_form():
    """The phase comes from the trace of the projector, which must therefore not be removed."""
    model = qn.Model(
        "0",
        [qn.OU("N0", sigma=0.3, tau=1), qn.White("N0", rate=0.1)],
        baths=qn.Bath("N0", 0.2, 0.5, 1.5),
        pulses=qn.Pulse("N0", time=1, angle=0.6),
        jumps=qn.Jump("N0", rate=0.2),
        initial=["+"],
        times=[2],
        observables={"x": "X0", "y": "Y0"},
    )

    def integrand(omega):
        return 0.8 / (omega**2 + 4) / np.tanh(omega / 3) * (1 - np.cos(2 * omega)) / omega / np.pi

    decay = quad(integrand, 0, 400, limit=2000)[0] + 0.09 * (1 + np.exp(-2)) + 0.3
    phase = 0.2 * (2 - 0.5 * (1 - np.exp(-4))) - 0.3
    expected = np.exp(-decay) * np.array([np.cos(phase), np.sin(phase)])
    assert solve_reference(model).values[0] == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("method", ["lindblad", "hierarchy", "cumulant", "redfield", "tcl2"])
def test_other_references_refuse_a_bath(method):
    with pytest.raises(qn.InputError, match="only heom"):
        qn.solve(case("warm-dimer")[0], method)


@pytest.mark.parametrize("method", ["sse", "rode", "sle"])
def test_classical_solvers_refuse_a_bath(method):
    with pytest.raises(qn.InputError, match="bath"):
        qn.run(case("warm-dimer")[0], method=method, progress=False)


@pytest.mark.parametrize(
    "noise",
    [
        qn.Telegraph("N0", 1, 1),
        qn.OU("N0", 0.5, 1, envelope="t"),
        qn.Recorded("N0", [[0, 1, -0.2], [2, 0, -0.8]]),
    ],
    ids=["telegraph", "envelope", "recorded"],
)
def test_any_noise_that_commutes_with_a_bath_multiplies_its_coherence(noise):
    def coherence(**parts):
        model = qn.Model("0", initial=["+"], times=[2], observables={"x": "X0", "y": "Y0"}, **parts)
        return complex(*solve_reference(model).values[0])

    bath = qn.Bath("N0", 0.2, 0.5, 1.5)
    assert coherence(noise=noise, baths=bath) == pytest.approx(
        coherence(noise=noise) * coherence(baths=bath), abs=3e-4
    )


def test_what_is_out_of_reach_is_said():
    chain = np.eye(27, k=1) + np.eye(27, k=-1)
    with pytest.raises(ReferenceUnavailable, match="too large"):
        solve_reference(qn.Model(chain, baths=qn.Bath("sites", 0.3, 1, 2), initial=0, times=[5]))


def test_an_unstable_hierarchy_is_passed_over():
    def solve(depth, terms):
        return np.full((1, 1), [np.nan, 1e30][terms] if terms < 2 else 0.5 + 0.1**depth + 0.1**terms)

    values, accuracy = converged(solve, 1e-3, 1e-2, np.ones(1), fewest_terms=1)
    assert abs(values.item() - 0.5) <= accuracy <= 1e-3
