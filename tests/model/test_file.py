import contextlib
import json
import pickle
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qnoise.errors import InputError, QnoiseWarning
from qnoise.model import Model, examples, load
from tests.model.helpers import seeded

pytestmark = pytest.mark.filterwarnings("error")

TESTS = Path(__file__).parents[1]
EVERY_KEY = TESTS / "model" / "every-key" / "model.toml"
TEXT = EVERY_KEY.read_text()
DIMER = examples.path("haken-strobl").read_text()


@pytest.fixture(scope="module")
def load_text(tmp_path_factory):
    folder = shutil.copytree(EVERY_KEY.parent, tmp_path_factory.mktemp("model") / "copy")

    def load_text(text, encoding="utf-8"):
        (folder / "model.toml").write_bytes(text.encode(encoding))
        return load(folder / "model.toml")

    return load_text


@pytest.mark.parametrize("path", [EVERY_KEY, *sorted(TESTS.glob("cases/*.toml"))], ids=lambda path: path.stem)
def test_a_model_survives_json_and_pickle(path):
    model = load(path)
    copy = Model.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False)))
    assert copy.to_dict() == model.to_dict()
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)
    assert {copy, model, pickle.loads(pickle.dumps(model))} == {model}


@pytest.mark.parametrize(
    ("name", "source"), [("levels", EVERY_KEY), ("qubits", TESTS / "cases/hahn-echo.toml")]
)
def test_stored_samples_still_open(name, source):
    data = json.loads((TESTS / "stored" / f"model-1-{name}.json").read_text())
    assert repr(Model.from_dict(data)) == repr(Model.from_dict(load(source).to_dict()))
    with pytest.raises(InputError, match="Upgrade qnoise"):
        Model.from_dict({**data, "format": 4})
    with pytest.raises(InputError, match="damaged"):
        Model.from_dict({**data, "initial": {}})


def test_examples_are_the_cases_of_the_same_name():
    assert len(examples.names()) == 7
    for name in set(examples.names()) - {"fmo-transport", "fmo-thermal"}:
        assert load(name) == load(TESTS / "cases" / f"{name}.toml")
    assert load("fmo-thermal", {"name": "warm-fmo"}) == load(TESTS / "baths/cases/warm-fmo.toml")


def test_the_transport_example_has_the_fmo_hamiltonian():
    difference = 1000 * load("fmo").hamiltonian - load("fmo-transport").hamiltonian[:7, :7]
    assert np.allclose(difference, difference[0, 0] * np.eye(7))


def test_a_file_hides_an_example_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fmo").write_text(DIMER)
    Path("spin-tumbling").mkdir()
    assert (load("fmo").name, load("spin-tumbling").name) == ("haken-strobl", "spin-tumbling")
    with pytest.raises(InputError, match="Did you mean 'haken-strobl'"):
        load("haken")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(load_text, encoding):
    text = "# Café\n" + TEXT.replace('"50 1/ns"', '"50000 1/µs"')
    assert load_text(text.replace("\n", "\r\n"), encoding) == load_text(text)


def test_a_name_in_a_guessed_code_page_is_pointed_out(load_text):
    with pytest.warns(QnoiseWarning, match="may be garbled"):
        load_text(DIMER.replace("haken-strobl", "Димер"), "cp1251")


def test_letter_case(load_text):
    text = re.sub(
        r'^\[+(?!obs)\w+|^\w\w+|"sites"|kind = .*|\bfile|weights', lambda m: m[0].upper(), TEXT, flags=re.M
    )
    text = re.sub("^KIND.*", lambda m: m[0].upper(), text, flags=re.M).replace("SYMMETRIZE", "Symmetrise")
    assert load_text(text) == load(EVERY_KEY)


def test_overrides():
    overrides = {"noise.0.rate": "2", "Time.Stop": 1, "system.hamiltonian.1.1": 7, "units.time": "ps"}
    model = load("haken-strobl", overrides)
    assert (model.channels[1].process.rate, model.times[-1], model.hamiltonian[1, 1]) == (2, 1, 7)
    assert model.time_unit == "ps"
    assert load("haken-strobl", {"noise.rate": 2}).channels[0].process.rate == 2
    for key, message in {
        "noise.0.rat": "Did you mean 'rate'",
        "noise.1.rate": "index from 0 to 0",
        "noise.0.rate.x": "has no part",
        "rate": "Did you mean 'noise.0.rate'",
    }.items():
        with pytest.raises(InputError, match=message):
            load("haken-strobl", {key: 1})


def test_a_hamiltonian_file_padded_with_zeros_is_a_triangle(tmp_path):
    np.savetxt(tmp_path / "h.txt", [[0, 2], [0, 1]])
    with pytest.warns(QnoiseWarning, match="one triangle"):
        assert load("haken-strobl", {"system.hamiltonian": {"file": tmp_path / "h.txt"}}) == load(
            "haken-strobl"
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "[2, 1]]",
            "[3, 1]]",
            r"system.hamiltonian: not Hermitian: entry \[0, 1\] is 2 but entry \[1, 0\] is 3",
        ),
        ("[2, 1]]", "[2, nan]]", r"system.hamiltonian: entry \[1, 1\]: found nan"),
        ("[[0, 2], [2, 1]]", '{ file = "none.dat" }', "system.hamiltonian: cannot read .*none.dat"),
        ("[[0, 2], [2, 1]]", "[" * 10_000 + "]" * 10_000, "limit of 100"),
        ("[[0, 2], [2, 1]]", "[" * 200 + "]" * 200, "limit of 100"),
        ("levels = 2", "a." * 10_000 + "b = 2", "limit of 100"),
        ("levels = 2", "levels = 3", "found 2×2, but levels = 3"),
        ("levels = 2", "levels = 2.5", "system.levels: must be a whole number"),
        ("levels = 2", "", "system: the size is missing"),
        ("initial = 0", "", "system: the key 'initial' is missing"),
        ("rate = 0.5", "rate = -0.5", "noise.0: rate: must be zero or positive; found -0.5"),
        ("rate = 0.5", "rates = 0.5", "noise.0: unknown key 'rates'. Did you mean 'rate'"),
        ("rate = 0.5", "rate = 0.5\ntau = 1", "unknown key 'tau'"),
        ("rate = 0.5", "rate = 0.5\nRate = 1", "given twice"),
        ("rate = 0.5", "rate = 0,5", "line 12.*decimals with a point"),
        ("rate = 0.5", "rate = " + "9" * 5000, "not valid TOML"),
        ('"white"', '"whit"', "Did you mean 'white'"),
        ('"white"', "“white”", "straight quotes"),
        ('"sites"', '"P0"', "each act on their own"),
        ('"sites"', '"sites"\noperator = "P0"', "either operator"),
        ("points = 51", "points = 1_000_000_000_000", "time.points: .*limit of 100,000"),
        ("points = 51", "points = 51\nshots = 5", "physics only"),
        ("points = 51", "times = [0, 1]", "either stop and points, or times"),
        ("stop = 5.0\npoints = 51", "times = [0, 2, 1]", "time.times: .*must increase"),
        ("stop = 5.0", "stop = 0", "time.stop: found 0"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_file_the_place_and_the_value(load_text, old, new, message):
    with pytest.raises(InputError, match=rf"model\.toml: .*{message}"):
        load_text(DIMER.replace(old, new))


SCALARS = [
    "0",
    "-1",
    "2",
    "1e-300",
    "1e99",
    "nan",
    "true",
    '""',
    '"x"',
    '"P0"',
    '"1"',
    '"sites"',
    "2020-01-01",
]
VALUES = st.recursive(
    st.sampled_from(SCALARS),
    lambda values: (
        st.lists(values, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.builds("{{ {} = {} }}".format, st.sampled_from(["file", "weights", "x"]), values)
    ),
    max_leaves=5,
)


@seeded(200)
@given(st.sampled_from(re.findall(r"^\w+ = .*", TEXT, flags=re.M)), VALUES)
def test_any_value_anywhere_is_read_or_refused(load_text, line, value):
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", QnoiseWarning)
        model = load_text(TEXT.replace(line, f"{line.split()[0]} = {value}", 1))
        assert json.dumps(model.to_dict(), allow_nan=False)
