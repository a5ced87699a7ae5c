import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import qnoise as qn
from qnoise.sampling import experiment
from qnoise.sampling.progress import Progress
from tests.command import QUICK, command, dimer

SETTINGS = {**QUICK, "trajectories": 30_000}


def interrupt_once(monkeypatch, when=lambda done: done > 0):
    def update(_, done, total):
        if when(done):
            monkeypatch.setattr(Progress, "update", lambda *_: None)
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", update)


@pytest.mark.parametrize("options", [{}, {"sampling": "sobol"}, {"target_error": 2e-3}])
def test_ctrl_c_keeps_what_was_done_and_resume_finishes_it(options, tmp_path, monkeypatch):
    expected = command("run", "haken-strobl", json=True, **SETTINGS, **options).json
    interrupt_once(monkeypatch)
    stopped = command("run", "haken-strobl", out=tmp_path, **SETTINGS, **options)
    assert stopped.status == 1 and f"qnoise resume {tmp_path}" in stopped.err
    kept = qn.Result.load(tmp_path)
    assert 0 < kept.trajectories < expected["trajectories"] and kept.details["stopped"] == "interrupted"
    assert command("status", tmp_path, json=True).json["trajectories"] == kept.trajectories

    asked, compute = [], experiment.Batches.compute
    monkeypatch.setattr(experiment.Batches, "compute", lambda *call: asked.append(call[1]) or compute(*call))
    assert command("resume", tmp_path, json=True).json == expected
    assert min(asked) == kept.trajectories


def test_a_run_survives_a_kill_and_a_real_signal(tmp_path):
    flags = [f"--{name}={value}" for name, value in QUICK.items()]
    words = [
        "run",
        "haken-strobl",
        "--no-reference",
        "--out",
        tmp_path,
        "--trajectories",
        str(10**10),
        *flags,
    ]
    checkpoint = tmp_path / "checkpoint.npz"
    for ending in (signal.SIGKILL, signal.SIGTERM):
        before = checkpoint.read_bytes() if checkpoint.exists() else None
        with subprocess.Popen([sys.executable, "-m", "qnoise", *words], stdout=subprocess.DEVNULL) as process:
            try:
                while process.poll() is None and (
                    not checkpoint.exists() or checkpoint.read_bytes() == before
                ):
                    time.sleep(0.02)
                assert "Another process" in command("resume", tmp_path).err
                process.send_signal(ending)
                assert process.wait(60) == (1 if ending == signal.SIGTERM else -ending)
            finally:
                process.kill()
        words = ["resume", tmp_path]
    total = qn.Result.load(tmp_path).trajectories + 1000
    straight = qn.run("haken-strobl", trajectories=total, reference=False, **QUICK)
    assert qn.resume(tmp_path, trajectories=total).to_dict() == straight.to_dict()


@pytest.mark.parametrize("options", [{}, {"sampling": "sobol", "sobol_points": 32}])
def test_adding_trajectories_equals_a_longer_run(options, tmp_path):
    first = qn.run("haken-strobl", out=tmp_path, trajectories=9000, **QUICK, **options)
    assert qn.resume(tmp_path).to_dict() == first.to_dict()
    with pytest.raises(qn.InputError, match="new total"):
        qn.resume(tmp_path, trajectories=500)
    longer = qn.run("haken-strobl", trajectories=20_000, **QUICK, **options)
    assert qn.resume(tmp_path, trajectories=20_000).to_dict() == longer.to_dict()


def test_an_extended_sobol_run_keeps_its_scramblings(tmp_path):
    first = qn.run("haken-strobl", out=tmp_path, trajectories=256, sampling="sobol", **QUICK)
    extended = qn.resume(tmp_path, target_error=0.005)
    assert extended.trajectories > 256 and extended.settings["sobol_points"] == first.settings["sobol_points"]
    assert qn.run("haken-strobl", **extended.settings).to_dict() == extended.to_dict()


def test_a_superoperator_is_recorded_and_needed_again(tmp_path):
    damping = -0.3 * np.diag([0, 1, 1, 0])
    settings = {"method": "sle", "step": 0.1, "seed": 1, "superoperator": damping}
    first = qn.run(dimer(), out=tmp_path, trajectories=20, **settings)
    assert first.reference is None and "superoperator" in first.details
    with pytest.raises(qn.RunError, match="must not be merged"):
        qn.resume(tmp_path, trajectories=40)
    longer = qn.resume(tmp_path, trajectories=40, superoperator=damping)
    assert longer.to_dict() == qn.run(dimer(), trajectories=40, **settings).to_dict()


def test_two_experiments_are_never_merged(tmp_path):
    qn.run("haken-strobl", out=tmp_path, trajectories=20, **QUICK)
    record = json.loads((tmp_path / "run.json").read_text())
    record["model"]["noise"][0]["rate"] *= 1.01
    (tmp_path / "run.json").write_text(json.dumps(record))
    outcome = command("resume", tmp_path, trajectories=40)
    assert outcome.status == 1 and "must not be merged" in outcome.err
    assert command("status", tmp_path, json=True).json["finished"]

    (tmp_path / "checkpoint.npz").write_bytes(b"PK\x03\x04 cut short")
    os.remove(tmp_path / "result.json")
    assert "checkpoint.npz is damaged" in command("status", tmp_path).err
