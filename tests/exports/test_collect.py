import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ibm_quantum_schemas.common import CompressedTensorModel
from qiskit import qasm2
from qiskit.primitives import BitArray, PrimitiveResult, StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit.result import Result
from qiskit_ibm_runtime import RuntimeEncoder

import qnoise as qn
from qnoise.exports.counts import read_counts
from tests.command import command, table

OBSERVABLES = {"N0": "N0", "N1": "N1", "mixed": "X0 Y1 + 0.5*Z0"}
MODEL = qn.Model(
    "X0 + 0.3*Y0 X1", qn.White("Z0", rate=1), initial=["0", "1"], times=[0.2, 0.4], observables=OBSERVABLES
)
SETTINGS = {"trajectories": 12, "seed": 3, "step": 0.1, "formula": "strang"}
SHOTS = 10**9


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A folder, its manifest's circuits, and counts so many that they are exact."""
    folder = tmp_path_factory.mktemp("export")
    circuits, counts = qn.export(MODEL, folder, **SETTINGS)["circuits"], {}
    for entry in circuits:
        circuit = qasm2.load(folder / entry["file"]).remove_final_measurements(inplace=False)
        shares = np.diff(np.round(SHOTS * Statevector(circuit).probabilities().cumsum()), prepend=0)
        counts[entry["file"]] = {f"{outcome:02b}": int(count) for outcome, count in enumerate(shares)}
    return folder, circuits, counts


@pytest.fixture(scope="module")
def run():
    return qn.run(MODEL, keep=12, backend="native", **SETTINGS)


def test_counts_give_the_result_of_the_run(exported, run, tmp_path):
    folder, _, counts = exported
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    printed = command("collect", folder, counts=tmp_path / "counts.json", json=True).json
    result = qn.Result.load(folder)
    assert result.to_dict() == printed and result.settings["shots"] == SHOTS and result.verdict.agrees
    for key in ("mean", "stderr", "reference", "bias"):
        np.testing.assert_allclose(table(getattr(result, key)), table(getattr(run, key)), atol=1e-8)
    assert "Not saved" in command("collect", folder, counts=tmp_path / "counts.json").err


def test_parameterized_circuits_take_a_list_of_counts(exported, run, tmp_path):
    _, circuits, counts = exported
    listed = {
        shared["file"]: [
            counts[each["file"]]
            for each in circuits
            if (each["time"], each["basis"]) == (shared["time"], shared["basis"])
        ]
        for shared in qn.export(MODEL, tmp_path, parameterized=True, **SETTINGS)["circuits"]
    }
    np.testing.assert_allclose(table(qn.collect(tmp_path, listed).mean), table(run.mean), atol=1e-8)
    with pytest.raises(qn.InputError, match="one entry per trajectory"):
        qn.collect(tmp_path, counts)


def test_missing_counts_are_refused_or_left_out_openly(exported, run):
    folder, circuits, counts = exported
    lost = next(
        each for each in circuits if (each["trajectory"], each["time_index"], each["basis"]) == (0, 1, 1)
    )
    counts = counts | {lost["file"]: {}}
    with pytest.raises(qn.InputError, match=f"1 of 48 circuits.*{lost['file']}.*--partial"):
        qn.collect(folder, counts)
    with pytest.warns(qn.QnoiseWarning, match="from 11 to 12 of 12 trajectories"):
        result = qn.collect(folder, counts, partial=True)
    whole, short = run.samples["mixed"][:, 0], run.samples["mixed"][1:, 1]
    np.testing.assert_allclose(result.mean["mixed"], [whole.mean(), short.mean()], atol=1e-8)
    errors = [whole.std(ddof=1) / 12**0.5, short.std(ddof=1) / 11**0.5]
    np.testing.assert_allclose(result.stderr["mixed"], errors, atol=1e-8)


def test_a_time_without_counts_is_left_out(exported, run):
    folder, circuits, counts = exported
    last = {each["file"]: counts[each["file"]] for each in circuits if each["time"] == 0.4}
    with pytest.warns(qn.QnoiseWarning, match="1 of 2 times"):
        result = qn.collect(folder, last, partial=True)
    assert result.times.tolist() == [0.4]
    np.testing.assert_allclose(table(result.reference), table(run.reference)[1:], atol=1e-6)
    with pytest.raises(qn.InputError, match="Add more counts"):
        qn.collect(folder, dict(list(last.items())[:2]), partial=True)


def test_the_other_bit_order_is_noticed_and_can_be_read(exported, run):
    folder, _, counts = exported
    mirrored = {name: {bits[::-1]: count for bits, count in tally.items()} for name, tally in counts.items()}
    with pytest.warns(qn.QnoiseWarning, match="--reverse-bits"):
        assert not qn.collect(folder, mirrored).verdict.agrees
    result = qn.collect(folder, mirrored, reverse_bits=True)
    np.testing.assert_allclose(table(result.mean), table(run.mean), atol=1e-8)


def test_counts_of_another_export_are_refused(exported, tmp_path):
    qn.export(MODEL, tmp_path, **SETTINGS | {"seed": 4})
    with pytest.raises(qn.InputError, match="has no circuit"):
        qn.collect(tmp_path, exported[2])


@pytest.fixture(scope="module")
def sampled(exported):
    """What a sampler gives for the export, and the curves of its counts by name."""
    folder, circuits, _ = exported
    loaded = [qasm2.load(folder / each["file"]) for each in circuits]
    result = StatevectorSampler(seed=np.random.default_rng(0)).run(loaded, shots=20).result()
    by_name = {each["file"]: pub.data.c.get_counts() for each, pub in zip(circuits, result, strict=True)}
    return result, table(qn.collect(folder, by_name).mean)


def as_backend_result(result):
    counts = [{hex(key): count for key, count in pub.data.c.get_int_counts().items()} for pub in result]
    experiments = [{"shots": 20, "success": True, "data": {"counts": each}} for each in counts]
    about = {"backend_name": "b", "backend_version": "1", "job_id": "j", "success": True}
    return Result.from_dict(about | {"results": experiments})


def as_executor_download(result):
    tensors = [CompressedTensorModel.from_numpy(pub.data.c.to_bool_array("little")) for pub in result]
    return {"data": [{"results": {"c": each.model_dump()}} for each in tensors]}


CONTAINERS = {
    "PrimitiveResult": lambda result: result,
    "two jobs": lambda result: [PrimitiveResult(list(result)[:5]), PrimitiveResult(list(result)[5:])],
    "BitArrays": lambda result: [pub.data.c for pub in result],
    "get_counts()": lambda result: [pub.data.c.get_counts() for pub in result],
    "bitstrings": lambda result: [pub.data.c.get_bitstrings() for pub in result],
    "bits": lambda result: [pub.data.c.to_bool_array().astype(int).tolist() for pub in result],
    "Result": as_backend_result,
    "Result.to_dict()": lambda result: as_backend_result(result).to_dict(),
    "sampler download": lambda result: {
        "results": [
            {"data": {"c": {"samples": [hex(each) for each in pub.data.c.array[:, 0]]}}} for pub in result
        ]
    },
    "executor download": as_executor_download,
}


@pytest.mark.parametrize("form", CONTAINERS)
def test_what_qiskit_and_ibm_hand_back(exported, sampled, form, tmp_path):
    counts = CONTAINERS[form](sampled[0])
    (tmp_path / "saved.json").write_text(json.dumps(counts, cls=RuntimeEncoder))
    for given_as in (counts, tmp_path / "saved.json"):
        np.testing.assert_allclose(table(qn.collect(exported[0], given_as).mean), sampled[1], atol=1e-12)


def test_a_list_that_is_short_is_refused_since_its_order_is_lost(exported, sampled):
    with pytest.raises(qn.InputError, match=r"47 circuit.*48.*None"):
        qn.collect(exported[0], list(sampled[0])[1:], partial=True)
    with pytest.warns(qn.QnoiseWarning, match="1 of 48"):
        qn.collect(exported[0], [None, *list(sampled[0])[1:]], partial=True)


def test_a_pub_holds_the_rows_of_a_parameterized_file(exported, sampled, tmp_path):
    shared = qn.export(MODEL, tmp_path, parameterized=True, **SETTINGS)["circuits"]
    rows = [BitArray(np.stack([pub.data.c.array for pub in list(sampled[0])[k::4]]), 2) for k in range(4)]
    for counts in rows, {each["file"]: bits for each, bits in zip(shared, rows, strict=True)}:
        np.testing.assert_allclose(table(qn.collect(tmp_path, counts).mean), sampled[1], atol=1e-12)


@pytest.mark.parametrize("jumps", [[], [qn.Jump("lower0", rate=0.1)]], ids=["closed", "with a jump"])
def test_a_model_without_noise_exports_each_circuit_once(tmp_path, jumps):
    manifest = qn.export(qn.Model("X0", jumps=jumps, initial=["0"], times=[0.5]), tmp_path, step=0.25)
    assert len(manifest["circuits"]) == 1
    result = qn.collect(tmp_path, {"0x0": 770, "0x1": 230})
    assert result.stderr["N0"] == pytest.approx(np.sqrt(0.77 * 0.23 / 999))


NAMES = ["a.qasm", "b.qasm"]
CLEAN = {"a.qasm": {1: 1500, 2: 7}, "b.qasm": {0: 12}}
SAVED = {
    "json": '{"a.qasm": {"01": 1500, "10": 7}, "b.qasm": {"00": 12}}',
    "json, loosely": 'My run\n//\n{"o\\\\a.qasm": {"0 1": 1.5e3, "0x2": 7,},\n\n"b": {"0b00": 12.0},}',
    "printed dict": "{'a.qasm': {'01': 1500, '10': 7}, 'b.qasm': {'00': 12}}  # by hand",
    "printed list": "[run 3]\n[{'01': 1500, '10': 7}, {'00': 12}]",
    "commas": "file,bits,count\na.qasm,01,1500,\na.qasm,10,7,\n,,\nb.qasm,00,12,",
    "pandas": ',file,bits,count\n0,"a.qasm","01",1500\n1,"a.qasm","10",7\n2,"b.qasm","00",12',
    "semicolons": "Zählung 1\n\na.qasm;01;1500,0\na.qasm;10;7,00\nb.qasm;00;12",
    "aligned": "# counts\na.qasm   01   1.5D+03\na.qasm   10   7,0\n\nb.qasm   00   12",
    "count first": "file\tcounts\tbits\na.qasm\t1500\t01\na.qasm\t7\t10\nb.qasm\t12\t00",
    "rows in quotes": '"a.qasm,01,1500"\n"a.qasm,10,7"\n"b.qasm,00,12"',
    "paths": '"//host/a.qasm",01,1500 # most\n"//host/a.qasm",10,"7,0"\n@run1//b.qasm,00,12',
    "wide": ",01,10,00\na.qasm,1500,7,\nb.qasm,,,12",
    "wide, aligned": "   00  01    10\na.qasm  0  1500  7\nb.qasm  12  0  0",
}


def read(path):
    tallies = read_counts(path, NAMES, 2)
    return {name: {bits: count for bits, count in tally.items() if count} for name, tally in tallies.items()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("style", SAVED)
def test_counts_as_people_save_them(style, encoding, tmp_path):
    (tmp_path / "counts").write_text(SAVED[style], encoding=encoding, newline="\r\n")
    assert read(tmp_path / "counts") == CLEAN


def test_counts_as_an_array(tmp_path):
    np.save(tmp_path / "counts.npy", [[0, 1500, 7, 0], [12, 0, 0, 0]])
    assert read(tmp_path / "counts.npy") == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a.qasm": {"01": 0.5}}', "not probabilities"),
        ('{"a.qasm": {"01": -1}}', "-1"),
        ('{"a.qasm": {"01": NaN}}', "nan"),
        ('{"a.qasm": {"01": true}}', "True"),
        ('{"a.qasm": {"011": 1}}', "2 bit"),
        ('{"a.qasm": {"0x4": 1}}', "2 bit"),
        ('{"a.qasm": {"01": 1}, "a.qasm": {"10": 1}}', "twice"),
        ('{"a.qasm": {"01": 1}, "again/a.qasm": {"10": 1}}', "twice"),
        ('{"a.qasm": {"01": 1, "0x1": 1}}', "twice"),
        ('{"a.qasm": 5}', "in place of counts"),
        ('\n{"a.qasm": {"01": 1', "line 2"),
        ('{"a":' * 100_000, "not valid JSON"),
        ("a.qasm,01,5\na.qasm,1,5", "line 2.*leading zeros"),
        ("a.qasm;01;1,000", "line 1.*thousands"),
        ("a.qasm;01;+1.000", "line 1.*thousands"),
        ('file,00,01,10\na.qasm,"1,500",7', "line 2.*thousands"),
        ("file;00;01;10\na.qasm;12 100;7", "line 2.*12 100"),
        ("a.qasm,01,1,000", "line 1"),
        ("a.qasm 01 5\ntotal 5", "line 2"),
        ("  00 01 10\na.qasm 1 2", "line 2.*3 counts"),
        ("file,0,1,10,11\na.qasm,1,2,3,4", "line 1.*leading zeros"),
        ('[["01", {}], ["00"]]', "among single shots"),
        ("[" * 50 + "]" * 50, "nested"),
        ('{"__type__": "QuantumCircuit", "__value__": ""}', "not a sampler's shots"),
        ('{"__type__": "BitArray", "__value__": {"array": {"__value__": "AAAA"}}}', "damaged"),
        ("", "no .qasm file"),
    ],
    ids=lambda value: value[:30],
)
def test_doubtful_counts_are_refused(text, message, tmp_path):
    (tmp_path / "counts").write_text(text)
    with pytest.raises(qn.InputError, match=message):
        read(tmp_path / "counts")


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.sampled_from(list(SAVED.values())),
    st.integers(0, 90),
    st.integers(0, 3),
    st.text('01,;. \t\n"{}[]#xe-', max_size=3),
)
def test_a_mangled_file_is_read_or_refused_but_never_crashes(tmp_path_factory, text, place, cut, inserted):
    path = tmp_path_factory.getbasetemp() / "mangled"
    path.write_text(text[:place] + inserted + text[place + cut :], encoding="utf-8")
    with suppress(qn.InputError):
        assert all(
            0 <= bits < 4 and count > 0 for tally in read(path).values() for bits, count in tally.items()
        )


@pytest.mark.parametrize("rule", ["-----", "==== ==== ====", "---,---,---"])
def test_a_ruled_line_does_not_hide_the_header(rule, tmp_path):
    (tmp_path / "counts.txt").write_text(f"file,count,bitstring\n{rule}\na.qasm,10,01\n{rule}\n")
    assert read_counts(tmp_path / "counts.txt", ["a.qasm"], 2) == {"a.qasm": {1: 10}}
