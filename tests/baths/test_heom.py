import numpy as np
import pytest
from scipy.integrate import quad

import qnoise as qn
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
    """⟨X⟩ and ⟨Y⟩ from HEOM and from Matsubara's series, and the accuracy that HEOM states."""
    bath = qn.Bath("N0", reorganization, tau, temperature)
    model = qn.Model("0", baths=bath, initial=["+"], times=times, observables={"x": "X0", "y": "Y0"})
    result = qn.solve(model, "heom")

    matsubara = 2 * np.pi * temperature * np.arange(1, 10_000)
    own = 1 / np.tan(0.5 / tau / temperature) - 1j
    amplitudes = reorganization / tau * np.r_[own, 4 * temperature * matsubara / (matsubara**2 - tau**-2)]
    rates = np.r_[1 / tau, matsubara]
    transient = np.expm1(-np.outer(times, rates)) @ (amplitudes / rates**2)
    coherence = np.exp(-reorganization * (2 * temperature * tau - 1j) * model.times - transient)
    found = np.array([result.mean["x"], result.mean["y"]])
    return found, np.array([coherence.real, coherence.imag]), result.reference_accuracy


@pytest.mark.parametrize(
    "bath",
    [
        pytest.param((0.2, 1, 2), id="warm"),
        pytest.param((0.2, 0.5, 0.5), id="cool"),
        pytest.param(
            (0.3, 1, 0.3),
            id="cold",
            marks=pytest.mark.xfail(raises=AssertionError, strict=True, reason="the error is 9% larger"),
        ),
    ],
)
def test_the_stated_accuracy_is_one_to_ten_times_the_error_of_pure_dephasing(bath):
    found, exact, accuracy = dephased(*bath, times=np.linspace(0.25, 2, 8))
    error = np.abs(found - exact).max()
    assert error <= accuracy < 10 * error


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

    values, accuracy = converged(solve, 1e-3, 1e-2, np.ones(1), has_series=True)
    assert abs(values.item() - 0.5) <= accuracy <= 1e-3
