"""A service that misbehaves must not make a run pay past its cap unasked, or lose a result."""

import gzip
import json
import math
import time

import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from qnoise.hardware.jobs.ledger import whole_shares
from tests.hardware.cloud import DROP, SHORT, UNITS_PER_SECOND
from tests.hardware.launcher import KILLED, LAG_SECONDS
from tests.hardware.models import SETTINGS, dimer_file


@pytest.fixture
def ended(launch, command, cloud):
    """Both jobs have run, and nothing has been collected."""
    cloud.paused = True
    assert launch(*command, "--yes", "--no-wait").status == 0
    for job in cloud.jobs.values():
        cloud.execute(job)
    cloud.paused = False


@pytest.mark.parametrize("usage", ["resource units", "zero seconds", "provisional", "unreadable"])
def test_a_charge_that_is_not_known_in_seconds_counts_as_the_full_share(launch, command, cloud, out, usage):
    cloud.time_fields, cloud.provisional = usage != "resource units", usage == "provisional"
    cloud.zero_seconds = usage == "zero seconds"
    cloud.outages = {"metrics": 429} if usage == "unreadable" else {}
    cloud.failures["job2"] = ("stopped half way", 3.5)
    assert launch(*command, "--yes", "--max-qpu-seconds", 8).status == 1
    assert launch("resume", out, "--yes").failed(2, "8.0 s are spent", "full share")
    assert launch("resume", out, "--max-qpu-seconds", 20).failed(1, "job2", "paid for", "--yes")
    assert len(cloud.jobs) == 2


def test_a_charge_is_never_forgotten(launch, command, cloud, out):
    cloud.provisional, cloud.failures["job2"] = True, ("stopped late", 40.0)
    assert launch(*command, "--yes", "--max-qpu-seconds", 8).status == 1
    cloud.forgotten.add("job2")
    assert launch("resume", out, "--yes", "--max-qpu-seconds", 12).failed(2, "14.0 s are spent")


def test_a_provisional_charge_is_called_so_and_refreshed(launch, command, cloud, out):
    cloud.provisional = True
    device = launch(*command, "--yes").json["details"]["device"]
    assert device["charged_qpu_seconds"] is None and "provisional" in device["summary"][0]
    cloud.provisional = cloud.time_fields = False
    device = launch("resume", out, "--json").json["details"]["device"]
    assert device["charged_resource_units"] == pytest.approx(cloud.paid * UNITS_PER_SECOND)
    assert device["charged_qpu_seconds"] is None and "resource units (charged)" in device["summary"][0]


def test_zero_seconds_beside_resource_units_are_not_reported_as_the_charge(launch, command, cloud):
    cloud.zero_seconds = True
    device = launch(*command, "--yes").json["details"]["device"]
    assert device["charged_qpu_seconds"] is None
    assert device["charged_resource_units"] == pytest.approx(cloud.paid * UNITS_PER_SECOND)


def test_no_job_gets_a_limit_below_its_estimate(launch, command, cloud, out, finished):
    """Each of the two jobs is estimated at 2.8 s."""
    assert launch(*command, "--yes", "--max-qpu-seconds", 5.9).failed(2, "needs 6 s", "whole seconds")
    assert not cloud.jobs and not out.exists()
    cloud.failures["job2"] = ("stopped early", 0.6)
    assert launch(*command, "--yes", "--max-qpu-seconds", 6).status == 1
    assert launch("resume", out, "--yes").failed(2, "need 3 s more", "--max-qpu-seconds 7 ")
    finished(launch("resume", out, "--json", "--yes", "--max-qpu-seconds", 7))
    assert [job.request["cost"] for job in cloud.jobs.values()] == [3, 3, 3]


def test_a_budget_as_large_as_the_cap_leaves_room_for_rounding(launch, tmp_path, cloud, out):
    limits = ["--qpu-budget", 3.9, "--max-qpu-seconds", 3.9]
    assert launch("run", dimer_file(tmp_path), *SETTINGS, *limits, "--out", out, "--yes").status == 0
    (planned,) = json.loads((out / "run.json").read_text())["jobs"]
    assert 2.5 < planned["seconds"] <= cloud.jobs["job1"].request["cost"] == 3


@seed(0)
@given(st.lists(st.floats(2, 7200), min_size=1, max_size=30), st.floats(0, 1000))
def test_shares_cover_each_estimate_and_use_the_whole_seconds_of_the_cap(estimates, spare):
    cap = sum(map(math.ceil, estimates)) + spare
    shares = whole_shares(estimates, cap)
    assert all(share >= estimate for share, estimate in zip(shares, estimates, strict=True))
    assert cap - 1 < sum(shares) <= cap + 1e-9


@pytest.mark.parametrize("outage", [500, DROP])
def test_without_the_search_known_jobs_are_watched_cancelled_and_collected(
    launch, command, cloud, out, finished, outage
):
    cloud.paused, cloud.outages = True, {"search": outage}
    assert launch(*command, "--yes", "--no-wait").status == 0
    cloud.execute(cloud.jobs["job1"])
    assert [job["state"] for job in launch("status", out, "--json").json["jobs"]] == ["done", "queued"]
    assert launch("cancel", out).status == 0 and cloud.states() == ["Completed", "Cancelled"]
    # Nothing is sent while a twin could not be seen.
    assert launch("resume", out, "--yes").failed(1, "look up jobs", "qnoise resume")
    assert len(list((out / "counts").iterdir())) == 1 and len(cloud.jobs) == 2
    cloud.paused, cloud.outages = False, {}
    finished(launch("resume", out, "--json", "--yes"))


def test_a_run_ends_although_the_search_never_answers(launch, command, cloud, finished):
    cloud.outages["search"] = 500
    finished(launch(*command, "--yes"))


@pytest.mark.parametrize("route", ["search", "poll"])
def test_cancel_does_what_it_can_and_says_if_a_job_may_be_left(launch, command, cloud, out, route):
    cloud.paused = True
    cloud.fault("submit", [2], launch.kill_latest, after=True)
    assert launch(*command, "--yes").status == KILLED
    cloud.outages[route] = 500
    assert launch("cancel", out).failed(1, "may still run", "qnoise cancel")
    assert cloud.states() == ["Cancelled", "Queued" if route == "search" else "Cancelled"]


@pytest.mark.parametrize("outages", [{"cancel": 404}, {"cancel": 409}, {"poll": 404, "cancel": 404}])
def test_cancel_fails_while_the_service_leaves_a_job_queued(launch, command, cloud, out, outages):
    cloud.paused = True
    assert launch(*command, "--yes", "--no-wait").status == 0
    cloud.outages = outages
    assert launch("cancel", out).failed(1, "job1, job2", "may still run")
    cloud.recover()
    assert launch("cancel", out).status == 0 and cloud.states() == ["Cancelled"] * 2


def test_jobs_that_polling_does_not_find_are_still_cancelled(launch, command, cloud, out):
    cloud.paused = True
    assert launch(*command, "--yes", "--no-wait").status == 0
    cloud.outages = {"poll": 404, "results": 404}
    assert launch("resume", out, "--no-wait").failed(1, "--yes") and cloud.states() == ["Queued"] * 2
    assert launch("cancel", out).status == 0 and cloud.states() == ["Cancelled"] * 2


def test_cancel_takes_a_job_for_gone_only_an_hour_after_it_was_sent(ended, launch, cloud, out):
    cloud.forgotten.add("job1")
    assert launch("cancel", out).failed(1, "job1", "may still run")
    ledger = json.loads((out / "jobs.json").read_text())
    ledger["entries"][min(ledger["entries"])]["sent"] = [time.time() - 3601]
    (out / "jobs.json").write_text(json.dumps(ledger))
    assert launch("cancel", out).status == 0


@pytest.mark.parametrize("cap", [["--max-qpu-seconds", 100], []])
def test_a_cap_below_the_limits_of_queued_jobs_is_refused(launch, command, cloud, out, finished, cap):
    cloud.paused = True
    assert launch(*command, "--yes", "--no-wait", *cap).status == 0
    assert launch("resume", out, "--no-wait", "--max-qpu-seconds", 8).failed(2, "qnoise cancel")
    assert json.loads((out / "jobs.json").read_text())["max_qpu_seconds"] == (100 if cap else None)
    assert launch("cancel", out).status == 0
    cloud.paused = False
    finished(launch("resume", out, "--json", "--yes", "--max-qpu-seconds", 8))
    assert [job.request["cost"] for job in cloud.jobs.values() if job.state == "Completed"] == [4, 4]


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


@pytest.mark.parametrize("result", [404, "", "{}", '{"schema_ver', SHORT])
def test_a_job_whose_result_stays_unusable_is_repeated(ended, launch, cloud, out, undisturbed, result):
    cloud.bad_results["job1"] = result
    assert launch("resume", out).failed(1, "job1 was paid for", "its result", "--yes")
    assert [job["state"] for job in launch("status", out, "--json").json["jobs"]] == ["lost", "collected"]
    cloud.paused = True
    for _ in range(2):
        assert launch("resume", out, "--yes", "--no-wait").status == 0
    cloud.paused = False
    done = launch("resume", out, "--json").json
    assert done["observables"] == undisturbed[0].json["observables"]
    assert cloud.states() == ["Completed"] * 3
    assert done["details"]["device"]["job_ids"] == ["job3", "job2"]
    assert done["details"]["device"]["charged_qpu_seconds"] == pytest.approx(cloud.paid)


def test_a_result_that_comes_back_saves_its_replacement(ended, launch, cloud, out, finished):
    cloud.bad_results["job1"], cloud.paused = 404, True
    assert launch("resume", out, "--yes", "--no-wait").status == 0
    cloud.bad_results.clear()
    finished(launch("resume", out, "--json"))
    assert cloud.states() == ["Completed", "Completed", "Cancelled"]


def test_an_outage_of_one_result_blocks_no_other_and_repeats_nothing(ended, launch, cloud, out, finished):
    cloud.bad_results["job1"] = 500
    assert launch("resume", out, "--yes").failed(1, "job1", "qnoise resume")
    assert [path.name[-8:] for path in (out / "counts").iterdir()] == ["0001.npz"]
    cloud.bad_results.clear()
    finished(launch("resume", out, "--json"))


@pytest.mark.parametrize("status", [400, 500])
def test_a_result_that_always_fails_is_repeated_with_consent(
    launch, command, cloud, out, undisturbed, status
):
    cloud.bad_results["job1"] = status
    assert launch(*command, "--yes", "--max-qpu-seconds", 6).failed(1, "job1", "qnoise resume")
    assert [job["state"] for job in launch("status", out, "--json").json["jobs"]] == ["lost", "collected"]
    assert launch("resume", out, "--yes").failed(2, "--max-qpu-seconds 8 ")
    assert launch("resume", out, "--max-qpu-seconds", 8).failed(1, "job1 was paid", "result failed", "--yes")
    assert len(cloud.jobs) == 2
    done = launch("resume", out, "--yes", "--json").json
    assert done["observables"] == undisturbed[0].json["observables"] and cloud.paid <= 8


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
