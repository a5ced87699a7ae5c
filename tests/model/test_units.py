import numpy as np
import pytest
from scipy import constants

from qnoise.errors import InputError
from qnoise.model import OU, Drive, Jump, Pulse, White
from qnoise.model.reading.units import Units
from tests.model.helpers import build

JOULES = {
    ("cm-1", "cm^-1", "1/cm", "cm⁻¹", "CM-1", "cm**-1", "cm^{-1}", "cm−1"): constants.h * constants.c * 100,
    ("eV", "ev", "EV"): constants.e,
    ("meV", "mev"): constants.e / 1e3,
    ("µeV", "μeV", "ueV"): constants.e / 1e6,
    ("hartree", "Hartree", "Ha"): constants.value("Hartree energy"),
    ("Hz",): constants.h,
    ("MHz", "mhz"): constants.h * 1e6,
    ("THz",): constants.h * 1e12,
    ("rad/ns", "1/ns", "ns^-1"): constants.hbar * 1e9,
    ("rad/µs", "rad/us"): constants.hbar * 1e6,
}


@pytest.mark.parametrize(("spellings", "joules"), JOULES.items(), ids=lambda value: ascii(value))
def test_energies(spellings, joules):
    for spelling in spellings:
        expected = pytest.approx(2 * joules / constants.hbar * 1e-12, rel=1e-10, abs=0)
        assert Units.of({"energy": spelling, "time": "ps"}).real(2, "energy") == expected
        assert Units(time="ps").real(f"2 {spelling}", "energy") == expected


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("140 fs", "time", 0.14),
        ("140fs", "time", 0.14),
        ("2e-6 µs", "time", 2),
        ("(1 + 2) NS", "time", 3000),
        ("5 1/ps", "rate", 5),
        ("5/ns", "rate", 0.005),
        ("51/ps", "rate", 51),
        ("2*pi*5 rad/ps", "rate", 10 * np.pi),
        ("100 cm-1", "rate", 18.83651567),
        ("−π/2", "number", -np.pi / 2),
    ],
)
def test_scalars(text, dimension, value):
    assert Units("eV", "ps").real(text, dimension) == pytest.approx(value)


@pytest.mark.parametrize(
    ("value", "dimension", "message"),
    [
        ("5 MHz", "rate", r'"5 1/µs".*"2\*pi\*5 rad/µs"'),
        ("5 fs", "rate", "does not fit"),
        ("5 eV", "time", "does not fit"),
        ("5 MeV", "energy", "Did you mean meV"),
        ("5 K", "energy", "cannot read '5 K'"),
        ("1 + 2 fs", "time", "Bracket the sum"),
        ("1,5 fs", "time", "point"),
        (True, "time", "expected a number"),
        (10**400, "time", "finite"),
        (1j, "time", "real"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_refusals(value, dimension, message):
    with pytest.raises(InputError, match=message):
        Units("eV", "ps").real(value, dimension)


def test_a_unit_needs_a_unit_of_time_in_the_model():
    with pytest.raises(InputError, match=r"Add \[units\]"):
        Units().real("5 fs", "time")
    with pytest.raises(InputError, match="time has no unit"):
        Units.of({"energy": "eV"})


def test_only_energies_are_converted():
    model = build(
        [[0, "2000 MHz"], [2, 1]],
        [White("P0", rate=3), OU("P1", sigma=4, tau=5)],
        jumps=Jump("|0><1|", 6),
        drives=[Drive("P0", "7*t"), Drive("P0", "7*t MHz"), Drive("P0", [[0, 0], [1, 7]])],
        pulses=Pulse("P1", time="500 ps", angle="pi"),
        units={"energy": "GHz", "time": "ns"},
    )
    assert np.allclose(model.hamiltonian, 2 * np.pi * np.array([[0, 2], [2, 1]]))
    white, ou = model.channels
    assert (white.process.rate, ou.process.sigma, ou.process.tau) == pytest.approx((3, 8 * np.pi, 5))
    assert white.operator[0, 0] == model.drives[0].operator[0, 0] == model.observables["P0"][0, 0] == 1
    assert [drive.amplitude(1.0) / (14 * np.pi) for drive in model.drives] == pytest.approx([1, 1e-3, 1])
    assert (model.jumps[0].rate, model.pulses[0].time, model.pulses[0].angle) == pytest.approx(
        (6, 0.5, np.pi)
    )


def test_a_megasecond_is_not_taken_for_a_millisecond():
    with pytest.raises(InputError, match="not supported"):
        Units(time="s").number("1 1/Ms", "rate")
