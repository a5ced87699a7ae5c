"""Exports in the readers of other vendors, and their counts on the way back."""

import json
import re
import warnings
from collections import Counter
from contextlib import suppress
from types import SimpleNamespace
from unittest.mock import patch

import cirq
import numpy as np
import pytest
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program
from cirq.contrib.qasm_import import circuit_from_qasm
from hypothesis import given, settings
from hypothesis import strategies as st
from pytket import Bit
from pytket.backends.backendresult import BackendResult
from pytket.qasm import circuit_from_qasm_str
from pytket.utils.outcomearray import OutcomeArray
from qiskit import qasm2, qasm3
from qiskit_aer import AerSimulator

import qnoise as qn
from tests.command import ROOT, command, table

pytestmark = pytest.mark.filterwarnings("ignore::qnoise.QnoiseWarning")

SETTINGS = {"trajectories": 2, "seed": 5, "step": 0.3, "formula": "strang"}
SINK = qn.Model(
    "X0 + 0.4*X1 Y0", qn.White("Z0", rate=1), jumps=qn.Jump("lower0", 0.8), initial=["1", "0"], times=[0.6]
)
BATH = qn.load(ROOT / "tests/baths/cases/warm-dimer.toml", {"time": {"times": [20]}})
BATH_SETTINGS = {"trajectories": 2, "seed": 5, "step": 10, "encoding": "binary", "formula": "exact"}


def by_braket(text, shots=1):
    inputs = dict.fromkeys(re.findall(r"input float\[64\] (\w+)", text), 0.1)
    # Braket's simulator takes no seed.
    with patch("numpy.random.default_rng", return_value=np.random.default_rng(list(text.encode()))):
        return json.loads(StateVectorSimulator().run(Program(source=text, inputs=inputs), shots=shots).json())


def by_cirq(text, shots):
    return cirq.Simulator(seed=1).run(circuit_from_qasm(text), repetitions=shots)


def by_qiskit(text):
    return qasm2.loads(text, strict=True) if text.startswith("OPENQASM 2") else qasm3.loads(text)


READERS = {
    "Qiskit": by_qiskit,
    "Cirq": circuit_from_qasm,
    "pytket": circuit_from_qasm_str,
    "Braket": by_braket,
}


def texts(model, folder, **options):
    return [(folder / each["file"]).read_text() for each in qn.export(model, folder, **options)["circuits"]]


@pytest.mark.parametrize("format", ["qasm2", "qasm3", "cirq", "braket"])
def test_the_manuals_table_of_readers(format, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "export.md").read_text(encoding="utf-8")
    header, row = (
        re.search(rf"^\| {start} \|(.*)\|$", page, re.M)[1] for start in ("`--format`", f"`{format}`")
    )
    kinds = {
        "plain": (SINK, SETTINGS),
        "inputs": (SINK, SETTINGS | {"parameterized": True}),
        "baths": (BATH, BATH_SETTINGS),
    }
    loads = {reader: [] for reader in READERS}
    for kind, (model, options) in kinds.items():
        with suppress(qn.InputError):
            text = texts(model, tmp_path / kind, format=format, **options)[0]
            for reader, read in READERS.items():
                with suppress(Exception):
                    read(text)
                    loads[reader].append(kind)
    stated = zip(header.split("|"), row.split("|"), strict=True)
    assert loads == {reader.strip(): re.findall(r"\w+", cell) for reader, cell in stated}


@pytest.mark.parametrize(("format", "run"), [("braket", by_braket), ("cirq", by_cirq)])
def test_a_round_trip_gives_the_result_of_the_run(format, run, tmp_path):
    """With a jump, which Braket's simulator gets wrong unless the ancilla is measured before its reset."""
    found = qn.collect(
        tmp_path, [run(text, 150) for text in texts(SINK, tmp_path, format=format, **SETTINGS)]
    )
    expected = table(qn.run(SINK, backend="native", **SETTINGS).mean)
    assert (abs(table(found.mean) - expected) < 5 * table(found.shot_error)).all()
    assert abs(expected[0, 0] - expected[0, 1]) > 10 * table(found.shot_error).max()


@pytest.mark.parametrize(("format", "run"), [("braket", by_braket), ("cirq", by_cirq)])
@pytest.mark.parametrize("outcome", [0, 1])
def test_a_baths_feedback_acts_as_in_qiskit(format, run, outcome, tmp_path):
    """The bath's own angles are too small to show in a few shots, so this keeps only its statements."""

    def sharpened(text):
        lines = text.splitlines()
        condition = re.sub(r"rz\(.*\)", f"rz({np.pi})", next(each for each in lines if each.startswith("if")))
        bit = re.search(r"\w\[\d+\]", condition)[0]
        measurement = next(each for each in lines if each.startswith(f"{bit} = measure q[1]"))
        head = [each for each in lines if re.match("OPENQASM|include|bit|qubit", each)]
        body = [*["x q[1];"] * outcome, measurement, "reset q[1];", "h q[0];", condition, "h q[0];"]
        others = [each for each in lines[:-2] if "measure" in each and each != measurement]
        return "\n".join([*head, *body, *dict.fromkeys(others), *lines[-2:]])

    own = texts(BATH, tmp_path / "own", format=format, **BATH_SETTINGS)
    assert qn.collect(tmp_path / "own", [run(text, 2) for text in own]).settings["shots"] == 2
    assert qn.collect(tmp_path / "own", [run(sharpened(text), 3) for text in own]).mean["P1"] == outcome
    plain = [qasm3.loads(sharpened(text)) for text in texts(BATH, tmp_path / "plain", **BATH_SETTINGS)]
    assert qn.collect(tmp_path / "plain", AerSimulator().run(plain, shots=3).result()).mean["P1"] == outcome


def test_brakets_bath_bits_come_first_in_every_form(tmp_path):
    # The bath's bits are all 0, and the readout has q[0] = 1.
    own = texts(BATH, tmp_path, format="braket", **BATH_SETTINGS)
    width = int(re.search(r"bit\[(\d+)\] c", own[0])[1])
    lines = [each for each in own[0].splitlines() if re.match("OPENQASM|bit|qubit|.*measure", each)]
    source = "\n".join([*lines[:-2], "x q[0];", *lines[-2:]])
    result = StateVectorSimulator().run(Program(source=source), shots=3)
    shot = [0] * (width - 2) + [1, 0]
    assert width > 2 and np.array(result.measurements, int).tolist() == [shot] * 3
    marked = [result, {tuple(shot): 3}, {str(shot): 3}]
    bare = [result.measurements, np.array([shot] * 3), {"".join(map(str, shot)): 3}]
    for form in marked:
        assert qn.collect(tmp_path, [form] * 2).mean["P1"] == 1
    for form in marked + bare:
        assert qn.collect(tmp_path, [form] * 2, reverse_bits=True).mean["P1"] == 1
    for form in bare:
        with pytest.raises(qn.InputError, match="Add --reverse-bits"):
            qn.collect(tmp_path, [form] * 2)


def test_a_key_that_hides_whether_it_has_a_baths_bits_is_refused(tmp_path):
    width = 2 + qn.export(BATH, tmp_path, **BATH_SETTINGS)["circuits"][0]["bath_bits"]
    hidden = [("0x1", None), (1, None), ("3", None), ("1", "decimal"), ("1", "binary"), ("10", "binary")]
    for key, keys in hidden:
        with pytest.raises(qn.InputError, match="whether it includes the bath's bits"):
            qn.collect(tmp_path, [{key: 4}] * 2, keys=keys)
    with pytest.raises(qn.InputError, match="Give the register c alone"):
        qn.collect(tmp_path, [np.zeros((4, width), int)] * 2)
    np.save(tmp_path / "table.npy", [[0, 4, 0, 0]] * 2)
    named = {"results": [{"data": {"c": {"samples": ["0x1"] * 4, "num_bits": 2}}}] * 2}
    whole = {"data": {"counts": {hex(1 << width - 2): 4}}, "header": {"memory_slots": width}}
    for counts in [{"01": 4}] * 2, tmp_path / "table.npy", named, {"results": [whole] * 2}:
        assert qn.collect(tmp_path, counts).mean["P1"] == 1


SHOTS = [[1, 0, 0]] * 5 + [[1, 1, 0]] * 3
MEANS = [1, 3 / 8, 0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    qn.export(qn.Model("X1", initial=["1", "0", "0"], times=[0.66]), folder, step=0.66)
    return folder


def of_pytket(order, **outcomes):
    return BackendResult(c_bits=[Bit("c", index) for index in order], **outcomes)


PYTKET = of_pytket([0, 1, 2], shots=OutcomeArray.from_readouts(SHOTS))
SHUFFLED = Counter({OutcomeArray.from_readouts([[0, 1, 0]]): 5, OutcomeArray.from_readouts([[0, 1, 1]]): 3})
BRAKET = {"measurements": [each[::-1] for each in SHOTS], "measuredQubits": [2, 1, 0]}
AZURE = [{"Outcome": [1, 0, 0], "Display": "[1, 0, 0]", "Count": 5}, {"Display": "[1, 1, 0]", "Count": 3}]
SHARES = {"measuredQubits": [0, 1, 2], "measurementProbabilities": {"100": 0.625, "110": 0.375}}
OBJECTS = {
    "pytket's result": PYTKET,
    "pytket's counts": PYTKET.get_counts(),
    "Braket's result": SimpleNamespace(measurements=np.array(SHOTS), measured_qubits=[0, 1, 2]),
}
SAVED = {
    "pytket's shots": PYTKET.to_dict(),
    "pytket's tallies": of_pytket([2, 0, 1], counts=SHUFFLED).to_dict(),
    "tuples as text": {str(key): count for key, count in PYTKET.get_counts().items()},
    "Azure's keys": {"[1, 0, 0]": 5, "[1,1,0]": 3},
    "Azure's histogram": {each["Display"]: {"outcome": [], "count": each["Count"]} for each in AZURE},
    "Azure's download": {"DataFormat": "microsoft.quantum-results.v2", "Results": [{"Histogram": AZURE}]},
    "Braket's shots": BRAKET,
    "Braket's shares": SHARES | {"measurements": None, "taskMetadata": {"shots": 8}},
}


@pytest.mark.parametrize("reverse_bits", [False, True])
@pytest.mark.parametrize("form", [*OBJECTS, *SAVED])
def test_a_form_keeps_its_own_bit_order(folder, form, reverse_bits, tmp_path):
    counts = (OBJECTS | SAVED)[form]
    ways = [counts, [counts], {next(folder.glob("*.qasm")).name: counts}]
    if form in SAVED:
        (tmp_path / "saved").write_text(json.dumps(counts))
        ways.append(tmp_path / "saved")
    for way in ways:
        result = qn.collect(folder, way, reverse_bits=reverse_bits)
        assert table(result.mean)[0] == pytest.approx(MEANS) and result.settings["shots"] == 8


@pytest.mark.parametrize(
    "text", ["{0!r}", "[{0!r}]", "{{{1!r}: {0!r}}}", '{1},"(1, 0, 0)",5\n{1},"(1, 1, 0)",3']
)
def test_pytkets_counts_as_python_prints_them(folder, text, tmp_path):
    (tmp_path / "saved").write_text(text.format(PYTKET.get_counts(), next(folder.glob("*.qasm")).name))
    assert table(qn.collect(folder, tmp_path / "saved").mean)[0] == pytest.approx(MEANS)


def test_azures_order_depends_on_the_route_so_the_one_taken_is_named(folder):
    through_qiskit = {"[0, 0, 1]": 5, "[0, 1, 1]": 3}
    with pytest.warns(qn.QnoiseWarning, match="sent through Qiskit.*--keys binary"):
        qn.collect(folder, through_qiskit)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert table(qn.collect(folder, through_qiskit, keys="binary").mean)[0] == pytest.approx(MEANS)


def test_decimal_keys_are_asked_about(tmp_path):
    qn.export(qn.Model("X1", initial=["0"] * 4, times=[0.5]), tmp_path, step=0.5)
    (tmp_path / "saved").write_text('{"10": 8}')
    asked = command("collect", tmp_path, counts=tmp_path / "saved")
    assert asked.status == 2 and "--keys decimal or --keys binary" in " ".join(asked.err.split())
    for keys, means in ("decimal", [0, 1, 0, 1]), ("binary", [0, 1, 0, 0]):
        assert command("collect", tmp_path, counts=tmp_path / "saved", keys=keys, overwrite=True).status == 0
        assert table(qn.Result.load(tmp_path).mean)[0].tolist() == means


@pytest.mark.parametrize(
    ("counts", "keys", "message"),
    [
        ({"7": 1}, None, "add --keys decimal"),
        ({"8": 1}, "decimal", "3 bit"),
        ({"001": 1}, "decimal", "leading zeros"),
        ({"001": 1}, "octal", "binary or decimal"),
        ({(1, 0): 1}, None, "3 bit"),
        ({(1, 0, 2): 1}, None, "3 bit"),
        ({"[10, 0]": 1}, None, "3 bit"),
        ({"[1, 0, 0]": 0.5}, None, "not probabilities"),
        ({(1, 0, 0): 1, "[1, 0, 0]": 1}, None, "twice"),
        ({"Histogram": ["[1, 0, 0]", 1.0]}, None, "probabilities"),
        (BRAKET | {"measuredQubits": [4, 5, 6]}, None, "0 to 2"),
        (BRAKET | {"measurements": [[0, 1]]}, None, "0 to 2"),
        (BRAKET | {"measurements": [[0, 1, 2]]}, None, "neither 0 nor 1"),
        (SHARES | {"taskMetadata": {"shots": 7}}, None, "no whole counts"),
        (PYTKET.to_dict() | {"bits": [["m", [k]] for k in range(3)]}, None, "no register 'c'"),
    ],
)
def test_doubtful_forms_are_refused(folder, counts, keys, message):
    with pytest.raises(qn.InputError, match=message):
        qn.collect(folder, counts, **({"keys": keys} if keys else {}))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.integers(0, 1), min_size=1, max_size=70), st.booleans())
def test_every_spelling_of_an_outcome_gives_the_same_bits(bits, reverse_bits):
    from qnoise.exports.outcomes import Spelling

    string = "".join(map(str, bits if reverse_bits else bits[::-1]))
    number = int(string, 2)
    spellings = [(each, None) for each in (tuple(bits), str(tuple(bits)), str(bits), string, number)]
    for key, keys in [*spellings, (str(number), "decimal"), (f"{number:b}", "binary")]:
        outcome, _ = Spelling(reverse_bits, keys).read(key, len(bits), 0)
        assert [outcome >> place & 1 for place in range(len(bits))] == bits


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.sampled_from([json.dumps(each) for each in SAVED.values()]),
    st.integers(0, 200),
    st.integers(0, 3),
    st.text('019,. "{}[]()e-', max_size=3),
)
def test_a_mangled_result_is_read_or_refused_but_never_crashes(folder, text, place, cut, inserted):
    from qnoise.exports.counts import read_counts

    (folder / "mangled").write_text(text[:place] + inserted + text[place + cut :])
    with suppress(qn.InputError):
        assert all(0 <= bits < 8 for bits in read_counts(folder / "mangled", ["a.qasm"], 3).get("a.qasm", {}))
