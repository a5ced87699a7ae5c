import numpy as np
import pytest
from scipy.integrate import quad

import qnoise as qn
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.reference.heom import converged
from tests.baths.helpers import case


@pytest.mark.parametrize("name", ["warm-dimer", "cold-dimer"])
def test_the_stated_accuracy_covers_the_error(name):
    model, answer = case(name)
    reference = solve_reference(model)
    assert reference.method == "heom" and 0 < reference.accuracy < 3e-4
    assert np.abs(reference.values - answer).max() <= reference.accuracy + 2e-5  # the answer's own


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
    ("size", "noise", "reason"), [(27, [], "too large"), (2, qn.Telegraph("P0", 1, 1), "telegraph noise")]
)
def test_what_is_out_of_reach_is_said(size, noise, reason):
    chain = np.eye(size, k=1) + np.eye(size, k=-1)
    with pytest.raises(ReferenceUnavailable, match=reason):
        solve_reference(qn.Model(chain, noise, baths=qn.Bath("sites", 0.3, 1, 2), initial=0, times=[5]))


def test_an_unstable_hierarchy_is_passed_over():
    def solve(depth, terms):
        return np.full((1, 1), [np.nan, 1e30][terms] if terms < 2 else 0.5 + 0.1**depth + 0.1**terms)

    values, accuracy = converged(solve, 1e-3, np.ones(1))
    assert abs(values.item() - 0.5) <= accuracy <= 1e-3
