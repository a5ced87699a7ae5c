"""A service that misbehaves must not make a run pay past its cap unasked, or lose a result."""

import gzip
import json
import time

import pytest

from tests.hardware.cloud import DROP, UNITS_PER_SECOND
from tests.hardware.launcher import KILLED, LAG_SECONDS


@pytest.fixture
def ended(launch, command, cloud):
    """Both jobs have run, and nothing has been collected."""
    cloud.paused = True
    assert launch(*command, "--yes", "--no-wait").status == 0
    for job in cloud.jobs.values():
        cloud.execute(job)
    cloud.paused = False


@pytest.mark.parametrize("usage", ["resource units", "provisional", "unreadable"])
def test_a_charge_that_is_not_known_in_seconds_counts_as_the_full_share(launch, command, cloud, out, usage):
    cloud.time_fields, cloud.provisional = usage != "resource units", usage == "provisional"
    cloud.fault("metrics", range(100 * (usage == "unreadable")), 429)
    cloud.failures["job2"] = ("stopped half way", 3.5)
    assert launch(*command, "--yes", "--max-qpu-seconds", 8).status == 1
    assert launch("resume", out, "--yes").failed(2, "8.0 s are spent", "full share")
    assert launch("resume", out, "--max-qpu-seconds", 20).failed(1, "job2", "paid for", "--yes")
    assert len(cloud.jobs) == 2


def test_a_charge_is_never_forgotten(launch, command, cloud, out):
    cloud.provisional, cloud.failures["job2"] = True, ("stopped late", 40.0)
    assert launch(*command, "--yes", "--max-qpu-seconds", 8).status == 1
    cloud.fault("metrics", range(100), 429)
    del cloud.jobs["job2"]
    assert launch("resume", out, "--yes", "--max-qpu-seconds", 12).failed(2, "14.0 s are spent")


def test_a_provisional_charge_is_called_so_and_refreshed(launch, command, cloud, out):
    cloud.provisional = True
    device = launch(*command, "--yes").json["details"]["device"]
    assert device["charged_qpu_seconds"] is None and "provisional" in device["summary"][0]
    cloud.provisional = cloud.time_fields = False
    device = launch("resume", out, "--json").json["details"]["device"]
    assert device["charged_resource_units"] == pytest.approx(cloud.paid * UNITS_PER_SECOND)
    assert device["charged_qpu_seconds"] is None and "resource units (charged)" in device["summary"][0]


def test_a_search_that_lags_is_waited_for(launch, command, cloud, finished):
    cloud.lag = LAG_SECONDS / 2
    cloud.fault("submit", [1], DROP, after=True)
    finished(launch(*command, "--yes"))
    assert len(cloud.jobs) == 2


@pytest.mark.parametrize(("effect", "twin_runs"), [(DROP, False), (504, True)])
def test_a_twin_needs_consent_and_is_accounted_for(
    launch, command, cloud, out, undisturbed, effect, twin_runs
):
    cloud.unlisted = {"job1"}
    cloud.fault("submit", [1], effect, after=True)
    assert launch(*command, "--yes", "--max-qpu-seconds", 8).failed(1, "qnoise resume")
    assert launch("resume", out, "--yes").failed(2, "4.0 s are spent or committed")
    assert launch("resume", out, "--max-qpu-seconds", 12).failed(1, "may have created it", "--yes")
    assert len(cloud.jobs) == 1
    done = launch("resume", out, "--yes", "--json")
    assert done.json["observables"] == undisturbed[0].json["observables"] and "qnoise cancel" in done.err
    cloud.unlisted, cloud.paused = set(), True
    if twin_runs:
        cloud.execute(cloud.jobs["job1"])
    (twin,) = launch("cancel", out, "--json").json["jobs"][0]["others"]
    assert (twin["id"], twin["state"]) == ("job1", "done" if twin_runs else "cancelled")
    device = launch("resume", out, "--json").json["details"]["device"]
    assert device["charged_qpu_seconds"] == pytest.approx(cloud.paid) and cloud.paid < 12
    assert "for 3 jobs, of which 2 were planned" in device["summary"][0]


def test_an_attempt_that_made_no_job_in_an_hour_is_written_off(launch, command, cloud, out, finished):
    cloud.fault("submit", [2], launch.kill_latest)
    assert launch(*command, "--yes", "--max-qpu-seconds", 8).status == KILLED
    ledger = json.loads((out / "jobs.json").read_text())
    ledger["entries"][max(ledger["entries"])]["unanswered"][0][0] = time.time() - 3601
    (out / "jobs.json").write_text(json.dumps(ledger))
    finished(launch("resume", out, "--json"))


def test_a_job_cancelled_from_the_dashboard_is_not_sent_again_unasked(launch, command, cloud, out, finished):
    cloud.paused = True
    assert launch(*command, "--yes", "--no-wait").status == 0
    cloud.jobs["job2"].state, cloud.paused = "Cancelled", False
    assert launch("resume", out).failed(1, "job2 was cancelled", "--yes")
    assert len(cloud.jobs) == 2
    finished(launch("resume", out, "--json", typed="y\n"))


@pytest.mark.parametrize("lacking", ["device_listed", "calibrated"])
def test_finished_jobs_are_collected_without_the_device(ended, launch, cloud, out, finished, lacking):
    setattr(cloud, lacking, False)
    assert [job["state"] for job in launch("status", out, "--json").json["jobs"]] == ["done"] * 2
    finished(launch("resume", out, "--json"))


@pytest.mark.parametrize("lasting", [404, 500])
def test_one_result_that_cannot_be_had_does_not_block_the_others(
    ended, launch, cloud, out, finished, lasting
):
    cloud.result_errors = {"job1": lasting}
    assert launch("resume", out).failed(1, "--yes" if lasting == 404 else "job1")
    assert [path.name[-8:] for path in (out / "counts").iterdir()] == ["0001.npz"]
    cloud.result_errors = {}
    finished(launch("resume", out, "--json"))


@pytest.mark.parametrize("content", [b'{"format": 2, "entr', b'{"format": 2, "entries": 7}', None])
def test_a_damaged_ledger_is_rebuilt_from_the_tags(ended, launch, cloud, out, finished, content):
    (out / "jobs.json").unlink()
    if content:
        (out / "jobs.json").write_bytes(content)
    done = launch("resume", out, "--json")
    finished(done)
    assert "rebuilt" in done.err and len(cloud.jobs) == 2
    assert done.json["details"]["device"]["charged_qpu_seconds"] == pytest.approx(cloud.paid)


def test_stalled_connections_and_a_wrong_count_end(launch, command, cloud, finished):
    cloud.miscount = 1
    for route in ("backends", "submit", "results"):
        cloud.fault(route, [1], cloud.stalls.wait, after=True)
    finished(launch(*command, "--yes", silence=0.7))
    assert len(cloud.jobs) == 2


def test_circuits_in_a_newer_format_stop_only_what_must_be_sent(ended, launch, cloud, out):
    content = bytearray(gzip.decompress((out / "circuits.qpy.gz").read_bytes()))
    content[6] = 99
    (out / "circuits.qpy.gz").write_bytes(gzip.compress(content))
    cloud.jobs["job2"].state = "Cancelled"
    assert launch("resume", out, "--yes").failed(2, "Upgrade Qiskit")
    assert len(list((out / "counts").iterdir())) == 1


def test_python_prints_nothing_without_progress_unless_it_must_ask(launch, command, out):
    def run(folder, yes):
        settings = f"backend='ibm_manila', step=0.3, trajectories=20, out={str(folder)!r}, yes={yes}"
        return launch(code=f"import qnoise; qnoise.run({str(command[1])!r}, progress=False, {settings})")

    quiet = run(out, yes=True)
    assert (quiet.status, quiet.out) == (0, "")
    assert not [line for line in quiet.err.splitlines() if "Warning" not in line and line[:1] != " "]
    assert "QPU time" in run(out / "other", yes=False).err
