import math
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
import qutip
from qutip.solver.heom import HEOMSolver
from scipy.integrate import quad

import qnoise as qn
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.reference.convergence import converged
from qnoise.reference.hierarchy import Hierarchy
from tests.baths.helpers import CASES, UNITS, case


@pytest.mark.parametrize(
    ("name", "own_error"),
    [
        ("warm-dimer", 2e-5),
        ("cold-dimer", 2e-5),
        *(
            (name, 1e-3)
            for name in ("matsubara-pole", "ohmic-cold", "protein-cold", "vibration-warm", "vibration-cold")
        ),
    ],
)
def test_the_stated_accuracy_covers_the_error(name, own_error):
    model, answer = case(name)
    reference = solve_reference(model)
    assert reference.method == "heom" and 0 < reference.accuracy < 3e-4
    assert np.abs(reference.values[:, : answer.shape[1]] - answer).max() <= reference.accuracy + own_error


def drude(strength, tau):
    return {"reorganization": strength, "tau": tau}, lambda w: 2 * strength * tau * w / (1 + (w * tau) ** 2)


def ohmic(strength, cutoff, s):
    keys = {"kind": "ohmic", "reorganization": strength, "cutoff": cutoff, "exponent": s}
    return keys, lambda w: np.pi * strength * (w / cutoff) ** s * np.exp(-w / cutoff) / math.gamma(s)


def underdamped(strength, frequency, damping):
    keys = {"kind": "underdamped", "reorganization": strength, "frequency": frequency, "damping": damping}
    return (
        keys,
        lambda w: (
            2 * strength * frequency**2 * damping * w / abs(frequency**2 - w * w + 1j * damping * w) ** 2
        ),
    )


def rippled(strength, top):
    def density(w):
        return strength * w * np.exp(-w * w / 4) * (1 + 0.8 * np.sin(2 * w)) * (w <= top)

    return {"kind": "spectrum", "density": density, "band": [0, top]}, density


def line_shape(density, temperature, time):
    """g(t) = ∫₀ᵗ∫₀ˢ C, by quadrature over J."""

    def odd(w):
        return density(w) / w**2 / np.pi

    def even(w):
        return odd(w) / (np.tanh(w / 2 / temperature) if temperature else 1)

    total = 0
    for ends in pairwise([0, *np.geomspace(1e-8, 1 / time, 12)]):
        total += quad(lambda w: even(w) * 2 * np.sin(w * time / 2) ** 2, *ends)[0]
        total += 1j * quad(lambda w: odd(w) * (np.sin(w * time) - w * time), *ends)[0]
    for ends in pairwise(np.union1d(np.geomspace(1 / time, 1e8, 20), [1 / time + 1, 4, 8]).clip(1 / time)):
        total += quad(even, *ends)[0] - quad(even, *ends, weight="cos", wvar=time)[0]
        total += 1j * (
            quad(odd, *ends, weight="sin", wvar=time)[0] - time * quad(lambda w: odd(w) * w, *ends)[0]
        )
    return total


def dephased(bath, temperature, times, effort=1):
    """⟨X⟩ and ⟨Y⟩ from HEOM and from an integral over J, and the accuracy that HEOM states."""
    keys, density = bath
    baths = qn.Bath("N0", temperature=temperature, **keys)
    model = qn.Model("0", baths=baths, initial=["+"], times=times, observables={"x": "X0", "y": "Y0"})
    reference = solve_reference(model, "heom", effort=effort)
    coherence = np.exp([-line_shape(density, temperature, time) for time in model.times])
    return reference.values.T, np.array([coherence.real, coherence.imag]), reference.accuracy


@pytest.mark.parametrize(
    "baths",
    [
        pytest.param([drude(0.2, 0.5), drude(0.3, 2)], id="drude"),
        pytest.param([ohmic(0.2, 3, 0.5), ohmic(0.3, 2, 1), ohmic(0.2, 1, 3)], id="ohmic"),
        pytest.param([underdamped(0.1, 2, 0.1), underdamped(0.3, 1, 2)], id="underdamped"),
        pytest.param([rippled(0.3, 4), rippled(0.2, 8)], id="spectrum"),
    ],
)
def test_the_stated_accuracy_covers_pure_dephasing_and_a_tenth_of_it_does_not(baths):
    shares = []
    for bath in baths:
        for temperature, stop in [(0, 3), (0.2, 0.3), (0.3, 5), (2, 2)]:
            found, exact, accuracy = dephased(bath, temperature, np.linspace(stop / 4, stop, 4))
            assert accuracy <= 3e-4
            shares.append(np.abs(found - exact).max() / accuracy)
    assert 0.1 < max(shares) <= 1


@pytest.mark.parametrize("effort", [1, 10])
@pytest.mark.parametrize(
    ("pole", "strength", "time"),
    [(1, 0.1, 2), (1 + 1e-9, 0.1, 2), (2, 0.1, 2), (2.24, 0.2986, 4.281), (3, 0.3, 8)],
)
def test_a_cold_bath_that_decays_at_or_between_matsubara_frequencies(pole, strength, time, effort):
    found, exact, accuracy = dephased(drude(strength, 1), 1 / (2 * np.pi * pole), [time], effort)
    assert np.abs(found - exact).max() <= accuracy <= 3e-4 / effort


@pytest.mark.parametrize("damping", [2, 2 - 1e-6, 2 + 1e-6, 1.99, 2.01])
def test_a_strong_bath_at_critical_damping(damping):
    found, exact, accuracy = dephased(underdamped(1, 1, damping), 2, [0.5, 1, 2])
    assert np.abs(found - exact).max() <= accuracy <= 3e-4


@pytest.mark.parametrize(("height", "top", "time"), [(0.5, 1.2, 100), (0.3, 1.1, 150), (0.1, 2, 20)])
def test_a_flat_band_whose_table_has_no_rows_inside_it(height, top, time):
    bath = qn.Bath("N0", kind="spectrum", density=[[1, height], [top, height]], temperature=0)
    model = qn.Model("0*Z0", baths=bath, initial=["+"], times=[time], observables={"x": "X0"})
    phase = quad(lambda w: (1 - np.exp(-1j * w * time) - 1j * w * time) / w**2, 1, top, complex_func=True)[0]
    reference = solve_reference(model)
    assert abs(reference.values[0, 0] - np.exp(-height * phase / np.pi).real) < reference.accuracy < 1e-3


def test_a_peak_whose_inflection_lies_half_way_between_two_nodes():
    found, exact, accuracy = dephased(underdamped(0.0947535, 1.87025, 0.103266), 0.314818, [1, 2.8])
    assert np.abs(found - exact).max() <= accuracy


def test_baths_of_two_kinds_and_temperatures_on_two_operators_agree_with_qutip():
    hamiltonian, x, z, times = (
        0.6 * qutip.sigmaz() + 0.4 * qutip.sigmax(),
        qutip.sigmax(),
        qutip.sigmaz(),
        [0, 2, 6],
    )
    smooth, delta = qutip.DrudeLorentzEnvironment(2, 0.03, 1).approximate("pade", Nk=2, compute_delta=True)
    peak = qutip.UnderDampedEnvironment(0.5, 0.25, 0.3, 1.5).approximate("matsubara", Nk=1)
    generator = qutip.liouvillian(hamiltonian) + sum(qutip.system_terminator(each, delta) for each in (x, z))
    solver = HEOMSolver(generator, [(smooth, x), (smooth, z), (peak, z)], 5, options={"progress_bar": False})
    expected = np.real(solver.run(qutip.fock_dm(2, 0), times, e_ops=[x, z]).expect).T
    vibration = {
        "kind": "underdamped",
        "reorganization": 0.25**2 / (2 * 1.5**2),
        "frequency": 1.5,
        "damping": 0.3,
    }
    baths = [qn.Bath(["X0", "Z0"], 0.03, 1, 2), qn.Bath("Z0", temperature=0.5, **vibration)]
    model = qn.Model(
        "0.6*Z0 + 0.4*X0", baths=baths, initial=0, times=times, observables={"x": "X0", "z": "Z0"}
    )
    reference = solve_reference(model)
    assert reference.accuracy < 1e-3 and reference.values == pytest.approx(
        expected, abs=reference.accuracy + 1e-4
    )


def test_a_bath_at_zero_temperature_empties_a_level_at_the_rate_of_the_golden_rule():
    keys, density = ohmic(1e-3, 4, 1)
    bath = qn.Bath("X0", temperature=0, **keys)
    model = qn.Model("2*N0", baths=bath, initial=1, times=[500, 1000, 3000], observables={"n": "N0"})
    assert solve_reference(model).values[:, 0] == pytest.approx(
        np.exp(-2 * density(2) * model.times), abs=1e-3
    )


def test_a_drive_reaches_a_faint_peak_far_above_the_hamiltonian():
    """A drive at the peak's frequency is, to first order, a gap of that size with a weaker coupling."""
    keys, density = underdamped(2e-3, 40, 2)
    bath, drive = qn.Bath("Z0", temperature=0, **keys), qn.Drive("X0", "2*cos(40*t)")
    model = qn.Model("0", baths=bath, drives=drive, initial=0, times=[4 * np.pi], observables={"n": "N0"})
    # In the drive's frame, Z gains Y·0.1·sin(40t), of which half the amplitude emits.
    flipped = 2 * density(40) * 0.05**2 * (4 * np.pi - 1)
    assert solve_reference(model, effort=10).values.item() == pytest.approx(flipped, rel=0.05)


def test_a_faint_bath_dephases_at_its_whole_rate():
    """The terminator carries part of this rate. With a stronger bath, further terms would make up for it."""
    found, exact, accuracy = dephased(drude(1e-6, 1), 1, times=[10, 20])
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


def test_a_large_aggregate_is_declined_before_anything_is_built():
    chain = 100 * (np.eye(24, k=1) + np.eye(24, k=-1))
    model = qn.Model(chain, baths=qn.Bath("sites", 35, 50, "300 K"), initial=0, times=[5000], units=UNITS)
    tracemalloc.start()
    with pytest.raises(ReferenceUnavailable, match="too large"):
        solve_reference(model, "heom")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


def test_a_strong_slow_bath_is_declined_for_its_depth_with_little_work(monkeypatch):
    done, mean = [], Hierarchy.mean

    def counted(self, *arguments):
        before, values = self._budget.work, mean(self, *arguments)
        done.append(before - self._budget.work)
        return values

    monkeypatch.setattr(Hierarchy, "mean", counted)
    with pytest.raises(ReferenceUnavailable, match="not converged at depth"):
        solve_reference(qn.load(CASES / "marcus.toml"), effort=0.3)
    assert sum(done) < 0.2 * 3e9


def test_a_bath_with_too_much_structure_is_declined_for_its_fit():
    bath = qn.Bath("N0", kind="spectrum", density="0.02*w*sin(10*w)**20", band=[0, 20], temperature=0.1)
    model = qn.Model("5*X0", baths=bath, initial=0, times=[50, 100])
    with pytest.raises(ReferenceUnavailable, match="number of exponentials"):
        solve_reference(model)


def test_an_unstable_hierarchy_is_passed_over():
    def solve(depth, level):
        return np.full((1, 1), [np.nan, 1e30][level] if level < 2 else 0.5 + 0.1**depth + 0.1**level)

    values, accuracy = converged(solve, 1e-3, 1e-2, np.ones(1), misfit=lambda level: 10 * 0.1**level)
    assert abs(values.item() - 0.5) <= accuracy <= 1e-3


def test_a_depth_that_changes_little_by_chance_is_not_believed():
    errors = [0.3, 0.1, 0.02, 0.007, 0.0049, 0.0008, 0.0007, 1e-5, 1e-6, 1e-7]
    values, accuracy = converged(
        lambda depth, level: np.full((1, 1), errors[depth]), 3e-4, 1e-2, np.ones(1), misfit=lambda level: 1e-6
    )
    assert values.item() <= accuracy
