"""IBM's job service, reduced to what a run needs."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from qnoise.arrays import Bits
from qnoise.errors import InputError, RunError
from qnoise.hardware.ibm import require_runtime
from qnoise.hardware.ibm.secrecy import Redactor
from qnoise.hardware.ibm.transport import ServiceError, requesting

if TYPE_CHECKING:
    from qiskit_ibm_runtime import Batch, IBMBackend, QiskitRuntimeService

OPEN_BATCH_SECONDS = 600
PAID_BATCH_SECONDS = 8 * 3600
_GONE = (404, 410)
_NO_RECORD = "the service no longer has it"
_NO_RECORD_OF_END = "the service does not find it, and it was not seen to end"
_PAID_PLANS = ("pay-as-you-go", "flex", "premium", "on-prem")
_STATES = {"running": "running", "completed": "done", "failed": "failed", "cancelled": "cancelled"}
_RAN_TOO_LONG = 1305
_PAGE = 20


class UnusableResult(Exception):
    """The service answered, but not with shots. The message says what came instead."""


class Submission(NamedTuple):
    """One job as the service knows it."""

    id: str
    state: str = "queued"
    """queued, running, done, failed or cancelled; or lost, when it or its result cannot be had."""
    reason: str | None = None
    seconds: float | None = None
    """The QPU time charged, once the service reports it."""
    units: float | None = None
    """The same in resource units, which have no fixed length in seconds."""
    final: bool = False
    """Whether the charge can no longer change."""
    share: float | None = None
    """The QPU seconds after which the service stops the job."""

    @property
    def pending(self) -> bool:
        return self.state in ("queued", "running")

    @property
    def may_run(self) -> bool:
        """A service that does not find a job may only be out of order."""
        return self.pending or self.reason == _NO_RECORD_OF_END

    @property
    def known_seconds(self) -> float | None:
        """Zero seconds beside resource units mean that the service no longer fills in the time."""
        return None if self.units and not self.seconds else self.seconds

    @property
    def free(self) -> bool:
        return self.final and not (self.seconds or self.units)


def log_in(instance: str | None) -> "QiskitRuntimeService":
    """Through the user's saved account or environment."""
    require_runtime("A run on IBM Quantum")
    from qiskit_ibm_runtime import QiskitRuntimeService
    from qiskit_ibm_runtime.accounts import AccountNotFoundError

    with requesting("log in to IBM Quantum", Redactor()):
        try:
            return QiskitRuntimeService(instance=instance)
        except AccountNotFoundError:
            raise RunError(
                "No IBM Quantum account was found. Set QISKIT_IBM_TOKEN and QISKIT_IBM_INSTANCE, or save one "
                "with QiskitRuntimeService.save_account. To rehearse without one, use --backend fake_fez."
            ) from None


def connect(name: str, instance: str | None = None) -> "IBMBackend":
    """The named device."""
    from qiskit.providers.exceptions import QiskitBackendNotFoundError

    runtime = log_in(instance)
    with requesting(f"find {name}", Redactor()):
        with suppress(QiskitBackendNotFoundError):
            return runtime.backend(name)
        names = [backend.name for backend in runtime.backends()]
    # Only a run that is being resumed names its instance, and its device did exist.
    if not names or name in names or instance:
        raise ServiceError(f"IBM Quantum did not list {name}. Check the instance, or try again later.")
    raise InputError(
        f"--backend is {name!r}, but your account has no such device. It has {', '.join(names)}."
    )


class Service:
    """The jobs of one instance. Only submitting needs a device."""

    def __init__(self, runtime: "QiskitRuntimeService", crn: str) -> None:
        self._runtime = runtime
        self._redactor = Redactor(runtime.active_account()["token"])
        with requesting("read the instance", self._redactor):
            # The service's own methods rebuild each job's device, and page for ever on a wrong count.
            self._client = runtime._get_api_client(crn)
            listed: dict = next((each for each in runtime.instances() if each["crn"] == crn), {})
        self.instance = {"crn": crn, "name": listed.get("name"), "plan": listed.get("plan", "unknown")}

    @classmethod
    def of_instance(cls, crn: str) -> "Service":
        return cls(log_in(crn), crn)

    @classmethod
    def of_backend(cls, backend: "IBMBackend") -> "Service":
        # Only the backend knows for sure which of several instances its jobs are charged to.
        return cls(backend.service, backend._instance)

    def read_calibration(self, backend: "IBMBackend") -> None:
        """The backend would fetch it on first use, which must not be unguarded."""
        with requesting(f"read the calibration of {backend.name}", self._redactor):
            _ = backend.target

    @property
    def batch_seconds(self) -> float:
        """How long a batch lives. An unfamiliar plan is taken for the strictest."""
        return PAID_BATCH_SECONDS if self.instance["plan"].startswith(_PAID_PLANS) else OPEN_BATCH_SECONDS

    def remaining(self) -> dict[str, float | None]:
        """What the instance has left, if it has a limit, under the keys of an estimate."""
        with requesting("read the instance's usage", self._redactor):
            usage = self._client.cloud_usage()

            def left(unit: str) -> float | None:
                limit = usage.get(f"usage_limit_{unit}") or usage.get(f"usage_allocation_{unit}")
                return max(limit - usage.get(f"usage_consumed_{unit}", 0), 0) if limit else None

            return {"remaining_qpu_seconds": left("seconds"), "remaining_resource_units": left("ru")}

    @contextmanager
    def batch(self, backend: "IBMBackend") -> Iterator["Batch | None"]:
        """A batch, or None if the service will not open one: jobs do run without it."""
        from qiskit_ibm_runtime import Batch

        batch = None
        with suppress(ServiceError), requesting("open a batch", self._redactor):
            batch = Batch(backend)
        try:
            yield batch
        finally:
            # Closing lets queued jobs run. A batch that stays open expires by itself.
            if batch is not None:
                with suppress(ServiceError), requesting("close the batch", self._redactor):
                    batch.close()

    def submit(
        self, mode: "Batch | IBMBackend", pubs: Sequence[Any], shots: int, options: dict[str, Any]
    ) -> str:
        """Send one job and return its id. After an error the job may exist all the same."""
        from qiskit_ibm_runtime.executor_sampler import Sampler

        with requesting("submit a job", self._redactor):
            return Sampler(mode=mode, options=options).run(pubs, shots=shots).job_id()

    def search(self, tag: str) -> list[str]:
        """The ids of the jobs with this tag, oldest first. The newest may not be listed yet."""
        ids: dict[str, None] = {}
        with requesting("look up jobs", self._redactor):
            while True:
                page = self._client.jobs_get(limit=_PAGE, skip=len(ids), job_tags=[tag])["jobs"]
                before = len(ids)
                ids |= dict.fromkeys(each["id"] for each in page)
                if len(ids) < before + _PAGE:
                    return list(ids)[::-1]

    def updated(self, known: Submission) -> Submission:
        """The job as it is now. Nothing that was known of its charge is forgotten."""
        if known.final:
            return known
        try:
            with requesting(f"look up job {known.id}", self._redactor):
                record = self._client.job_get(known.id)
                status, reason = record["state"]["status"].lower(), record["state"].get("reason")
                code = record["state"].get("reason_code") or record["state"].get("reasonCode")
        except ServiceError as error:
            if error.status not in _GONE:
                raise
            return known._replace(state="lost", reason=_NO_RECORD_OF_END if known.may_run else _NO_RECORD)
        state = _STATES.get(status, "failed" if status.startswith("cancelled") else "queued")
        if (known.state, state) == ("lost", "done") and known.reason not in (_NO_RECORD, _NO_RECORD_OF_END):
            # The service goes on calling a job complete whose result is of no use.
            state, reason = known.state, known.reason
        found = known._replace(
            state="failed" if code == _RAN_TOO_LONG else state,
            reason=" ".join(self._redactor.redact(reason).split())[:400] if reason else None,
            share=known.share or _amount(record.get("cost")),
        )
        return found if found.pending or found.final else self._charged(found)

    def _charged(self, ended: Submission) -> Submission:
        with suppress(ServiceError), requesting("read a job's usage", self._redactor):
            usage = self._client.job_metadata(ended.id)["usage"]
            now = _amount(usage.get("qpu_charge_time_seconds")), _amount(usage.get("value"))
            seconds, units = (
                max((each for each in pair if each is not None), default=None)
                for pair in zip((ended.seconds, ended.units), now, strict=True)
            )
            if usage.get("status", "pending") != "pending" and now != (None, None):
                # If only resource units come now, the seconds that were seen still count against the cap.
                share = ended.share and max(ended.share, seconds or 0)
                return ended._replace(seconds=now[0], units=now[1], final=True, share=share)
            return ended._replace(seconds=seconds, units=units)
        return ended

    def fetch(self, job_id: str) -> list[Bits]:
        """The shots of a finished job, one array for each circuit."""
        from qiskit_ibm_runtime.decoders.defaults import DEFAULT_DECODERS

        try:
            with requesting(f"fetch the result of job {job_id}", self._redactor):
                result = self._client.job_results(job_id)
        except ServiceError as error:
            if error.status not in _GONE:
                raise
            raise UnusableResult("the service does not have its result") from None
        if not result:
            raise UnusableResult("its result is empty")
        try:
            with requesting("decode it", self._redactor):
                for decoder in DEFAULT_DECODERS["executor"]:
                    result = decoder.decode(result) if decoder.is_applicable(result) else result
                return [pub.data["c"].to_bool_array(order="little") for pub in result]
        except ServiceError as error:
            raise UnusableResult(f"its result is damaged. {' '.join(str(error).split())[:120]}") from None

    def cancel(self, job_id: str) -> bool:
        """Whether the service agreed. It does not for a job that has ended, or that it does not find."""
        try:
            with requesting(f"cancel job {job_id}", self._redactor):
                self._client.job_cancel(job_id)
        except ServiceError as error:
            if error.status not in (409, *_GONE):
                raise
            return False
        return True


def _amount(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and 0 <= value < math.inf else None
