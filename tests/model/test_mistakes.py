"""Inputs that are well formed, but would silently give the numbers of another model."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import qutip
from scipy.signal import lfilter

import qnoise as qn
from qnoise.solvers.options import read_superoperator

RIGHT = qutip.num(3) & qutip.sigmaz()
WRONG = qutip.sigmaz() & qutip.num(3)
MEGAHERTZ = {"energy": "MHz", "time": "us"}


@pytest.fixture(autouse=True)
def strict():
    with warnings.catch_warnings(action="error", category=qn.QnoiseWarning):
        yield


@pytest.mark.parametrize(
    "part",
    [
        {"noise": qn.White([RIGHT, WRONG], rate=1)},
        {"jumps": qn.Jump(WRONG, rate=1)},
        {"drives": qn.Drive(WRONG, "t")},
        {"pulses": qn.Pulse(WRONG, time=0.5, angle=1)},
        {"observables": {"O": WRONG}},
        {"observables": {"O": qutip.Qobj(np.eye(6), dims=[[3, 2], [2, 3]])}},
        {"initial": qutip.basis([2, 3], [0, 1])},
        {"initial": {"weights": [0.5, 0.5], "states": [0, qutip.basis([2, 3], [0, 1])]}},
    ],
)
def test_conflicting_dims_are_refused(part):
    with pytest.raises(qn.InputError, match=r"dims \[2, 3\] conflict with the dims \[3, 2\]"):
        qn.Model(RIGHT, **{"initial": 0, "times": [1], **part})


def test_dims_that_only_group_the_factors_do_not_conflict():
    assert qn.Model(RIGHT, initial=qutip.basis(6, 1), times=[1]).levels == 6


def spectrum(units, **keys):
    noise = qn.Spectrum("0.5*Z0", **{"density": "0.3/w", "band": ["0.01 MHz", "5 MHz"], **keys})
    return qn.Model("0", noise, initial=["+"], times=[1], units=units).channels[0].process


def test_a_spectrum_in_hertz_keeps_its_meaning_and_warns():
    with pytest.warns(qn.QnoiseWarning, match="frequency_unit"):
        process = spectrum(MEGAHERTZ)
    assert process.density(np.array(1.0)) == pytest.approx(0.3 * 2 * np.pi)
    assert spectrum(MEGAHERTZ, frequency_unit="MHz") == process
    assert spectrum(MEGAHERTZ, density="0.3").density(np.array(1.0)) == pytest.approx(0.3)


@pytest.mark.parametrize("energy", ["MHz", "GHz", "cm-1", "rad/us"])
def test_a_frequency_unit_has_one_reading(energy):
    process = spectrum({"energy": energy, "time": "us"}, frequency_unit="rad/us", band=[0.1, 7])
    assert process.density(np.array(2.0)) == pytest.approx(0.15)
    assert process.frequencies[-1] == pytest.approx(7)


@pytest.mark.parametrize(("units", "unit"), [(MEGAHERTZ, "us"), (MEGAHERTZ, "cubits"), (None, "MHz")])
def test_a_bad_frequency_unit_is_named(units, unit):
    with pytest.raises(qn.InputError, match="frequency_unit"):
        spectrum(units, frequency_unit=unit)


def recorded(paths):
    noise = qn.Recorded("N0", paths=paths, spacing=2, cut=True, subtract_mean=True)
    return qn.Model("0", noise, initial=["+"], times=[8])


def test_unlike_columns_are_pointed_out():
    with pytest.warns(qn.QnoiseWarning, match=r"column 0 is 3.1.*column 1 is 1.1"):
        recorded(np.loadtxt(Path(__file__).with_name("gap-and-strength.dat")))
    normals = np.random.default_rng(0).normal(size=(400, 20))
    for unlike in normals[:, :2] * [1, 30], normals[:, :3] + [0, 40, 90], normals + np.tile([0, 9], 10):
        with pytest.warns(qn.QnoiseWarning, match="do not look alike"):
            recorded(unlike)


@pytest.mark.parametrize("columns", [2, 3, 50])
@pytest.mark.parametrize("memory", [0.0, 0.9, 0.99])
def test_samples_of_one_process_pass(columns, memory):
    rng = np.random.default_rng(0)
    for _ in range(20):
        paths = lfilter([1], [1, -memory], rng.normal(size=(700, columns)), axis=0)[500:]
        disorder = 100 * rng.normal(size=columns) if columns > 10 else 0
        assert len(recorded(paths + disorder).channels[0].process.paths) == 49 * columns


def test_a_superoperator_must_not_hold_the_hamiltonian():
    hamiltonian = 0.5 * qutip.sigmaz() + 0.8 * qutip.sigmay() + 3
    model = qn.Model(hamiltonian, initial=0, times=[1])
    a_ops = [(qutip.sigmax(), lambda w: 0.2 * (w > 0))]
    tensor = qutip.bloch_redfield_tensor(hamiltonian, a_ops, fock_basis=True)
    for whole in tensor, qutip.liouvillian(hamiltonian, [3 * qutip.destroy(2)]).full():
        with pytest.raises(qn.InputError, match="count twice"):
            read_superoperator(whole, model)
    with pytest.warns(qn.QnoiseWarning, match="eigenbasis"):
        read_superoperator(qutip.bloch_redfield_tensor(hamiltonian, a_ops)[0], model)
    dissipator = tensor - qutip.liouvillian(hamiltonian)
    np.testing.assert_allclose(read_superoperator(dissipator, model).toarray(), dissipator.full())
