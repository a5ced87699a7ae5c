"""A small IBM Quantum on loopback, with a queue, the service's limits, and faults on request."""

import json
import re
import threading
import time
from collections import Counter
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import jwt
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from tests.hardware.guard import INSTANCE, TOKEN
from tests.hardware.launcher import PACE_SECONDS
from tests.hardware.processor import Workload

DEVICE = "ibm_manila"
UNITS_PER_SECOND = 1 / 60
MOST_BYTES = 50_000_000
ROUTES = {
    "POST /identity/token": "log_in",
    "POST /v3/resources/search": "instances",
    "GET /catalog/plan": "catalog",
    "GET /backends": "backends",
    "GET /backends/ibm_manila/(configuration|properties|status)": "backend",
    "GET /instances/usage": "usage",
    "POST /sessions": "open_batch",
    "PATCH /sessions/(.+)": "close_batch",
    "POST /jobs": "submit",
    "GET /jobs": "search",
    "GET /jobs/([^/]+)": "poll",
    "GET /jobs/(.+)/results": "results",
    "GET /jobs/(.+)/metrics": "metrics",
    "POST /jobs/(.+)/cancel": "cancel",
}
DROP = "drop"
SHORT = "without its last circuit"


class Refusal(Exception):
    """With an HTTP status and a reason."""


@dataclass
class Job:
    id: str
    request: dict
    size: int
    arrived: float
    workload: Workload
    state: str = "Queued"
    reason: str | None = None
    seconds: float = 0.0
    polls: int = 0

    def describe(self):
        return {
            "id": self.id,
            "backend": DEVICE,
            "program": {"id": self.request["program_id"]},
            "state": {"status": self.state, "reason": self.reason},
            "tags": self.request["tags"],
        }


class Cloud:
    def __init__(self):
        self.jobs, self.batches, self.calls = {}, {}, Counter()
        self.plan, self.paused, self.faulty, self.unlisted = "Open", False, set(), set()
        self.executions_per_job = 10_000_000
        self.failures = {}
        """The reason and the seconds charged, for the ids of jobs that are to fail."""
        self.rate_limited = 0
        self.lag = 0.0
        """For how many seconds the search leaves a new job out."""
        self.miscount = 0
        self.time_fields, self.provisional = True, False
        self.zero_seconds = False
        """Whether charges have the field for seconds, but no longer fill it in."""
        self.short_measure = False
        self.device_listed = self.calibrated = True
        self.bad_results = {}
        """What the result of a job is for good: an HTTP status, a text, or SHORT."""
        self.forgotten = set()
        """The jobs of which the service keeps no record. They were paid for all the same."""
        self.outages = {}
        """For a route, the effect that every call has until the test ends the outage."""
        self.stalls = threading.Event()
        """Its `wait`, as the effect of a fault, keeps a connection open and silent."""
        self._faults = {}
        self.lock = threading.Lock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.cloud = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.stalls.set()
        self._server.shutdown()
        self._server.server_close()

    def fault(self, route, calls, effect, *, after=False):
        """On these calls of a route, counted from 1, reply with a status or a text, DROP, or call a function
        and drop. With `after`, the request takes effect first."""
        self._faults.update({(route, call): (effect, after) for call in calls})

    def recover(self):
        self.outages, self._faults, self.unlisted = {}, {}, set()

    @property
    def paid(self):
        return sum(job.seconds for job in self.jobs.values())

    def states(self):
        return [job.state for job in self.jobs.values()]

    def answer(self, route, arguments, body, query):
        with self.lock:
            self.calls[route] += 1
            usual = (self.outages.get(route), route not in self.outages)
            effect, after = self._faults.get((route, self.calls[route]), usual)
            reply = getattr(self, f"_{route}")(*arguments, body=body, query=query) if after else None
        if isinstance(effect, int):
            # As a careless gateway might, quote the credentials back.
            raise Refusal(effect, f"trouble with {TOKEN}")
        if callable(effect):
            effect()
            return DROP
        return reply if effect is None else effect

    def _log_in(self, body, **_):
        if parse_qs(body.decode())["apikey"] != [TOKEN]:
            raise Refusal(400, "Provided API key could not be found")
        now = int(time.time())
        return {"access_token": jwt.encode({"iat": now, "exp": now + 3600}, "k" * 32)}

    def _instances(self, **_):
        item = {"crn": INSTANCE, "name": "test", "tags": [], "service_plan_unique_id": "plan"}
        return {"items": [item | {"doc": {"extensions": {"any": 1}}}]}

    def _catalog(self, **_):
        return {"overview_ui": {"en": {"display_name": self.plan}}, "metadata": {"pricing": {"type": "free"}}}

    def _backends(self, **_):
        return {"devices": [{"name": DEVICE}] * self.device_listed}

    def _backend(self, part, **_):
        if not self.device_listed or (part == "properties" and not self.calibrated):
            raise Refusal(404, "not found")
        if part == "status":
            return {"state": True, "status": "active", "length_queue": 0}
        name = FakeManilaV2.conf_filename if part == "configuration" else FakeManilaV2.props_filename
        data = json.loads(Path(FakeManilaV2.dirname, name).read_text()) | {"backend_name": DEVICE}
        if part == "configuration":
            # The client cannot take a faulty qubit out of reset unless its qubits are listed.
            data["gates"][-1]["coupling_map"] = [[qubit] for qubit in range(5)]
        if self.short_measure:
            _add_short_measure(data)
        for qubit in self.faulty if part == "properties" else ():
            data["qubits"][qubit].append(
                data["qubits"][qubit][0] | {"name": "operational", "unit": "", "value": 0}
            )
        return data

    def _usage(self, **_):
        times = {"usage_limit_seconds": 600, "usage_consumed_seconds": 100} if self.time_fields else {}
        return times | {"usage_limit_ru": 10, "usage_consumed_ru": 100 * UNITS_PER_SECOND}

    def _open_batch(self, body, **_):
        name = f"batch{len(self.batches)}"
        self.batches[name] = json.loads(body) | {"accepting_jobs": True}
        return {"id": name}

    def _close_batch(self, name, body, **_):
        self.batches[name].update(json.loads(body))
        return {}

    def _submit(self, body, **_):
        request, now = json.loads(body), time.time()
        if sum(job.arrived > now - 0.9 * PACE_SECONDS for job in self.jobs.values()) >= 5:
            self.rate_limited += 1
            raise Refusal(429, "too many submissions")
        if len(body) > MOST_BYTES:
            raise Refusal(413, "payload too large")
        if len(request["tags"]) > 8 or max(map(len, request["tags"])) > 86:
            raise Refusal(400, "bad tags")
        if "session_id" in request and not self.batches[request["session_id"]]["accepting_jobs"]:
            raise Refusal(409, "the batch is closed")
        job = Job(f"job{len(self.jobs) + 1}", request, len(body), now, Workload(request["params"]))
        self.jobs[job.id] = job
        return {"id": job.id, "backend": DEVICE}

    def _search(self, query, **_):
        tagged = [job for job in self.jobs.values() if set(query["tags"]) <= set(job.request["tags"])]
        tagged = [job for job in tagged if job.arrived <= time.time() - self.lag]
        listed = [job.describe() for job in reversed(tagged) if job.id not in self.unlisted | self.forgotten]
        first = int(query.get("offset", [0])[0])
        return {"jobs": listed[first : first + int(query["limit"][0])], "count": len(listed) + self.miscount}

    def _job(self, name):
        if name not in self.jobs or name in self.forgotten:
            raise Refusal(404, "no such job")
        return self.jobs[name]

    def _poll(self, name, **_):
        job = self._job(name)
        job.polls += 1
        if job.state in ("Queued", "Running") and job.polls > 1 and not self.paused:
            self.execute(job)
        return job.describe()

    def execute(self, job):
        violation = job.workload.violation(
            self._backend("configuration"), self.faulty, self.executions_per_job
        )
        seconds = 2 + 250e-6 * job.workload.executions
        limit = job.request.get("cost", 3 * 3600)
        usual = (
            (violation, 0.0) if violation else ("ran too long", limit) if seconds > limit else (None, seconds)
        )
        job.reason, job.seconds = self.failures.get(job.id, usual)
        job.state = "Failed" if job.reason else "Completed"

    def _results(self, name, **_):
        job, bad = self._job(name), self.bad_results.get(name)
        if isinstance(bad, int):
            raise Refusal(bad, "no result")
        if job.state != "Completed":
            return job.reason or ""
        return job.workload.result(short=bad == SHORT) if bad in (None, SHORT) else bad

    def _metrics(self, name, **_):
        seconds = self._job(name).seconds / (4 if self.provisional else 1)
        usage = {"status": "pending" if self.provisional else "complete", "value": seconds * UNITS_PER_SECOND}
        if self.time_fields:
            usage["qpu_charge_time_seconds"] = 0 if self.zero_seconds else seconds
        return {"usage": usage}

    def _cancel(self, name, **_):
        if self._job(name).state not in ("Queued", "Running"):
            raise Refusal(409, "the job has ended")
        self.jobs[name].state = "Cancelled"
        return {}


def _add_short_measure(data):
    if "basis_gates" in data:
        signature = {"name": "measure_2", "num_qubits": 1, "num_clbits": 1, "parameters": []}
        data["instruction_signatures"] = [signature]
        data["gates"].append(data["gates"][-1] | {"name": "measure_2"})
    else:
        resets = [gate for gate in data["gates"] if gate["gate"] == "reset"]
        data["gates"] += [gate | {"gate": "measure_2"} for gate in resets]


class _Handler(BaseHTTPRequestHandler):
    def respond(self):
        url = urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = f"{self.command} {url.path.removeprefix('/experimental')}"
        status, reply = 404, {"errors": [{"message": f"no route for {request}"}]}
        for pattern, route in ROUTES.items():
            if match := re.fullmatch(pattern, request):
                try:
                    status, reply = (
                        200,
                        self.server.cloud.answer(route, match.groups(), body, parse_qs(url.query)),
                    )
                except Refusal as refusal:
                    status, reply = refusal.args[0], {"errors": [{"message": refusal.args[1]}]}
        if reply == DROP:
            return
        content = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PATCH = respond

    def log_message(self, *_):
        pass
