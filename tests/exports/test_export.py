import json

import numpy as np
import pytest
from qiskit import qasm2, qasm3
from qiskit.quantum_info import DensityMatrix

import qnoise as qn
from tests.command import CASES, QUICK, command, dimer

pytestmark = pytest.mark.filterwarnings("ignore:Error bars from")

HAMILTONIAN = [[0, 1 + 0.5j, 0.3], [1 - 0.5j, 0.7, -0.8], [0.3, -0.8, 2]]
NOISE = [qn.White("sites", rate=0.6), qn.OU("|0><1| + |1><0|", sigma=0.7, tau=1)]
TRIMER = qn.Model(HAMILTONIAN, NOISE, initial=0, times=[0, 0.6], name="trimer µ */ {0}")
SINK = qn.Model("X0", qn.White("Z0", rate=1), jumps=qn.Jump("lower0", 0.8), initial=["1"], times=[0.6])
SETTINGS = {"trajectories": 2, "seed": 5, "step": 0.3, "formula": "strang"}


def by_qiskit(circuit):
    """The chance that each qubit reads 1."""
    state = DensityMatrix(circuit.remove_final_measurements(inplace=False))
    measured = {
        circuit.find_bit(each.clbits[0]).index: circuit.find_bit(each.qubits[0]).index
        for each in circuit.data
        if each.name == "measure"
    }
    return [state.probabilities([measured[bit]])[1] for bit in range(circuit.num_clbits)]


def by_cirq(text):
    import cirq
    from cirq.contrib.qasm_import import circuit_from_qasm

    circuit = circuit_from_qasm(text)
    qubits = sorted(circuit.all_qubits())
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    state = simulator.simulate(cirq.drop_terminal_measurements(circuit), qubit_order=qubits)
    chances = state.final_density_matrix.diagonal().real.reshape([2] * len(qubits))
    return [chances.take(1, axis=qubit).sum() for qubit in range(len(qubits))]


READERS = {
    "qasm2": [lambda text: by_qiskit(qasm2.loads(text, strict=True)), by_cirq],
    "qasm3": [lambda text: by_qiskit(qasm3.loads(text)), by_cirq],
}


def expected_ones(model, entry, run, options):
    """The run's populations, as the chance that each of the model's qubits reads 1."""
    values = np.array([each[entry["trajectory"], entry["time_index"]] for each in run.samples.values()])
    if options.get("encoding") == "binary":
        return values[1:] + (1 - values.sum())  # the product formula leaks a little into the unused 11
    return (
        values[np.argsort(qn.compile(model, step=0.3, formula="strang", **options).sites)]
        if options
        else values
    )


@pytest.mark.parametrize("format", READERS)
@pytest.mark.parametrize(
    ("model", "options"), [(TRIMER, {"encoding": "one-hot"}), (TRIMER, {"encoding": "binary"}), (SINK, {})]
)
def test_other_readers_find_the_populations_of_the_run(model, options, format, tmp_path):
    manifest = qn.export(model, tmp_path, format=format, **SETTINGS, **options)
    run = qn.run(model, backend="native", **SETTINGS, **options)
    assert len(manifest["circuits"]) == len(list(tmp_path.glob("*.qasm"))) == 2 * len(model.times)
    for entry in manifest["circuits"]:
        assert entry["time"] == model.times[entry["time_index"]]
        expected = expected_ones(model, entry, run, options)
        for read in READERS[format]:
            found = read((tmp_path / entry["file"]).read_text(encoding="ascii"))
            np.testing.assert_allclose(found[: len(expected)], expected, atol=1e-9)
    assert 0.05 < expected[0] < 0.95


def test_the_angle_table_binds_by_name_and_by_position(tmp_path):
    settings = {"trajectories": 32, "seed": 5, "step": 0.5, "sampling": "sobol"}
    manifest = command(
        "export", CASES / "xx-chain.toml", out=tmp_path, parameterized=True, json=True, **settings
    ).json
    run = qn.run(CASES / "xx-chain.toml", backend="native", keep=32, **settings)
    names, *rows = (line.split(",") for line in (tmp_path / manifest["angles"]).read_text().splitlines())
    assert len(rows) == 32 and len(names) > 10
    for time in (2, 4):
        circuit = qasm3.loads((tmp_path / manifest["circuits"][time]["file"]).read_text())
        angles = dict(zip(names, map(float, rows[31]), strict=True))
        found = by_qiskit(circuit.assign_parameters([angles[each.name] for each in circuit.parameters]))
        np.testing.assert_allclose(found, [each[31, time] for each in run.samples.values()], atol=1e-9)
    assert [each.name for each in circuit.parameters] == names


def test_it_says_how_many_files_it_writes(tmp_path):
    outcome = command("export", "haken-strobl", format="qasm2", out=tmp_path, trajectories=2, **QUICK)
    assert "102 qasm2 files" in outcome.err and "102 circuit files" in outcome.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trajectories 1000000", "51,000,000 files"),
        ("--trajectories 1000000000 --parameterized", "GB"),
        ("--format qasm2 --parameterized", "no free parameters"),
        ("--format quil", "qasm2 or qasm3"),
        ("--method sse", "needs circuits"),
        ("--target-error 0.1", "--target-error"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_nothing_written(flags, message, tmp_path):
    outcome = command("export", "haken-strobl", *flags.split(), out=tmp_path / "out")
    assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "out").exists()


def test_an_export_is_replaced_only_on_request_and_only_whole(tmp_path, monkeypatch):
    (tmp_path / "mine.qasm").write_text("// not an export's")
    qn.export(dimer(), tmp_path, trajectories=4, **QUICK)
    before = set(tmp_path.iterdir())
    with pytest.raises(qn.InputError, match="--overwrite"):
        qn.export(dimer(), tmp_path, trajectories=2, **QUICK)

    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(qn.RunError, match="No space"):
        patch.setattr("os.fsync", full)
        qn.export(dimer(), tmp_path, trajectories=2, overwrite=True, **QUICK)
    assert set(tmp_path.iterdir()) == before

    qn.export(dimer(), tmp_path, trajectories=2, overwrite=True, **QUICK)
    listed = {entry["file"] for entry in json.loads((tmp_path / "manifest.json").read_text())["circuits"]}
    assert {file.name for file in tmp_path.glob("*.qasm")} == listed | {"mine.qasm"}
