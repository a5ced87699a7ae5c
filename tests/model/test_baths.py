import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnoise as qn
from tests.model.helpers import build, seeded

UNITS = {"energy": "cm-1", "time": "fs"}
WAVENUMBER = 1.883651567e-4  # rad/fs
BOLTZMANN = 0.6950348005  # cm-1/K
FILE = """
[units]
energy = "cm-1"
time = "fs"
[system]
levels = 2
hamiltonian = [[100, 100], [100, 0]]
dipoles = [[1, 0, 0], [0.6, 0.8, 0]]
[time]
times = [0, 1]
[[bath]]
kind = "Drude"
operators = "sites"
reorganisation = 35
tau = "0.05 ps"
temperature = "300 K"
"""


def thermal_energy(temperature, units=UNITS):
    return build(baths=qn.Bath("Z0", 1, 1, temperature), units=units).baths[0].temperature


def loaded(tmp_path, text):
    (tmp_path / "model.toml").write_text(text)
    return qn.load(tmp_path / "model.toml")


def test_a_file_gives_one_bath_for_each_operator(tmp_path):
    model = loaded(tmp_path, FILE)
    assert [np.diag(bath.operator).real.tolist() for bath in model.baths] == [[1, 0], [0, 1]]
    bath = model.baths[1]
    expected = 35 * WAVENUMBER, 50, 300 * BOLTZMANN * WAVENUMBER
    assert (bath.reorganization, bath.tau, bath.temperature) == pytest.approx(expected)
    assert "drude (reorganization 35, tau 50, 300 K)" in repr(model)


@seeded(40)
@given(st.floats(1e-3, 1e5), st.sampled_from(["{} K", "{}K", " {} kelvin ", "({}*1000) mK", "{} °K"]))
def test_spellings_of_kelvin(kelvin, form):
    assert thermal_energy(form.format(kelvin)) == pytest.approx(kelvin * BOLTZMANN * WAVENUMBER)


def test_a_temperature_may_be_an_energy():
    assert thermal_energy("200 cm-1") == pytest.approx(200 * WAVENUMBER)
    assert thermal_energy(0.7, None) == 0.7


@pytest.mark.parametrize(
    ("temperature", "units", "message"),
    [
        (300, UNITS, 'Write "300 K" or "300 cm-1"'),
        ("300", {"time": "ps"}, "could be kelvin or an energy"),
        ("300 K", None, "the model has none"),
        ("-1 K", UNITS, "must be zero or positive"),
        ("20 C", UNITS, "K or mK"),
        ("273 + 20 K", UNITS, "Bracket the sum"),
        ("3 fs", UNITS, "does not fit"),
    ],
)
def test_bad_temperatures(temperature, units, message):
    with pytest.raises(qn.InputError, match=f"bath.0: temperature: .*{message}"):
        thermal_energy(temperature, units)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[bath]]", "[[noise]]", r"infinite temperature.*\[\[bath\]\]"),
        ('"Drude"', '"omic"', "unknown kind 'omic'. Did you mean 'ohmic'"),
        ('"Drude"', '"ohmic"', "'tau' belongs to kind = .drude., but .* takes reorganization, cutoff"),
        ('"sites"', '["|0><1|"]', "Hermitian"),
        ("= 35", "= -35", "reorganization: must be zero or positive"),
        ('tau = "0.05 ps"', "", "'tau' is missing"),
        ("[1, 0, 0], ", "", "system.dipoles: found 1×3 numbers"),
        ("[[1, 0, 0], [0.6, 0.8, 0]]", "[[0, 0, 0], [0, 0, 0]]", "nothing absorbs"),
        ("dipoles =", "#", "'initial' is missing"),
    ],
)
def test_bad_files(tmp_path, old, new, message):
    with pytest.raises(qn.InputError, match=message):
        loaded(tmp_path, FILE.replace(old, new))


def test_without_an_initial_state_light_prepares_one(tmp_path):
    weights, vectors = loaded(tmp_path, FILE).initial.ensemble()
    assert (vectors.T * weights) @ vectors.conj() == pytest.approx(np.array([[0.5, 0.3], [0.3, 0.5]]))


def test_only_models_with_something_new_take_the_new_format(tmp_path):
    model = loaded(tmp_path, FILE)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and copy.spectrum_unit == "cm-1" and len(copy.baths) == 2
    assert model != loaded(tmp_path, FILE.replace("300 K", "77 K"))
    assert (model.to_dict()["format"], build().to_dict()["format"]) == (2, 1)


def test_the_stored_sample_still_opens():
    tests = Path(__file__).parents[1]
    stored = json.loads((tests / "stored/model-2-bath.json").read_text())
    assert qn.Model.from_dict(stored) == qn.load(tests / "baths/cases/dimer-line.toml")
