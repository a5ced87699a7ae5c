"""The estimators on shots drawn from known distributions."""

import numpy as np
import pytest

from qnoise.hardware.jobs.plan import Charge
from qnoise.hardware.mitigation.estimator import Estimator, ReadoutCalibration, Tally

MISREAD = np.array([[0.02, 0.10], [0.06, 0.03], [0.04, 0.15]])
QUBITS = [7, 2, 5]
ONE_HOT = [Charge.one_hot((0, 1, 2), 3)]
# The population of bit 0, and the parity of bits 1 and 2.
STRINGS, WEIGHTS = [(), (0,), (1, 2)], np.array([[0.5, -0.5, 0.0], [0.0, 0.0, 1.0]])
POPULATIONS = np.array([0.7, 0.2, 0.1])
TRUTH = np.array([0.7, 0.7 - 0.3])


def read(true, generator):
    return true ^ (generator.random(true.shape) < MISREAD[np.arange(3), true])


def experiment(generator, rows, shots, calibration_shots, leak=0.0):
    """One excitation, with other populations in every trajectory. A leak leaves two, or none."""
    chances = generator.dirichlet(5 * POPULATIONS, rows).cumsum(axis=1)
    site = (generator.random((rows, shots, 1)) > chances[:, None, :2]).sum(axis=-1)
    true = np.eye(3, dtype=int)[site]
    true[..., 1] ^= generator.random((rows, shots)) < leak
    packed = np.packbits(read(true, generator), axis=-1, bitorder="little")
    zeros, ones = (read(np.full((calibration_shots, 3), bit), generator) for bit in (0, 1))
    calibrations = {
        (0, qubit): ReadoutCalibration.of(zeros[:, bit], ones[:, bit]) for bit, qubit in enumerate(QUBITS)
    }
    return list(Tally.split(0, packed, 3)), calibrations


def mean_and_errors(estimate):
    scatter = estimate.values.var(axis=1, ddof=1) / estimate.values.shape[1]
    calibration = sum(shift**2 for shift in estimate.shifts.values())
    return estimate.values.mean(axis=1), np.sqrt(scatter + calibration), np.sqrt(scatter)


@pytest.mark.parametrize(("charges", "leak"), [((), 0.0), (ONE_HOT, 0.3)], ids=["readout", "both"])
def test_corrections_are_unbiased_and_their_error_bars_match_the_scatter(charges, leak):
    generator, repeats = np.random.default_rng(0), 400
    estimator = Estimator(STRINGS, WEIGHTS, QUBITS, charges)
    runs = [estimator.estimate(*experiment(generator, 500, 8, 300, leak), shots=8) for _ in range(repeats)]
    means, errors, without_calibration = np.moveaxis([mean_and_errors(run) for run in runs], 1, 0)

    scatter = means.std(axis=0)
    assert np.all(np.abs(means.mean(axis=0) - TRUTH) < 5 * scatter / np.sqrt(repeats))
    assert scatter / errors.mean(axis=0) == pytest.approx(1, abs=4 / np.sqrt(2 * repeats))
    assert np.all(scatter > 1.2 * without_calibration.mean(axis=0))


def test_without_corrections_the_same_shots_are_wrong():
    tallies, calibrations = experiment(np.random.default_rng(0), 5000, 8, 50_000, leak=0.3)
    for estimator, known in [
        (Estimator(STRINGS, WEIGHTS, QUBITS), calibrations),
        (Estimator(STRINGS, WEIGHTS, QUBITS, ONE_HOT), {}),
    ]:
        mean, error, _ = mean_and_errors(estimator.estimate(tallies, known, 8))
        assert np.any(np.abs(mean - TRUTH) > 5 * error)


def test_post_selection_by_hand():
    shots = np.array([[0b001, 0b001, 0b010, 0b011], [0b000, 0b111, 0b110, 0b000]], np.uint8)[..., None]
    tallies = list(Tally.split(0, shots, 3))
    estimator = Estimator(STRINGS, WEIGHTS, QUBITS, ONE_HOT)
    assert estimator.kept(tallies, {}) == pytest.approx(3 / 8)
    assert estimator.estimate(tallies, {}, 4).values.mean(axis=1) == pytest.approx([2 / 3, 1 / 3])


def test_each_job_is_corrected_with_its_own_calibration():
    ones = np.ones((1, 4, 1), np.uint8)
    tallies = [*Tally.split(0, ones, 1), *Tally.split(1, ones, 1)]
    calibrations = {(1, 7): ReadoutCalibration(np.array([0.0, 0.2]), np.zeros(2))}
    estimate = Estimator([(), (0,)], np.array([[0.5, -0.5]]), [7]).estimate(tallies, calibrations, 4)
    assert estimate.values[0] == pytest.approx([1.0, 1.25])


@pytest.mark.parametrize("bits", [3, 16, 20, 100])
def test_tallies_keep_every_bit_of_wide_registers(bits, monkeypatch):
    monkeypatch.setattr("qnoise.hardware.mitigation.estimator._NUMBERS_AT_ONCE", 2 * 6 * bits)
    shots = np.random.default_rng(0).integers(2, size=(5, 6, bits))
    tallies = Tally.split(0, np.packbits(shots, axis=-1, bitorder="little"), bits)
    assert np.vstack([each.shares @ each.outcomes for each in tallies]) == pytest.approx(shots.mean(axis=1))
