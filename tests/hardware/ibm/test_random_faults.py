"""Seeded sequences of service faults, kills, cancels and resumes. QNOISE_FAULT_SEEDS asks for more."""

import json
import os
import random
import re

import pytest

from tests.hardware.cloud import DROP, SHORT
from tests.hardware.launcher import KILLED

ROUNDS = 7
ROUTES = ["submit", "submit", "search", "search", "poll", "results", "metrics", "cancel", "log_in", "usage"]
CLEAR_STOPS = ("`qnoise resume", "`qnoise cancel", "--yes", "Could not", "try again later")
WAITING = ("Queued", "Running")


def disturb(rng, cloud, launch):
    """Outages last for some commands, and what has happened to a job lasts for good."""
    route, coming = rng.choice(ROUTES), f"job{len(cloud.jobs) + rng.randint(1, 2)}"
    job = rng.choice(list(cloud.jobs.values())) if cloud.jobs else None
    match rng.randrange(9):
        case 0:
            cloud.outages[route] = rng.choice([429, 500, DROP])
        case 1 | 2:
            effect = rng.choice([launch.kill_latest, launch.kill_latest, 504, DROP])
            cloud.fault(route, [cloud.calls[route] + rng.randint(1, 2)], effect, after=rng.random() < 0.7)
        case 3 | 4:
            cloud.bad_results[rng.choice([coming, job.id if job else coming])] = rng.choice([404, "", SHORT])
        case 5:
            cloud.failures[coming] = ("the fridge warmed up", rng.choice([0.0, 1.0, 2.9]))
        case 6:
            cloud.unlisted.add(coming)
            cloud.fault("submit", [cloud.calls["submit"] + 1], DROP, after=True)
        case 7 if job and job.state in WAITING:
            job.state, job.seconds = rng.choice([("Cancelled", job.seconds), ("Running", 1.0)])
        case 7 if job:
            cloud.forgotten.add(job.id)
        case 8:
            cloud.zero_seconds, cloud.provisional = rng.random() < 0.5, rng.random() < 0.5


def paid_tags(cloud):
    return [job.request["tags"][-1] for job in cloud.jobs.values() if job.seconds or job.state in WAITING]


@pytest.mark.parametrize("seed", range(int(os.environ.get("QNOISE_FAULT_SEEDS", 6))))
def test_a_run_ends_with_the_same_result_or_a_clear_stop_within_its_cap(
    launch, command, cloud, out, undisturbed, seed
):
    rng = random.Random(seed)
    cap = rng.choice([6, 7.9, 9.5, 13, 20])

    def step(*words, **options):
        """Run a command, check what must hold after any, and say if it gave the result."""
        if not (out / "run.json").exists():
            words = (*command, "--yes", "--max-qpu-seconds", cap, *["--no-wait"] * cloud.paused)
        known, paid = set(cloud.jobs), paid_tags(cloud)
        done = launch(*words, **options)
        assert done.status in (0, KILLED) or any(done.failed(done.status, each) for each in CLEAR_STOPS)
        with cloud.lock:
            jobs = list(cloud.jobs.values())
            assert sum(job.request["cost"] if job.state in WAITING else job.seconds for job in jobs) <= cap
        for job in (job for job in jobs if job.id not in known):
            tag = job.request["tags"][-1]
            (planned,) = (e for e in json.loads((out / "run.json").read_text())["jobs"] if e["tag"] == tag)
            assert job.request["cost"] >= planned["seconds"]
            assert "--yes" in words or tag not in paid
        if words[0] == "cancel" and done.status == 0:
            assert all(job.state not in WAITING or job.id in cloud.unlisted for job in jobs)
        if done.status == 0 and "observables" in done.json:
            assert done.json["observables"] == undisturbed[0].json["observables"]
            return done, True
        return done, False

    for _ in range(ROUNDS):
        if rng.random() < 0.3:
            cloud.recover()
        for _ in range(rng.randint(1, 3)):
            disturb(rng, cloud, launch)
        cloud.paused = rng.random() < 0.6
        resume = ["resume", out, "--json", *["--no-wait"] * cloud.paused]
        others = [["cancel", out, "--json"], ["status", out, "--json"]]
        kill_at = (rng.choice(["jobs.json", ".npz", "result.json"]), rng.randint(1, 3))
        words = rng.choice([resume, [*resume, "--yes"], [*resume, "--yes"], *others])
        step(*words, kill_at=kill_at if rng.random() < 0.2 else None)

    # Once the service is back, following the advice must lead to the result.
    cloud.recover()
    cloud.paused = False
    for _ in range(2 * (len(cloud.bad_results) + len(cloud.failures)) + 3):
        done, ended = step("resume", out, "--json", "--yes", "--max-qpu-seconds", cap)
        if ended:
            break
        if advised := re.search(r"--max-qpu-seconds (\d+) or more", done.err):
            cap = int(advised[1])
    assert ended, done
    assert not set(WAITING) & set(cloud.states())
