import dataclasses
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

import qnoise as qn
from qnoise.physics.baths.kinds import BATH_KINDS, environment
from tests.model.helpers import build, seeded

TESTS = Path(__file__).parents[1]
CASES = TESTS / "baths/cases"
UNITS = {"energy": "cm-1", "time": "fs"}
WAVENUMBER = 1.883651567e-4  # rad/fs
OMEGA = np.array([0.03, 0.7, 1.9, 6])
KEYS = {
    "drude": {"reorganization": 0.3, "tau": 2},
    "ohmic": {"reorganization": 0.3, "cutoff": 2},
    "underdamped": {"reorganization": 0.3, "frequency": 2, "damping": 0.1},
    "spectrum": {"density": "w*exp(-w)", "band": [0, 30]},
}


def with_bath(kind, units=None, **keys):
    return build(baths=qn.Bath("Z0", kind=kind, **{"temperature": 0, **KEYS[kind], **keys}), units=units)


def found(kind, units=None, **keys):
    return environment(with_bath(kind, units, **keys).baths[0])


@pytest.mark.parametrize(
    ("theirs", "kind", "keys"),
    [
        (qutip.DrudeLorentzEnvironment(0.8, 0.3, 0.5), "drude", {"reorganization": 0.3, "tau": 1 / 0.5}),
        (
            qutip.OhmicEnvironment(0.8, 0.1, 2, 2.5),
            "ohmic",
            {"reorganization": 0.1 * 2 * math.gamma(2.5) / np.pi, "cutoff": 2, "exponent": 2.5},
        ),
        (
            qutip.UnderDampedEnvironment(0.8, 0.4, 0.1, 2),
            "underdamped",
            {"reorganization": 0.4**2 / (2 * 2**2), "frequency": 2, "damping": 0.1},
        ),
        (qutip.BosonicEnvironment.from_spectral_density(lambda w: w * np.exp(-w), T=0.8), "spectrum", {}),
    ],
)
def test_the_documented_translation_from_qutip(theirs, kind, keys):
    noise, density = found(kind, temperature=0.8, **keys).spectra(OMEGA)
    assert density == pytest.approx(theirs.spectral_density(OMEGA), rel=1e-4)
    assert noise + density == pytest.approx(theirs.power_spectrum(OMEGA), rel=1e-4)


@seeded(30)
@given(st.floats(0.05, 20), st.floats(1e-3, 30), st.floats(1, 6))
def test_the_reorganization_is_the_integral_over_the_density(frequency, damping, exponent):
    shapes = {
        "underdamped": {"frequency": frequency, "damping": damping},
        "ohmic": {"cutoff": frequency, "exponent": exponent},
        "spectrum": {"density": f"0.3*pi*w/{frequency}", "band": [0, frequency]},
    }
    for kind, keys in shapes.items():
        bath = found(kind, **keys)
        assert bath.reorganization == pytest.approx(0.3)
        assert bath.transforms(np.array([1e-12 + 0j]))[1, 0] == pytest.approx(-0.6, rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"density": "w/2", "band": [0, 100]},
        {"density": lambda w: w / 2, "band": [0, 100]},
        {"density": [[0, 0], [10, 5], [100, 50]], "band": None},
        {"density": "w/2/8.065544", "band": [0, 100], "unit": "meV"},
        {"density": "8.065544*w/2", "band": [0, "100 cm-1"], "frequency_unit": "meV"},
    ],
)
def test_a_density_is_an_energy(keys):
    density = found("spectrum", UNITS, **keys).density(WAVENUMBER * np.array([3, 60, 101]))
    assert density / WAVENUMBER == pytest.approx([1.5, 30, 0])


def test_a_table_from_a_file_keeps_a_narrow_peak(tmp_path):
    omega = np.linspace(0, 10, 5001)
    np.savetxt(tmp_path / "J.dat", np.c_[omega, 0.01 * omega + 5 * np.exp(-(((omega - 7.3) / 0.01) ** 2))])
    bath = found("spectrum", density={"file": tmp_path / "J.dat"}, band=None)
    assert bath.reorganization == pytest.approx((0.1 + 0.05 * np.pi**0.5 / 7.3) / np.pi, rel=2e-3)
    assert bath.transforms(np.array([1e-12 + 0j]))[1, 0] == pytest.approx(-2 * bath.reorganization, rel=1e-4)
    assert len(bath.landmarks) < 50


@pytest.mark.parametrize("zero", [0, "0", "0 K", "0 cm-1"])
def test_zero_temperature_needs_no_unit(zero):
    assert found("ohmic", UNITS, temperature=zero).temperature == 0


@pytest.mark.parametrize("kind", BATH_KINDS)
def test_a_kind_is_stored_copied_and_printed(kind):
    model = with_bath(kind, temperature=1)
    data = json.loads(json.dumps(model.to_dict()))
    assert (data["format"], with_bath(kind).to_dict()["format"]) == (2 if kind == "drude" else 3, 3)
    for copy in (qn.Model.from_dict(data), pickle.loads(pickle.dumps(model)), build(baths=model.baths)):
        assert copy == model and environment(copy.baths[0]) == environment(model.baths[0])
    assert build(baths=dataclasses.replace(model.baths[0], temperature=0)) == with_bath(kind)
    assert f"{kind} (reorganization 0.3" in repr(model)


def test_the_stored_sample_still_opens():
    model = qn.Model.from_dict(json.loads((TESTS / "stored/model-3-baths.json").read_text()))
    assert environment(model.baths[0]) == found("ohmic")
    assert environment(model.baths[1]) == found("underdamped", temperature=1)
    assert environment(model.baths[2]).density(np.array([1.0])) == pytest.approx(0.25)


def test_keys_are_set_in_their_own_units():
    model = qn.load(CASES / "vibration-warm.toml", {"bath.1.frequency": 200, "bath.1.damping": "4 1/ps"})
    assert (model.baths[-1].frequency, model.baths[-1].damping) == pytest.approx((200 * WAVENUMBER, 0.004))
    assert "underdamped (reorganization 18, frequency 200, damping 0.004, 300 K) on P0, P1" in repr(model)
    with pytest.warns(qn.QnoiseWarning, match="read in 1/fs"):
        qn.load(CASES / "vibration-warm.toml", {"bath.1.damping": 4})


@pytest.mark.parametrize("keys", [{"density": "0*w"}, {"density": [[0, 0], [1, 0]], "band": None}])
def test_a_density_of_zero_is_no_bath(keys):
    assert with_bath("spectrum", **keys).baths == ()


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("drude", {"cutoff": 1}, """'cutoff' belongs to kind = "ohmic", but the kind is "drude\""""),
        ("spectrum", {"reorganization": 1}, "'reorganization' belongs to kind = .* takes density"),
        ("ohmic", {"cutof": 1}, "unknown key 'cutof'. Did you mean 'cutoff'"),
        ("ohmic", {"cutoff": None}, "'cutoff' is missing"),
        ("ohmic", {"temperature": None}, "'temperature' is missing"),
        ("ohmic", {"exponent": 0}, "exponent: must be positive"),
        ("underdamped", {"damping": 0}, "damping: must be positive"),
        ("underdamped", {"damping": "1 THz", "units": UNITS}, "damping: .* ambiguous by 2π"),
        ("spectrum", {"band": None}, "band: .* Give band"),
        ("spectrum", {"density": "w*(1 - w)"}, "density: .* not negative"),
        ("spectrum", {"density": [[0, 0], [1, -1]], "band": None}, "density: it is -1 at 1"),
        ("spectrum", {"density": "exp(-w)"}, "density: J does not vanish"),
        ("spectrum", {"density": "w**0.05"}, "density: J does not vanish at ω = 0, or too slowly"),
        ("spectrum", {"density": [[0, 1], [1, 1]], "band": None}, "density: J does not vanish"),
    ],
)
def test_bad_keys(kind, keys, message):
    with pytest.raises(qn.InputError, match=f"bath.0: .*{message}"):
        with_bath(kind, **keys)
