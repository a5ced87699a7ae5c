"""Files that earlier releases wrote. Every later release must open them, so never write them again."""

import json
import shutil

import numpy as np
import pytest

import qnoise as qn
from tests.command import ROOT, command, table


@pytest.fixture
def stored(tmp_path):
    return lambda name: shutil.copytree(ROOT / "tests" / "stored" / name, tmp_path / name)


def test_a_result_opens_prints_and_plots(stored):
    folder = stored("run-1")
    result, written = qn.Result.load(folder), json.loads((folder / "result.json").read_text())
    assert result.mean["P1"].tolist() == written["observables"]["P1"]["mean"]
    assert result.density.shape == (3, 2, 2) and "Agrees" in repr(result)
    assert command("plot", folder).status == 0 and (folder / "populations.png").exists()


def test_a_seed_still_replays_its_result(stored):
    result = qn.Result.load(stored("run-1"))
    again = qn.run(qn.Model.from_dict(result.model), **result.settings)
    np.testing.assert_allclose(table(again.mean), table(result.mean), atol=1e-10)


def test_an_interrupted_run_resumes(stored):
    folder = stored("run-1")
    assert command("status", folder, json=True).json["trajectories"] == qn.Result.load(folder).trajectories
    resumed = qn.resume(folder)
    straight = qn.run(qn.Model.from_dict(resumed.model), **resumed.settings)
    assert resumed.trajectories == 3000
    np.testing.assert_allclose(table(resumed.stderr), table(straight.stderr), atol=1e-10)


def test_a_sweep_opens_and_extends(stored):
    folder = stored("sweep-1")
    assert qn.Sweep.load(folder).table["noise.0.rate"] == [0.5] * 4 + [2] * 4
    assert [each.trajectories for each in qn.resume(folder, trajectories=30).results] == [30, 30]


def test_an_export_still_collects(stored):
    folder = stored("export-1")
    counts = json.loads((folder / "counts.json").read_text())
    with pytest.warns(qn.QnoiseWarning, match="rough"):
        result = qn.collect(folder, folder / "counts.json")
    assert result.mean["P1"] == pytest.approx([np.mean([each["1"] / 100 for each in counts.values()])])


@pytest.mark.parametrize(
    ("name", "file", "words"),
    [
        ("run-1", "result.json", ["plot"]),
        ("run-1", "run.json", ["resume"]),
        ("run-1", "run.json", ["status"]),
        ("sweep-1", "sweep.json", ["plot"]),
        ("export-1", "manifest.json", ["collect", "--counts", "counts.json"]),
    ],
)
def test_a_newer_format_gets_a_clear_message(stored, name, file, words):
    folder = stored(name)
    (folder / file).write_text(json.dumps({"format": 2}))
    outcome = command(*words, folder)
    assert outcome.status == 2 and all(word in outcome.err for word in (file, "format 2", "Upgrade"))


def test_a_run_with_states_opens_and_extends(stored):
    folder = stored("states-1")
    earlier = qn.Result.load(folder)
    np.testing.assert_allclose(abs(earlier.states[..., 1]) ** 2, earlier.samples["N0"], atol=1e-12)
    np.testing.assert_allclose(qn.resume(folder, trajectories=30).states, earlier.states, atol=1e-10)
