"""IBM's job service, reduced to what a run needs and to errors that users can read."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from qnoise.errors import InputError, RunError
from qnoise.hardware.ibm import require_runtime
from qnoise.hardware.ibm.secrecy import Redactor

if TYPE_CHECKING:
    from qiskit.primitives import BitArray
    from qiskit_ibm_runtime import Batch, IBMBackend, RuntimeJobV2

OPEN_BATCH_SECONDS = 600
PAID_BATCH_SECONDS = 8 * 3600
_PAID_PLANS = ("pay-as-you-go", "flex", "premium", "on-prem")
_STATES = {"RUNNING": "running", "DONE": "done", "ERROR": "failed", "CANCELLED": "cancelled"}


class ServiceError(RunError):
    """A request failed. `status` is the HTTP status, if a reply came."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Submission(NamedTuple):
    """One job as the service knows it."""

    id: str
    state: str = "queued"
    """queued, running, done, failed or cancelled; or lost, when it or its result cannot be had."""
    reason: str | None = None
    seconds: float | None = None
    """The QPU time charged, once the service reports it."""

    @property
    def pending(self) -> bool:
        return self.state in ("queued", "running")


@contextmanager
def _requesting(action: str, redactor: Redactor) -> Iterator[None]:
    try:
        with redactor.applied():
            yield
    except RunError:
        raise
    # A garbled reply can make the client raise anything.
    except Exception as error:
        # The client wraps the reply's error in one of its own, which drops the status.
        status = getattr(error, "status_code", None) or getattr(error.__context__, "status_code", None)
        reason = redactor.redact(getattr(error, "message", error))[:400].rstrip(". ")
        # No chaining: a traceback would show the text that was not redacted.
        raise ServiceError(f"Could not {action}: {reason}.", status) from None


def connect(name: str, instance: str | None = None) -> "IBMBackend":
    """The named device, through the user's saved account or environment."""
    require_runtime(f"--backend {name}")
    from qiskit.providers.exceptions import QiskitBackendNotFoundError
    from qiskit_ibm_runtime import QiskitRuntimeService
    from qiskit_ibm_runtime.accounts import AccountNotFoundError

    with _requesting("log in to IBM Quantum", Redactor()):
        try:
            service = QiskitRuntimeService(instance=instance)
        except AccountNotFoundError:
            raise RunError(
                "No IBM Quantum account was found. Set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE, or save one "
                "with QiskitRuntimeService.save_account. To rehearse without one, use --backend fake_fez."
            ) from None
        with suppress(QiskitBackendNotFoundError):
            return service.backend(name)
        names = [backend.name for backend in service.backends()]
    if not names or name in names:
        raise ServiceError(f"IBM Quantum did not list {name}. Check the instance, or try again later.")
    raise InputError(
        f"--backend is {name!r}, but your account has no such device. It has {', '.join(names)}."
    )


class Service:
    """The jobs of one device under one instance."""

    def __init__(self, backend: "IBMBackend") -> None:
        self._backend = backend
        self._runtime = backend.service
        self._redactor = Redactor(self._runtime.active_account()["token"])
        self._jobs: dict[str, RuntimeJobV2] = {}
        with _requesting(f"read the calibration of {backend.name}", self._redactor):
            _ = backend.target  # Fetched on first use, which must not be unguarded.
            # Only the backend knows for sure which of several instances its jobs are charged to.
            crn = backend._instance
            listed: dict = next((each for each in self._runtime.instances() if each["crn"] == crn), {})
        self.instance = {"crn": crn, "name": listed.get("name"), "plan": listed.get("plan", "unknown")}

    @property
    def batch_seconds(self) -> float:
        """How long a batch lives. An unfamiliar plan is taken for the strictest."""
        return PAID_BATCH_SECONDS if self.instance["plan"].startswith(_PAID_PLANS) else OPEN_BATCH_SECONDS

    def remaining_seconds(self) -> float | None:
        """The QPU time that the instance has left, if it has a limit."""
        with _requesting("read the instance's usage", self._redactor):
            # Usage is reported for the instance that was last asked about.
            self._runtime.backends(self._backend.name, instance=self.instance["crn"])
            return self._runtime.usage().get("usage_remaining_seconds")

    @contextmanager
    def batch(self) -> Iterator["Batch | None"]:
        """A batch, or None if the service will not open one: jobs do run without it."""
        from qiskit_ibm_runtime import Batch

        batch = None
        with suppress(ServiceError), _requesting("open a batch", self._redactor):
            batch = Batch(self._backend)
        try:
            yield batch
        finally:
            # Closing lets queued jobs run. A batch that stays open expires by itself.
            if batch is not None:
                with suppress(ServiceError), _requesting("close the batch", self._redactor):
                    batch.close()

    def submit(self, pubs: Sequence[Any], shots: int, options: dict[str, Any], batch: "Batch | None") -> str:
        """Send one job and return its id. After an error the job may exist all the same."""
        from qiskit_ibm_runtime.executor_sampler import Sampler

        with _requesting("submit a job", self._redactor):
            return Sampler(mode=batch or self._backend, options=options).run(pubs, shots=shots).job_id()

    def find(self, tag: str, known: Iterable[str]) -> list[Submission]:
        """Every job with this tag, oldest first, and the known ones even if the search lags behind."""
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        with _requesting("look up jobs", self._redactor):
            tagged = self._runtime.jobs(limit=None, job_tags=[tag], instance=self.instance["crn"])
            jobs = {job.job_id(): job for job in reversed(tagged)}
            lost = []
            for job_id in [each for each in known if each not in jobs]:
                try:
                    jobs[job_id] = self._runtime.job(job_id)
                except RuntimeJobNotFound:
                    lost.append(Submission(job_id, "lost", "the service no longer has it"))
            self._jobs.update(jobs)
            return lost + [self._describe(job) for job in jobs.values()]

    def _describe(self, job: "RuntimeJobV2") -> Submission:
        from qiskit_ibm_runtime.exceptions import IBMRuntimeError

        status = job.status()
        state = _STATES.get(status, "failed" if status.startswith("CANCELLED") else "queued")
        found = Submission(job.job_id(), state)
        if state == "failed":
            reason = (job.error_message() or status).split("\n", 1)[-1]
            found = found._replace(reason=" ".join(self._redactor.redact(reason).split())[:400])
        if not found.pending:
            with suppress(IBMRuntimeError):
                found = found._replace(seconds=job.usage(partial=True))
        return found

    def fetch(self, job_id: str) -> "list[BitArray] | None":
        """The shots of a finished job that `find` has returned, one array for each circuit."""
        with _requesting(f"fetch the result of job {job_id}", self._redactor):
            result = self._jobs[job_id].result()
        return None if result is None else [pub.join_data() for pub in result]

    def cancel(self, job_id: str) -> bool:
        """False if the job had already ended."""
        from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

        with _requesting(f"cancel job {job_id}", self._redactor), suppress(RuntimeInvalidStateError):
            self._jobs[job_id].cancel()
            return True
        return False
