"""Folders of each format. Every later release must be able to finish them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import qnoise

STORED = Path(__file__).parents[2] / "stored" / "device-run-1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "run", ignore=shutil.ignore_patterns("result.json"))


def test_its_counts_still_give_its_result(folder):
    result, frozen = qnoise.resume(folder), qnoise.Result.load(STORED)
    for curves in ("mean", "stderr", "raw_mean", "raw_stderr", "shot_error", "bias"):
        for name, curve in getattr(frozen, curves).items():
            found = getattr(result, curves)[name]
            # Only a few shots are wrong at the start, and error bars now allow for so small a count.
            if curves == "stderr":
                assert found[0] >= curve[0]
                found, curve = found[1:], curve[1:]
            assert found == pytest.approx(curve, abs=1e-9)


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("name", ["device-run-2", "device-run-3"])
def test_a_mitigated_folder_is_still_read_the_same_way(name, finished, tmp_path):
    """The extrapolation may improve, so corrected curves need only stay within their error bars."""
    stored, left_out = STORED.with_name(name), ["result.json"] + ["counts"] * (not finished)
    folder = shutil.copytree(stored, tmp_path / "run", ignore=shutil.ignore_patterns(*left_out))
    result, frozen = qnoise.resume(folder), qnoise.Result.load(stored)
    assert result.details["device"]["mitigation"]["extrapolation"]
    for key, curve in frozen.mean.items():
        assert result.raw_mean[key] == pytest.approx(frozen.raw_mean[key], abs=1e-9)
        assert np.all(np.abs(result.mean[key] - curve) <= frozen.stderr[key] + 1e-9)


def test_a_job_that_the_service_has_lost_goes_out_again_as_it_was_stored(folder, launch, cloud):
    max((folder / "counts").iterdir()).unlink()
    assert launch("resume", folder).failed(1, "--yes")
    assert launch("resume", folder, "--yes", "--json").json["verdict"]["agrees"]
    planned = json.loads((folder / "run.json").read_text())["jobs"][-1]
    (job,) = cloud.jobs.values()
    assert planned["tag"] in job.request["tags"]
    with np.load(folder / "angles.npz") as angles:
        for item, (circuit, first, rows) in zip(job.workload.program.items, planned["pieces"], strict=True):
            assert np.array_equal(item.circuit_arguments, angles[str(circuit)][first : first + rows])


@pytest.mark.parametrize("name", ["run.json", "jobs.json"])
def test_a_newer_format_is_refused(folder, name):
    (folder / name).write_text(json.dumps(json.loads((folder / name).read_text()) | {"format": 99}))
    with pytest.raises(qnoise.InputError, match="newer qnoise"):
        qnoise.resume(folder)
