"""What the circuit makes of a spectral density, before anything is sampled."""

import numpy as np
import pytest
from scipy.integrate import quad_vec

import qnoise as qn
from qnoise.accuracy.baths import lines
from qnoise.accuracy.baths.couplings import fit_baths
from qnoise.physics.baths.kinds import environment
from qnoise.physics.noise.bath import BathNoise
from tests.baths.helpers import KINDS, UNITS, case, integrated


def spin(kind, temperature):
    bath = qn.Bath("P0", temperature=temperature, **KINDS[kind][0])
    return qn.Model([[1, 0.5], [0.5, 0]], baths=bath, initial=0, times=[30])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("temperature", [0, 0.2, 7])
def test_the_transforms_are_those_of_the_density(kind, temperature):
    points, density = np.array([0.3 - 2j, 1.25, 4 + 0.5j]), KINDS[kind][1]
    found = environment(spin(kind, temperature).baths[0]).transforms(points)
    for z, noise, response in zip(points, *found, strict=True):
        expected = integrated(lambda w, z=z: z / (z * z + w * w), density, temperature)
        assert noise == pytest.approx(expected, rel=1e-4)
        assert response == pytest.approx(
            integrated(lambda w, z=z: -2 * w / (z * z + w * w), density), rel=1e-4
        )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("temperature", [0, 0.2, 7])
def test_the_circuits_noise_is_the_baths_plus_an_excess_that_is_never_negative(kind, temperature):
    model = spin(kind, temperature)
    ((_, fit),), omega = fit_baths(model), np.append(0, np.geomspace(1e-9, 200, 50_000))
    noise, excess = (each.white + 2 * each.half_transform(omega).real for each in (fit.noise, fit.excess))
    assert min(noise.min(), excess.min()) >= 0
    total = noise + fit.rate + abs(fit.response.transform(-1j * omega) + fit.kick) ** 2 / (4 * fit.rate)
    for width, frequency in (0.3, 0), (0.1, 1.4), (0.5, 4):

        def line(w, width=width, frequency=frequency):
            return width / (width**2 + (w - frequency) ** 2) + width / (width**2 + (w + frequency) ** 2)

        expected = integrated(line, KINDS[kind][1], temperature).real
        assert np.trapezoid((total - excess) * line(omega), omega) / np.pi == pytest.approx(
            expected, 3e-3, 2e-4
        )


def test_a_hot_bath_is_measured_at_its_classical_limit():
    model, _ = case("warm-dimer", **{"bath.0.temperature": "3000 K"})
    bath, (_, fit) = model.baths[0], fit_baths(model)[0]
    assert fit.dephasing == pytest.approx(bath.reorganization / (4 * bath.tau * bath.temperature), rel=0.5)
    assert fit.relative_excess < 1e-3


def test_baths_on_one_operator_share_a_probe_whatever_their_temperatures():
    baths = [qn.Bath(["P0", "P1"], 0.2, 1, 2), qn.Bath("P0", 0.1, 3, 0.5)]
    first, second = fit_baths(qn.Model([[1, 0.5], [0.5, 0]], baths=baths, initial=0, times=[30]))
    forces = [each.fit.response.transform(np.array(0j)) for each in (first, second)]
    assert forces == pytest.approx([-0.6, -0.4], rel=1e-3)


def test_a_large_system_gets_a_similar_fit_without_being_diagonalised(monkeypatch):
    def fit(name):
        ring = 100 * (np.roll(np.eye(12), 1, axis=0) + np.roll(np.eye(12), -1, axis=0))
        bath = qn.Bath("sites", 35, 50, "120 K")
        return fit_baths(qn.Model(ring, baths=bath, initial=0, times=[1000], units=UNITS, name=name))[0].fit

    exact = fit("exact")
    monkeypatch.setattr(lines, "LARGEST_DIAGONALISED", 4)
    assert fit("rough").dephasing == pytest.approx(exact.dephasing, rel=0.1)


def test_a_density_with_too_much_detail_is_refused_and_the_advice_works(monkeypatch):
    monkeypatch.setattr("qnoise.accuracy.baths.correlation.MOST_TERMS", 4)
    monkeypatch.setattr("qnoise.accuracy.baths.correlation.USABLE", 0.02)
    bath = qn.Bath("P0", temperature=1, kind="spectrum", density="0.1*w*exp(-w)*sin(9*w)**2", band=[0, 12])
    with pytest.raises(qn.InputError, match="stop earlier"):
        fit_baths(qn.Model([[1, 1], [1, 0]], baths=bath, initial=0, times=[40]))
    assert fit_baths(qn.Model([[1, 1], [1, 0]], baths=bath, initial=0, times=[1]))


@pytest.mark.parametrize(
    "noise",
    [
        BathNoise(0.3, (0.5, 0.2 - 0.1j), (1.25, 0.4 + 2j), (0.7, 0.3j)),
        BathNoise.of_one_rate(0.7, 0.8, 1.3),
        BathNoise.of_one_rate(0.0, 0.8, 1.3),
    ],
)
def test_the_classical_noise_has_the_right_covariance_on_an_uneven_grid(noise):
    times = np.concatenate([[0, 0.1, 0.1001, 0.5], np.linspace(3, 43, 81)])
    loadings = noise.integrals(2 + times, np.eye(len(times) - 1))
    rates, gaps = np.array(noise.rates), abs(times[:, None] - times)
    twice_integrated = (
        (np.exp(-rates * gaps[..., None]) / rates + gaps[..., None]) / rates
    ) @ noise.amplitudes
    stationary = noise.white * np.diag(np.diff(times)) - np.diff(
        np.diff(twice_integrated.real, axis=0), axis=1
    )

    def felt(age):
        return -np.diff((np.exp(-np.outer(times + age, rates)) @ (noise.earlier / rates)).real)

    earlier = quad_vec(lambda age: np.outer(felt(age), felt(age)), 0, 60)[0]
    assert loadings @ loadings.T == pytest.approx(stationary + earlier, abs=1e-8)
