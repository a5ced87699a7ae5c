"""What IBM's service and its current sampler hand back. The sampler runs in this process, on a simulator."""

import json
import socket
from pathlib import Path

import numpy as np
import pytest
from ibm_quantum_schemas.common import CompressedTensorModel
from qiskit import qasm2, qasm3, transpile
from qiskit.primitives import BitArray, DataBin
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.executor_sampler import Sampler

import qnoise as qn
from qnoise.exports.counts import read_counts
from tests.command import table
from tests.hardware import guard

pytestmark = pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")

TWIRLED = Path(__file__).parent / "twirled-result.json"
MODEL = qn.Model("X0 + 0.3*Y0 X1", qn.White("Z0", rate=1), initial=["+", "1"], times=[0, 0.4])
SETTINGS = {"trajectories": 6, "seed": 3, "step": 0.2, "formula": "strang", "progress": False}


def tensor(bits):
    return CompressedTensorModel.from_numpy(np.array(bits, dtype=bool)).model_dump()


def test_measurement_flips_are_undone():
    assert read_counts(TWIRLED, ["a.qasm"], 3) == {"a.qasm": {0b100: 8}}


@pytest.mark.parametrize("randomisations", [1, 2, 3])
@pytest.mark.parametrize("measurements_too", [False, True])
def test_randomisations_are_shots_of_their_row(randomisations, measurements_too):
    generator = np.random.default_rng(0)
    flips = measurements_too * generator.integers(2, size=(randomisations, 2, 1, 3))
    true = np.broadcast_to([[[1, 0, 0]], [[0, 1, 1]]], (randomisations, 2, 5, 3))
    results = {"c": tensor(true ^ flips)} | (
        {"measurement_flips.c": tensor(flips)} if measurements_too else {}
    )
    saved = json.loads(TWIRLED.read_text()) | {"data": [{"results": results}]}
    shots = 5 * randomisations
    assert read_counts(saved, ["a.qasm#0", "a.qasm#1"], 3) == {"a.qasm#0": {1: shots}, "a.qasm#1": {6: shots}}


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("data/0/results/pauli_signs", tensor([[1], [0]]), "'pauli_signs'.*not understood"),
        ("data/0/results/measurement_flips.d", tensor([[[1]]]), "'measurement_flips.d'"),
        ("data/0/results/measurement_flips.c", tensor([[[1, 0, 1]]]), "flips of shape"),
        ("data/0/results/c/bit_order", "big", "'bit_order'"),
        ("data/0/discarded", [1], "'discarded'"),
        ("passthrough_data/post_processor/version", "v0.2", "'v0.2'"),
        ("passthrough_data/post_processor/meas_type", "kerneled", "'kerneled'"),
        ("passthrough_data/post_processor/post_selection", True, "'post_selection'"),
        ("schema_version", "v3.0", "'v3.0'"),
    ],
)
def test_an_entry_that_could_change_the_bits_is_refused(place, value, message):
    inner = saved = json.loads(TWIRLED.read_text())
    *path, last = place.split("/")
    for key in path:
        inner = inner[int(key) if key.isdigit() else key]
    inner[last] = value
    with pytest.raises(qn.InputError, match=message):
        read_counts(saved, ["a.qasm"], 3)


def test_flips_beside_a_samplers_register_are_refused():
    bits = BitArray.from_samples(["01"])
    with pytest.raises(qn.InputError, match="measurement_flips"):
        read_counts([DataBin(**{"c": bits, "measurement_flips.c": bits})], ["a.qasm"], 2)


@pytest.fixture
def sample(monkeypatch):
    """Local mode logs in nowhere. All the same, the client's addresses are a port of our own."""
    with socket.create_server(("127.0.0.1", 0)) as own:
        for name, value in guard.environment(f"http://127.0.0.1:{own.getsockname()[1]}").items():
            monkeypatch.setenv(name, value)
        yield lambda pubs: Sampler(mode=AerSimulator(seed_simulator=1)).run(pubs, shots=200).result()


def test_both_ways_to_save_the_samplers_result(sample, tmp_path):
    files = [each["file"] for each in qn.export(MODEL, tmp_path, **SETTINGS)["circuits"]]
    result = sample([qasm2.load(tmp_path / name) for name in files])
    (tmp_path / "list.json").write_text(json.dumps(list(result), cls=RuntimeEncoder))
    with (tmp_path / "cut.json").open("w") as file, pytest.raises(TypeError):
        json.dump(result, file, cls=RuntimeEncoder)
    expected = table(qn.collect(tmp_path, result).mean)
    for name in "list.json", "cut.json":
        np.testing.assert_array_equal(table(qn.collect(tmp_path, tmp_path / name).mean), expected)


def as_the_last_release_wrote(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    for entry in manifest["circuits"]:
        entry.pop("inputs", None), entry.pop("bath_bits", None)
    (folder / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("earlier", [False, True])
def test_a_file_without_inputs_gives_one_row_with_the_error_of_its_shots(sample, tmp_path, earlier):
    files = [each["file"] for each in qn.export(MODEL, tmp_path, parameterized=True, **SETTINGS)["circuits"]]
    if earlier:
        as_the_last_release_wrote(tmp_path)
    angles = np.genfromtxt(tmp_path / "angles.csv", delimiter=",", names=True)
    circuits = [transpile(qasm3.load(tmp_path / name), basis_gates=["rz", "sx", "cx"]) for name in files]
    result = sample([(each, {name: angles[name.name] for name in each.parameters}) for each in circuits])
    assert [pub.data.c.size for pub in result] == [1, 6]
    start = result[0].data.c.get_counts()
    share = start["11"] / 200
    for counts in result, dict(zip(files, result, strict=True)), {files[0]: start, files[1]: result[1]}:
        found = qn.collect(tmp_path, counts)
        assert found.trajectories == 6 and found.mean["N0"][0] == pytest.approx(share)
        assert found.stderr["N0"][0] == pytest.approx(np.sqrt(share * (1 - share) / 199))
        assert found.stderr["N1"][0] == pytest.approx(1 / 200)
    with pytest.raises(qn.InputError, match="5 of 12 circuits have no counts"):
        qn.collect(tmp_path, dict.fromkeys(files, result[0]) | {files[1]: [start]})


@pytest.mark.parametrize("earlier", [False, True])
def test_a_baths_register_is_not_taken_for_the_result(tmp_path, earlier):
    model = qn.load(Path(__file__).parent.parent / "baths/cases/warm-dimer.toml", {"time": {"times": [50]}})
    options = {"trajectories": 2, "step": 10, "encoding": "binary", "formula": "exact"}
    files = [each["file"] for each in qn.export(model, tmp_path, **options)["circuits"]]
    m, c = (len(each) for each in qasm3.load(tmp_path / files[0]).cregs)
    assert m > c == 2
    if earlier:
        as_the_last_release_wrote(tmp_path)
    ones = BitArray.from_samples(["1" * c] * 4)
    for alone in (
        DataBin(m=ones),
        {"data": [{"results": {"m": tensor([[1] * c] * 4)}}]},
        BitArray.from_samples(["1" * m] * 4),
        {"1" * m: 4},
        {"1" * m + " 01": 4},
    ):
        with pytest.raises(qn.InputError, match=r"\['m'\]|not m alone"):
            qn.collect(tmp_path, [alone] * 2)
    zeros = [0] * m
    for key in "01", "01 " + "0" * m, "01" + "0" * m, (1, 0, *zeros), str((zeros, [1, 0])):
        assert qn.collect(tmp_path, [{key: 4}] * 2).mean["P1"] == 1
