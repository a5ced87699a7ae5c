"""Requests by the runtime client that always end, are never paid for twice, and fail in plain words."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qnoise.errors import InputError, RunError
from qnoise.hardware.ibm.secrecy import Redactor

CONNECT_SECONDS = 5.0
SILENCE_SECONDS = 20.0
"""How long a reply may stall. Left to itself, the client waits for ever."""
SUBMISSION_SILENCE_SECONDS = 90.0


class ServiceError(RunError):
    """A request failed. `status` is the HTTP status, if a reply came."""

    def __init__(self, message: str, status: int | None = None, submitted: bool = False) -> None:
        super().__init__(message)
        self.status = status
        # Only a refusal makes it certain that no job is about to appear.
        self.may_have_made_job = submitted and not (status and 400 <= status < 500 and status != 408)


@contextmanager
def requesting(action: str, redactor: Redactor) -> Iterator[None]:
    submissions: list[str] = []
    try:
        with redactor.applied(), _bounded_sessions(submissions):
            yield
    except (RunError, InputError):
        raise
    # A garbled reply can make the client raise anything.
    except Exception as error:
        reason = redactor.redact(getattr(error, "message", error))[:400].rstrip(". ")
        # No chaining: a traceback would show the text that was not redacted.
        raise ServiceError(f"Could not {action}: {reason}.", _status(error), bool(submissions)) from None


def _status(error: BaseException | None) -> int | None:
    """The client wraps the reply's error in its own, which may drop the status."""
    while error is not None:
        if (response := getattr(error, "response", None)) is not None:
            return response.status_code
        error = error.__context__
    return None


@contextmanager
def _bounded_sessions(submissions: list[str]) -> Iterator[None]:
    """The client has no such options and opens sessions as it goes, so their class is changed meanwhile."""
    from qiskit_ibm_runtime.api.session import RetrySession

    send = RetrySession.send

    def bounded(session: Any, request: Any, **options: Any) -> Any:
        submits = request.method == "POST" and request.path_url.endswith("/jobs")
        if submits:
            submissions.append(request.url)
        # The first timeout also covers the upload, for which the client allows a submission longer.
        upload = options.get("timeout") if submits else None
        options["timeout"] = (
            upload or CONNECT_SECONDS,
            SUBMISSION_SILENCE_SECONDS if submits else SILENCE_SECONDS,
        )
        adapter = session.get_adapter(request.url)
        retries = adapter.max_retries
        # A submission that got a 5xx may have made a job, and repeating it would make a twin.
        adapter.max_retries = retries.new(status=0, raise_on_status=False) if submits else retries.new(read=1)
        try:
            return send(session, request, **options)
        finally:
            adapter.max_retries = retries

    RetrySession.send = bounded
    try:
        yield
    finally:
        RetrySession.send = send
