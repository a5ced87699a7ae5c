"""Whole runs on devices that this process simulates."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

import qnoise
from qnoise.cli import main
from qnoise.hardware.planning import cost
from qnoise.hardware.rehearsal.runner import Rehearsal
from tests.hardware.models import dimer_file, line_device, misreading_device

CASES = Path(__file__).parents[1] / "cases"
TRIMER = qnoise.Model(
    np.array([[0, 1, 0.3j], [1, 0.7, -0.6], [-0.3j, -0.6, -0.4]]),
    noise=[qnoise.White("P0", rate=0.8), qnoise.OU("P2", sigma=0.7, tau=0.5)],
    initial=1,
    times=[0.0, 0.5, 1.0],
    observables={"P0": "P0", "P2": "P2", "current": "1j*|0><1| - 1j*|1><0|"},
)


def table(curves):
    return np.array(list(curves.values()))


def rms_error(curves, result):
    return np.sqrt(np.mean((table(curves) - table(result.reference)) ** 2))


@pytest.mark.parametrize("encoding", ["one-hot", "binary"])
def test_an_ideal_device_runs_the_simulators_very_trajectories(encoding):
    settings = {
        "trajectories": 12,
        "seed": 3,
        "step": 0.25,
        "formula": "strang",
        "encoding": encoding,
        "keep": 12,
    }
    device = qnoise.run(TRIMER, backend=line_device(noisy=False), shots=20_000, **settings)
    exact = qnoise.run(TRIMER, backend="native", optimize="gates", **settings)
    assert np.abs(table(device.samples) - table(exact.samples)).max() < 5 / np.sqrt(20_000)
    assert table(exact.samples)[:, :, -1].std(axis=1).min() > 0.03
    assert device.raw_mean is None


def test_readout_correction_and_post_selection_restore_the_curve():
    settings = {"backend": misreading_device(0.1), "trajectories": 2000, "seed": 1, "step": 0.25}
    result = qnoise.run(TRIMER, readout_correction=True, post_select=True, **settings)
    assert result.verdict.agrees
    assert rms_error(result.mean, result) < rms_error(result.raw_mean, result) / 2
    kept = 0.9**3 + 2 * 0.9 * 0.1**2
    assert result.details["device"]["discarded"] == pytest.approx([1 - kept] * 3, abs=0.015)
    assert not qnoise.run(TRIMER, encoding="one-hot", **settings).verdict.agrees


def test_error_bars_include_the_error_of_the_calibration(tmp_path):
    settings = {"trajectories": 1000, "shots": 16, "seed": 1, "step": 0.15, "encoding": "binary"}
    result = qnoise.run(
        dimer_file(tmp_path), backend=misreading_device(0.1), readout_correction=True, **settings
    )
    mean, total, trajectory, shot = (
        getattr(result, each)["P1"][-1] for each in ("mean", "stderr", "trajectory_error", "shot_error")
    )
    # Each of the two rates is measured with 16,000 shots, and acts on its own share of the population.
    expected = 0.1 * 0.9 / 16_000 * (mean**2 + (1 - mean) ** 2) / 0.8**2
    assert total**2 - trajectory**2 - shot**2 == pytest.approx(expected, rel=0.1)


def test_corrections_that_cannot_work_are_left_out_aloud():
    with pytest.warns(qnoise.QnoiseWarning) as caught:
        result = qnoise.run(
            TRIMER,
            backend=misreading_device(0.5),
            trajectories=10,
            shots=2,
            step=0.5,
            readout_correction=True,
            post_select=True,
        )
    assert all(
        words in " ".join(str(each.message) for each in caught) for words in ("too poor", "not post-selected")
    )
    assert table(result.mean) == pytest.approx(table(result.raw_mean))


def test_a_program_with_resets_runs():
    result = qnoise.run(
        CASES / "spontaneous-emission.toml",
        backend=line_device(noisy=False),
        trajectories=200,
        seed=1,
        tolerance=0.01,
    )
    assert result.verdict.agrees and result.mean["P1"][-1] < 0.2


def test_post_selection_discards_nothing_on_an_ideal_device_even_with_a_sink():
    settings = {"trajectories": 32, "shots": 4, "seed": 1, "tolerance": 0.05, "post_select": True}
    result = qnoise.run(CASES / "trapped-trimer.toml", backend=line_device(7, noisy=False), **settings)
    assert max(result.details["device"]["discarded"]) == pytest.approx(0, abs=1e-12)
    assert table(result.mean) == pytest.approx(table(result.raw_mean))


def test_a_device_without_rz_runs(tmp_path):
    device = GenericBackendV2(2, ["u3", "cx"], noise_info=False)
    assert qnoise.run(dimer_file(tmp_path), backend=device, trajectories=50, seed=1, step=0.15).verdict.agrees


def test_a_model_without_noise_has_shot_error_alone():
    model = qnoise.Model("X0", initial=["0"], times=[0.4])
    result = qnoise.run(model, backend=line_device(noisy=False), trajectories=400, shots=25, seed=1)
    expected = np.sin(0.4) * np.cos(0.4) / 100
    assert result.verdict.agrees
    assert (result.stderr["N0"][0], result.shot_error["N0"][0]) == pytest.approx(
        (expected, expected), rel=0.15
    )


def test_sobol_sampling_narrows_the_error_bars(tmp_path):
    settings = {
        "backend": line_device(noisy=False),
        "trajectories": 1000,
        "shots": 1000,
        "seed": 1,
        "step": 0.1,
    }
    sobol, random = (
        qnoise.run(dimer_file(tmp_path), sampling=each, **settings) for each in ("sobol", "random")
    )
    assert sobol.trajectories == 1024 and sobol.verdict.agrees
    assert sobol.stderr["P0"][-1] < 0.6 * random.stderr["P0"][-1]


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_budget_is_kept(tmp_path, sampling):
    found = qnoise.estimate(
        dimer_file(tmp_path), backend=line_device(), qpu_budget=60, sampling=sampling, readout_correction=True
    )
    assert 55 < found["qpu_seconds"] <= 60


@pytest.mark.parametrize("budget", [5, 10, 20, 60])
def test_a_budget_buys_the_whole_scramblings_that_fit_and_not_one_more(tmp_path, budget):
    settings = {"backend": line_device(), "shots": 16, "step": 0.15, "seed": 1}
    random, sobol = (
        qnoise.estimate(dimer_file(tmp_path), qpu_budget=budget, sampling=each, **settings)
        for each in ("random", "sobol")
    )
    # There are 16 to 30 scramblings, of a power of two each.
    points = 2 ** int(np.log2((random["trajectories"] - 1) / 15))
    assert random["trajectories"] % points, "nothing needs rounding"
    assert sobol["qpu_seconds"] <= budget
    assert sobol["trajectories"] == random["trajectories"] // points * points


def test_any_other_backend_runs_the_circuits_itself(tmp_path):
    class Counting(GenericBackendV2):
        circuits = 0

        def run(self, circuits, **options):
            self.circuits += len(circuits)
            return super().run(circuits, **options)

    device = line_device(noisy=False, kind=Counting)
    settings = {"trajectories": 20, "shots": 100, "seed": 1, "step": 0.15}
    assert (
        qnoise.run(dimer_file(tmp_path), backend=device, out=tmp_path / "out", wait=False, **settings) is None
    )
    for wrong, complaint in (None, "qnoise.resume"), (AerSimulator(), "aer_simulator"):
        with pytest.raises(qnoise.InputError, match=complaint):
            qnoise.resume(tmp_path / "out", backend=wrong)
    assert qnoise.resume(tmp_path / "out", backend=device).verdict.agrees
    assert device.circuits == 3 * 20
    assert qnoise.run(dimer_file(tmp_path), backend=AerSimulator(), **settings).verdict.agrees


def test_an_interrupted_rehearsal_resumes_to_the_same_result(tmp_path, monkeypatch):
    monkeypatch.setattr(cost, "JOB_LIMITS", cost.JOB_LIMITS._replace(executions=1000))
    settings = {"backend": "fake_manila", "trajectories": 40, "seed": 1, "step": 0.15}
    whole = qnoise.run(dimer_file(tmp_path), **settings)
    calls, run = [], Rehearsal.run

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return run(*arguments)

    monkeypatch.setattr(Rehearsal, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        qnoise.run(dimer_file(tmp_path), out=tmp_path / "out", **settings)
    assert table(qnoise.resume(tmp_path / "out").mean).tolist() == table(whole.mean).tolist()
    assert len(calls) == 4 + 2
    assert qnoise.run(dimer_file(tmp_path), **settings | {"seed": 2}).mean["P0"][-1] != whole.mean["P0"][-1]


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("haken-strobl", ["--readout-correction", "--step", "0.2", "--formula", "exact"]),
        ("spin-tumbling", ["--readout-correction", "--step", "0.2", "--formula", "strang"]),
        ("gates-ring", ["--readout-correction", "--post-select", "--tolerance", "0.01"]),
    ],
)
def test_the_examples_run_on_fake_fez(case, options, capsys):
    words = [
        "run",
        str(CASES / f"{case}.toml"),
        "--backend",
        "fake_fez",
        "--trajectories",
        "300",
        "--seed",
        "1",
    ]
    assert main([*words, *options, "--json"]) == 0
    printed = capsys.readouterr()
    assert "QPU time" in printed.err
    for curve in json.loads(printed.out)["observables"].values():
        assert np.all(
            np.abs(np.subtract(curve["mean"], curve["reference"])) < 5 * np.array(curve["stderr"]) + 0.02
        )
        assert max(curve["stderr"]) < 0.03 and curve["raw_mean"] != curve["mean"]


@pytest.mark.parametrize(
    ("model", "settings", "complaint"),
    [
        ("qubit-dephasing", {"post_select": True}, "conservation law"),
        ("haken-strobl", {"post_select": True, "encoding": "binary"}, "one-hot"),
        ("haken-strobl", {"backend": "fake_fex"}, "fake_fez"),
        ("haken-strobl", {"backend": AerSimulator(), "coherent_error": 0.1}, "no fake device"),
        ("haken-strobl", {"backend": AerSimulator(), "dynamical_decoupling": True}, "timings"),
        (TRIMER, {"wait": False}, "--out"),
        (TRIMER, {"trajectories": 10**12}, "executions"),
        (TRIMER, {"trajectories": 10**8, "shots": 1}, "angles"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_fix(model, settings, complaint):
    with pytest.raises(qnoise.InputError, match=complaint):
        qnoise.run(model, **{"backend": "fake_manila", "step": 0.5} | settings)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    qnoise.run(
        dimer_file(folder), backend="fake_manila", trajectories=40, step=0.3, out=folder / "out", wait=False
    )
    return folder / "out"


@pytest.mark.parametrize("name", ["angles.npz", "circuits.qpy.gz", "run.json"])
def test_a_damaged_folder_gives_a_message_and_no_result(prepared, tmp_path, name):
    folder = shutil.copytree(prepared, tmp_path / "out")
    content = bytearray((folder / name).read_bytes())
    content[len(content) // 2] ^= 0xFF
    (folder / name).write_bytes(content)
    with pytest.raises(qnoise.InputError, match=name):
        qnoise.resume(folder)


def test_a_journal_is_never_overwritten(prepared):
    with pytest.raises(qnoise.InputError, match="qnoise resume"):
        qnoise.run(TRIMER, backend="fake_manila", out=prepared, overwrite=True)


def test_status_and_cancel_in_words(prepared, tmp_path, capsys):
    folder = str(shutil.copytree(prepared, tmp_path / "out"))
    for command, said in (
        ("status", "not submitted"),
        ("cancel", "Cancelled"),
        ("resume", "Cost"),
        ("status", "Finished"),
    ):
        assert main([command, folder]) == 0
        assert said in "".join(capsys.readouterr())


def test_a_backend_without_a_fixed_number_of_qubits():
    model = qnoise.Model("X0*X1", qnoise.White("Z0", rate=0.3), initial=["0", "0"], times=[0.5])
    assert qnoise.run(model, backend=BasicSimulator(), trajectories=40, shots=50, seed=1).verdict.agrees
