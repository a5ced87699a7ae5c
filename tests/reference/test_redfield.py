import numpy as np
import pytest
import qutip
from scipy.integrate import quad

from qnoise import OU, Drive, Model, Pulse, Spectrum, Static
from qnoise.errors import InputError
from qnoise.physics.noise.spectrum import SpectrumNoise
from qnoise.reference import solve_reference
from tests.reference.answers import case

TIMES = np.linspace(0, 6, 13)


def qubit(noise, **more):
    observables = {letter: f"{letter}0" for letter in "XYZ"}
    return Model("Z0 + 0.4*Y0", noise, initial=[0.8, 0.6], times=TIMES, observables=observables, **more)


def error(model, method):
    return np.abs(solve_reference(model, method).values - solve_reference(model, "hierarchy").values).max()


@pytest.mark.parametrize("method", ["tcl2", "redfield"])
def test_redfield_matches_the_hierarchy_for_weak_noise_and_departs_for_strong(method):
    weak = qubit(OU("X0", sigma=0.7, tau=0.03))
    effect = np.abs(solve_reference(weak).values - solve_reference(qubit(())).values).max()
    assert error(weak, method) < 2e-3 < 0.05 < effect
    assert error(qubit(OU("X0", sigma=1.5, tau=3)), method) > 0.1


def test_tcl2_errs_at_fourth_order_in_the_noise_also_with_drives_and_pulses():
    more = {"drives": Drive("X0", "cos(2*t)"), "pulses": Pulse("Y0", time=2.2, angle=1.0)}
    errors = [error(qubit(OU(["X0", "Z0"], sigma=sigma, tau=1), **more), "tcl2") for sigma in (0.02, 0.04)]
    assert np.log2(errors[1] / errors[0]) == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("name", ["kubo", "hahn-echo", "ou-increment", "trapped-trimer", "driven-qubit"])
def test_tcl2_is_exact_for_gaussian_dephasing_and_for_white_noise(name):
    model, answer = case(name)
    reference = solve_reference(model, "tcl2")
    np.testing.assert_allclose(reference.values, answer, atol=1e-7)
    assert reference.notes == ()


def test_redfield_is_lindblad_for_white_noise():
    model, answer = case("trapped-trimer")
    np.testing.assert_allclose(solve_reference(model, "redfield").values, answer, atol=1e-7)


def test_redfield_relaxes_at_qutips_rate():
    model = Model("Z0", OU("X0", sigma=0.3, tau=0.8), initial=["1"], times=TIMES)
    bath = [(qutip.sigmax(), lambda w: 2 * 0.09 * 0.8 / (1 + (0.8 * w) ** 2))]
    expected = qutip.brmesolve(qutip.sigmaz(), qutip.fock_dm(2, 1), TIMES, bath, e_ops=[qutip.num(2)])
    np.testing.assert_allclose(solve_reference(model, "redfield").values[:, 0], expected.expect[0], atol=1e-5)


@pytest.mark.parametrize("method", ["tcl2", "redfield"])
def test_a_lorentzian_spectrum_gives_what_ou_noise_gives(method):
    spectrum = qubit(Spectrum("X0", density="2*0.09*0.8/(1 + (0.8*w)**2)", band=(0, 100)))
    expected = solve_reference(qubit(OU("X0", sigma=0.3, tau=0.8)), method).values
    np.testing.assert_allclose(solve_reference(spectrum, method).values, expected, atol=1e-5)


@pytest.mark.parametrize("omega", [0.3, -2.0, 7.0])
def test_the_level_shift_is_a_principal_value_inside_and_outside_the_band(omega):
    found = SpectrumNoise((0.5, 5.0), (2.0, 0.2)).half_transform(np.array([omega]))[0]
    size = abs(omega)
    shift = quad(lambda x: omega / x / (x + size), 0.5, 5, weight="cauchy", wvar=size)[0] / np.pi
    assert found == pytest.approx((0.5 < size < 5) / (2 * size) + 1j * shift, abs=1e-7)


@pytest.mark.parametrize("method", ["tcl2", "redfield"])
def test_lost_positivity_is_reported(method):
    (note,) = solve_reference(
        qubit(Static("X0", sigma=1.5) if method == "tcl2" else OU("X0", 1.5, 3)), method
    ).notes
    assert f"{method} has lost positivity" in note


def test_the_markov_limit_refuses_what_has_none():
    with pytest.raises(InputError, match="Markov limit, so it cannot treat static noise"):
        solve_reference(qubit(Static("X0", sigma=1)), "redfield")
    with pytest.raises(InputError, match="tcl2"):
        solve_reference(qubit(OU("X0", sigma=1, tau=1), drives=Drive("X0", "t")), "redfield")
