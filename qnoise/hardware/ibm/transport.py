"""Requests by the runtime client that always end, are never paid for twice, and fail in plain words."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from qnoise.errors import InputError, RunError
from qnoise.hardware.ibm.secrecy import Redactor

CONNECT_SECONDS = 5.0
SILENCE_SECONDS = 20.0
"""How long a reply may stall. Left to itself, the client waits for ever."""
SUBMISSION_SILENCE_SECONDS = 90.0
_LOGIN_REFUSED = (400, 401, 403)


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
        with redactor.applied(), _bounded_sessions(submissions), _bounded_login():
            yield
    except (RunError, InputError):
        raise
    # A garbled reply can make the client raise anything.
    except Exception as error:
        causes = list(_causes(error))
        status = next(filter(None, map(_status, causes)), None)
        reason = redactor.redact(_reason(causes, status))[:400].rstrip(". ")
        # No chaining: a traceback would show the text that was not redacted.
        raise ServiceError(f"Could not {action}: {reason}.", status, bool(submissions)) from None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """The client wraps the reply's error in its own, which may drop the status."""
    while error is not None:
        yield error
        error = error.__context__


def _status(error: BaseException) -> int | None:
    reply = getattr(error, "response", getattr(error, "http_response", None))
    return getattr(reply, "status_code", None)


def _reason(causes: list[BaseException], status: int | None) -> object:
    from qiskit_ibm_runtime.accounts import InvalidAccountError

    if any(isinstance(each, TimeoutError) for each in causes):
        return "the service did not answer in time"
    # The client blames the token for whatever goes wrong in a login.
    if isinstance(causes[0], InvalidAccountError) and causes[1:] and status not in _LOGIN_REFUSED:
        return f"the service replied with status {status}" if status else f"no usable reply ({causes[1]})"
    return getattr(causes[0], "message", causes[0])


@contextmanager
def _bounded_login() -> Iterator[None]:
    """Logins, and renewals of the access token, go through another library, which waits a minute."""
    from ibm_cloud_sdk_core import BaseService, JWTTokenManager

    send, request_token = BaseService.send, JWTTokenManager._request
    timeout = {"timeout": (CONNECT_SECONDS, SILENCE_SECONDS)}

    def bounded_token(manager: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return request_token(manager, *arguments, **options | timeout)
        except Exception:
            # Or the next request would sleep for a minute, in the belief that this one is still under way.
            manager.request_time = 0
            raise

    with (
        _replaced(JWTTokenManager, "_request", bounded_token),
        _replaced(BaseService, "send", lambda *arguments, **options: send(*arguments, **options | timeout)),
    ):
        yield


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

    with _replaced(RetrySession, "send", bounded):
        yield


@contextmanager
def _replaced(kind: type, method: str, replacement: Callable[..., Any]) -> Iterator[None]:
    original = getattr(kind, method)
    setattr(kind, method, replacement)
    try:
        yield
    finally:
        setattr(kind, method, original)
