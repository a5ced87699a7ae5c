"""The real command line and the unmodified client, against the loopback server."""

import json
import threading
import time

import numpy as np
import pytest

from qnoise.cli import main
from tests.hardware.cloud import DEVICE, DROP
from tests.hardware.guard import INSTANCE, TOKEN
from tests.hardware.launcher import KILLED
from tests.hardware.models import EXECUTIONS, SETTINGS, SIZE, dimer_file
from tests.hardware.processor import MISREAD


def until(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_run_gives_the_curve_as_the_device_reads_it(undisturbed):
    done, _, _ = undisturbed
    for curve in done.json["observables"].values():
        ideal = np.array(curve["reference"])
        expected = ideal * (1 - MISREAD[1]) + (1 - ideal) * MISREAD[0]
        assert np.all(np.abs(curve["mean"] - expected) < 5 * np.array(curve["stderr"]) + curve["bias"])
        assert np.ptp(ideal) > 0.5


def test_the_cost_is_shown_and_is_what_was_sent(undisturbed):
    done, cloud, out = undisturbed
    assert all(
        text in done.err for text in ("3,840 in 2 jobs", "QPU time", "Fidelity", INSTANCE, "500 s left")
    )
    assert sum(job.workload.executions for job in cloud.jobs.values()) == EXECUTIONS
    planned = json.loads((out / "run.json").read_text())["estimate"]["payload_bytes"]
    assert planned / 3 < sum(job.size for job in cloud.jobs.values()) < planned
    device = done.json["details"]["device"]
    assert device["job_ids"] == list(cloud.jobs)
    assert device["charged_qpu_seconds"] == pytest.approx(sum(job.seconds for job in cloud.jobs.values()))


def test_angles_go_as_arrays_in_one_closed_batch(undisturbed):
    _, cloud, _ = undisturbed
    rows = [[item.shape for item in job.workload.program.items] for job in cloud.jobs.values()]
    assert rows == [[(40,), (22,)], [(18,), (40,)]]
    assert [job.request["session_id"] for job in cloud.jobs.values()] == ["batch0", "batch0"]
    assert [(each["mode"], each["accepting_jobs"]) for each in cloud.batches.values()] == [("batch", False)]


def test_raw_counts_are_kept(undisturbed):
    done, _, out = undisturbed
    with np.load(min((out / "counts").iterdir())) as counts:
        first_time = counts["0"]
    site = json.loads((out / "run.json").read_text())["sites"][0]
    assert np.mean(first_time >> site & 1) == pytest.approx(done.json["observables"]["P0"]["mean"][0])


def test_a_finished_run_needs_no_service(undisturbed, capsys):
    done, _, out = undisturbed
    assert main(["status", str(out), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["finished"]
    assert main(["resume", str(out), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["observables"] == done.json["observables"]


@pytest.mark.parametrize("typed", ["", "n\n"])
def test_nothing_goes_out_without_consent(launch, command, cloud, out, typed):
    assert launch(*command, typed=typed).failed(1, "Submit?", "--yes", "QPU time")
    assert not cloud.jobs and not cloud.batches and not out.exists()


def test_no_wait_status_and_resume_from_other_processes(launch, command, cloud, out, finished):
    cloud.paused = True
    assert [job["state"] for job in launch(*command, "--no-wait", typed="y\n").json["jobs"]] == ["queued"] * 2
    assert not launch("resume", out, "--no-wait", "--json").json["finished"]
    cloud.execute(cloud.jobs["job1"])
    assert [job["state"] for job in launch("status", out, "--json").json["jobs"]] == ["done", "queued"]
    cloud.paused = False
    finished(launch("resume", out, "--json"))
    assert len(cloud.jobs) == 2


def test_a_waiting_run_locks_out_others_but_can_be_watched_and_cancelled(
    launch, command, cloud, out, finished
):
    cloud.paused = True
    waiting = launch.start(*command, "--yes")
    until(lambda: cloud.calls["close_batch"])
    assert launch("resume", out).failed(1, "Another process")
    with cloud.lock:
        cloud.execute(cloud.jobs["job1"])
    assert launch("cancel", out, "--json").json["cancelled"]
    assert waiting.wait().failed(1, "cancelled", "qnoise resume")
    assert cloud.states() == ["Completed", "Cancelled"]
    cloud.paused = False
    assert launch("resume", out).failed(1, "--yes", "1 missing job")
    finished(launch("resume", out, "--json", "--yes"))


def test_cancelling_stops_a_process_that_is_still_submitting(launch, command, cloud, out):
    cloud.paused = True
    released = threading.Event()
    cloud.fault("submit", [1], released.wait, after=True)
    submitting = launch.start(*command, "--yes")
    until(lambda: cloud.jobs)
    assert launch("cancel", out).status == 0
    released.set()
    assert submitting.wait().status == 1
    assert cloud.states() == ["Cancelled"]


@pytest.mark.parametrize(
    ("route", "call", "after"),
    [("submit", 1, True), ("submit", 2, False), ("poll", 3, True), ("results", 2, True)],
)
def test_a_kill_during_a_request(launch, command, cloud, out, finished, route, call, after):
    cloud.fault(route, [call], launch.kill_latest, after=after)
    assert launch(*command, "--yes").status == KILLED
    recorded = json.loads((out / "jobs.json").read_text())["entries"]
    assert all(recorded[job.request["tags"][-1]]["sent"] for job in cloud.jobs.values())
    # A request that never arrived cannot be told from a job that is not listed yet.
    finished(launch("resume", out, "--json", *["--yes"] * (not after)))
    assert len(cloud.jobs) == 2


@pytest.mark.parametrize("write", [("jobs.json", 2), ("jobs.json", 3), ("-0001.npz", 1), ("result.json", 1)])
def test_a_kill_during_a_write(launch, command, cloud, out, finished, write):
    assert launch(*command, "--yes", kill_at=write).status == KILLED
    finished(launch("resume", out, "--json"))
    assert len(cloud.jobs) == 2


def test_a_kill_before_the_plan_is_written_has_sent_nothing(launch, command, cloud, finished):
    assert launch(*command, "--yes", kill_at=("run.json", 1)).status == KILLED
    assert not cloud.jobs
    finished(launch(*command, "--yes"))


@pytest.mark.parametrize(
    ("route", "calls", "effect", "after", "jobs"),
    [
        pytest.param("submit", [2], 429, False, 2, id="429"),
        pytest.param("submit", [1], 504, True, 2, id="504 after acceptance"),
        pytest.param("submit", [1], DROP, True, 2, id="dropped after acceptance"),
        pytest.param("results", [1, 2], 429, False, 2, id="outage while waiting"),
        pytest.param("results", [1], '{"schema_ver', False, 2, id="garbled result"),
        pytest.param("results", [2], "", False, 2, id="result not there yet"),
        pytest.param("open_batch", [1], 403, False, 2, id="no batch"),
    ],
)
def test_faults_that_a_run_gets_over(launch, command, cloud, finished, route, calls, effect, after, jobs):
    cloud.fault(route, calls, effect, after=after)
    finished(launch(*command, "--yes"))
    assert len(cloud.jobs) == jobs


def test_a_lasting_rate_limit_needs_a_resume(launch, command, cloud, out, finished):
    cloud.fault("submit", range(2, 5), 429)
    assert launch(*command, "--yes").failed(1, "qnoise resume")
    finished(launch("resume", out, "--json"))
    assert len(cloud.jobs) == 2


def test_a_failed_job_is_sent_again_but_not_to_a_qubit_that_has_broken(launch, command, cloud, out, finished):
    cloud.failures["job1"] = ("the fridge warmed up", 0.0)
    assert launch(*command, "--yes").failed(1, "the fridge warmed up", "qnoise resume")
    assert cloud.states() == ["Failed", "Completed"]
    cloud.faulty = set(range(5))
    assert launch("resume", out).failed(1, "is faulty")
    cloud.faulty = set()
    finished(launch("resume", out, "--json"))
    assert len(cloud.jobs) == 3


def test_a_known_job_that_the_search_misses_is_not_sent_again(launch, command, cloud, finished):
    cloud.unlisted = {"job1", "job2"}
    finished(launch(*command, "--yes"))
    assert len(cloud.jobs) == 2


def test_the_cap_holds_across_attempts(launch, command, cloud, out, finished):
    assert launch(*command, "--yes", "--max-qpu-seconds", 5).failed(2, "--max-qpu-seconds is 5")
    assert not cloud.jobs
    cloud.failures["job2"] = ("stopped half way", 3.0)
    assert launch(*command, "--yes", "--max-qpu-seconds", 7.5).status == 1
    assert [job.request["cost"] for job in cloud.jobs.values()] == [4, 3]
    assert launch("resume", out, "--yes").failed(2, "5.5 s are spent")
    assert launch("resume", out, "--max-qpu-seconds", 10).failed(1, "--yes")
    finished(launch("resume", out, "--json", "--yes"))
    assert cloud.jobs["job3"].request["cost"] == 4


def test_submissions_are_paced(launch, command, cloud):
    cloud.executions_per_job, cloud.paused = 320, True
    assert len(launch(*command, "--yes", "--no-wait").json["jobs"]) == len(cloud.jobs) == 12
    assert not cloud.rate_limited


@pytest.mark.parametrize(("plan", "batches"), [("Open", 0), ("Premium", 1)])
def test_a_batch_is_used_only_if_it_lives_long_enough(launch, tmp_path, out, cloud, plan, batches):
    cloud.plan, cloud.paused = plan, True
    size = ["--trajectories", 40, "--shots", 100_000]
    done = launch("run", dimer_file(tmp_path), *SETTINGS, *size, "--out", out, "--yes", "--no-wait")
    assert done.status == 0 and "only 500 QPU seconds left" in done.err
    assert [job.workload.executions for job in cloud.jobs.values()] == [10_000_000, 2_000_000]
    assert len(cloud.batches) == batches


def test_all_four_remedies_together(launch, tmp_path, out, cloud):
    remedies = ["--readout-correction", "--post-select", "--dynamical-decoupling", "--twirling"]
    size = ["--trajectories", 20, "--shots", 100]
    result = launch(
        "run", dimer_file(tmp_path), *SETTINGS, *size, *remedies, "--out", out, "--yes", "--json"
    ).json
    (job,) = cloud.jobs.values()
    deepest = job.workload.program.items[2]
    assert job.workload.program.shots == 100 and deepest.shape == (1, 20)
    assert deepest.samplex and "delay" in deepest.circuit.count_ops()
    assert job.size < json.loads((out / "run.json").read_text())["estimate"]["payload_bytes"]
    start = {key: curve[0] for key, curve in result["observables"]["P0"].items()}
    assert start["raw_mean"] < 1 - 5 * start["raw_stderr"]
    assert result["verdict"]["agrees"]


def test_estimate_names_the_instance_and_submits_nothing(launch, tmp_path, cloud):
    found = launch("estimate", dimer_file(tmp_path), *SETTINGS, *SIZE, "--json").json
    assert found["instance"] == {"crn": INSTANCE, "name": "test", "plan": "open"}
    assert found["executions"] == EXECUTIONS and not cloud.jobs


def test_python_users_can_pass_their_own_ibm_backend(launch, command, out, finished):
    code = f"""
import qnoise
from qiskit_ibm_runtime import QiskitRuntimeService

backend = QiskitRuntimeService().backend({DEVICE!r})
settings = dict(seed=5, step=0.15, encoding="one-hot", formula="strang", trajectories=40, shots=32)
settings.update(backend=backend, out={str(out)!r}, yes=True, wait=False)
assert qnoise.run({str(command[1])!r}, **settings) is None
"""
    assert launch(code=code).status == 0
    finished(launch("resume", out, "--json"))


def test_a_saved_account_is_used_and_its_token_reaches_no_log(launch, command, cloud, home):
    saved = {"channel": "ibm_quantum_platform", "token": TOKEN, "url": f"{cloud.url}/experimental"}
    path = home / ".qiskit" / "qiskit-ibm.json"
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"default-ibm-quantum-platform": saved}))
    cloud.fault("usage", [1], 504)
    cloud.fault("submit", [1], 400)
    code = f"""
import logging, sys
from qnoise.cli import main

logging.basicConfig(level=logging.DEBUG)
logging.getLogger("qiskit_ibm_runtime").setLevel(logging.DEBUG)
sys.exit(main({[*map(str, command), "--yes"]}))
"""
    try:
        done = launch(code=code, environment={"QISKIT_IBM_TOKEN": None, "QISKIT_IBM_INSTANCE": None})
    finally:
        path.unlink()
    assert done.status == 1 and "Retrying" in done.err and "trouble with ***" in done.err
    assert TOKEN not in done.err


def test_short_messages_say_what_to_do(launch, command, cloud):
    assert launch(*command, environment={"QISKIT_IBM_TOKEN": None}).failed(1, "QISKIT_IBM_TOKEN", "fake_fez")
    assert launch(*command, environment={"QISKIT_IBM_TOKEN": "wrong"}).failed(1, "valid API token")
    assert launch(*command, "--backend", "ibm_atlantis").failed(2, "ibm_atlantis", DEVICE)
    assert launch(*command[:-3], "--yes").failed(2, "--out")
    assert not cloud.jobs


@pytest.mark.parametrize("route", ["log_in", "instances"])
def test_a_login_that_stalls_or_is_down_does_not_blame_the_token(launch, command, cloud, route):
    # The client's own timeout is a minute, so it would outlast this stall and find the connection dropped.
    cloud.outages[route] = lambda: cloud.stalls.wait(5)
    stalled = launch(*command, silence=0.3)
    assert stalled.failed(1, "log in", "did not answer in time") and "token" not in stalled.err
    cloud.outages[route] = 503
    down = launch(*command)
    assert down.failed(1, "log in", "503") and "token" not in down.err


def test_a_renewal_of_the_access_token_that_stalls_does_not_hold_up_a_run(launch, command, cloud, finished):
    """The client then shows its API key instead."""
    cloud.fault("log_in", range(2, 4), lambda: cloud.stalls.wait(5))
    code = f"""
import sys, time, types
from ibm_cloud_sdk_core.token_managers import token_manager
from qnoise.cli import main

token_manager.time = types.SimpleNamespace(time=time.time, sleep=lambda _: sys.exit("slept"))
sys.exit(main({[*map(str, command), "--yes"]}))
"""
    finished(launch(code=code, silence=1))


def test_without_the_extra_only_ibm_devices_are_missing(launch, command):
    code = f"""
import sys

for name in list(sys.modules):
    if name.startswith(("qiskit_ibm_runtime", "qnoise.hardware", "qnoise.hardware.ibm")):
        del sys.modules[name]
sys.modules["qiskit_ibm_runtime"] = None
import qnoise
from qnoise.cli import main
from tests.hardware.models import line_device

del qnoise.hardware
result = qnoise.run({str(command[1])!r}, backend=line_device(), trajectories=16, readout_correction=True)
print(result.trajectories)
sys.exit(main({[*map(str, command)]}))
"""
    done = launch(code=code)
    assert done.out == "16\n" and done.failed(1, "`ibm` extra", "pip install")
