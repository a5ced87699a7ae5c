"""Starting, resuming, inspecting and cancelling a run on a device."""

import math
import shlex
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from qiskit.providers import BackendV2

from qnoise.arrays import Bits
from qnoise.compiler.optimization.selection import RoutedCost
from qnoise.errors import InputError, RunError
from qnoise.hardware.device.device import BackendRunner, Device
from qnoise.hardware.device.templates import check_angles, check_gates
from qnoise.hardware.device.transpiling import routed_cost
from qnoise.hardware.estimates import Confirm
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.ibm.service import Service, Submission
from qnoise.hardware.jobs.dispatch import Dispatcher, leading
from qnoise.hardware.jobs.journal import Job, Journal
from qnoise.hardware.mitigation.analysis import Analysis
from qnoise.hardware.planning.planner import Planner
from qnoise.hardware.rehearsal.runner import Rehearsal, check_size
from qnoise.model import Model
from qnoise.noise.streams import SHOTS, Stream
from qnoise.results import files
from qnoise.results.result import Result, write_result
from qnoise.settings import RULES, Settings

Progress = Callable[[int, int], None]

_DECLINED = "Nothing was submitted. To accept the cost, answer y, or give --yes (in Python, yes=True)."


def device_cost(backend: str | BackendV2) -> RoutedCost:
    return routed_cost(Device.open(backend).backend)


def run_on_device(
    model: Model,
    settings: Settings,
    backend: str | BackendV2,
    out: Path | None,
    *,
    overwrite: bool = False,
    wait: bool = True,
    confirm: Confirm,
    progress: Progress,
) -> Result | None:
    """The result, or None if `wait` is off. Nothing is written or sent before `confirm` agrees."""
    if out:
        files.check_folder(out, overwrite)
    device = Device.open(backend)
    if not out and (device.service or not wait):
        raise InputError(f"A run on {device.backend.name} needs --out DIR, so that it can be resumed.")
    planner = Planner(model, settings, device)
    cost = planner.estimate
    if cost["qpu_seconds"] > (settings.max_qpu_seconds or math.inf):
        raise InputError(
            f"--max-qpu-seconds is {settings.max_qpu_seconds:g}, but this run needs "
            f"{cost['qpu_seconds']:,.1f} s. Raise it, or let --qpu-budget choose trajectories and shots."
        )
    circuits = [template.circuit for template in planner.templates]
    if device.is_rehearsal:
        for circuit in circuits:
            check_size(circuit)
    angles = planner.angles()
    if not confirm(cost | {"needs_consent": bool(device.service)}):
        raise RunError(_DECLINED)
    with ExitStack() as stack:
        folder = out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(files.claim_folder(folder, overwrite))
        journal = Journal.begin(folder, planner.plan(), circuits, angles)
        del angles
        if device.service:
            with _resumable(journal):
                Dispatcher(journal, device.service).submit_missing(_suppression(journal))
        if not wait:
            return None
        _complete(journal, device, progress)
        return _conclude(journal, save=bool(out))


def resume(
    folder: Path,
    *,
    backend: str | BackendV2 | None = None,
    max_qpu_seconds: float | None = None,
    wait: bool = True,
    confirm: Confirm,
    progress: Progress,
) -> Result | None:
    """Collect what has finished, submit what is missing, and wait for the rest if asked to."""
    if max_qpu_seconds is not None:
        RULES["max_qpu_seconds"].checked("max_qpu_seconds", max_qpu_seconds)
    with files.lock_folder(folder):
        journal = Journal(folder)
        if journal.unfinished:
            device = _reopen(journal, backend)
            if max_qpu_seconds is not None:
                journal.ledger.max_qpu_seconds = max_qpu_seconds
                journal.save()
            if device.service:
                _resubmit(journal, device, device.service, confirm)
            if journal.unfinished and not wait:
                return None
            if not device.service:
                journal.cancelled = False
            _complete(journal, device, progress)
        return _conclude(journal, save=True)


def status(folder: Path, *, offline: bool = False) -> dict[str, Any]:
    """The state of each job. It writes nothing, so it works beside a run that is waiting."""
    journal = Journal(folder)
    known = {job.tag: journal.entry(job).submissions for job in journal.plan.jobs}
    if journal.unfinished and journal.plan.instance and not offline:
        dispatcher = _dispatcher(journal)
        known |= {job.tag: dispatcher.look_up(job) for job in journal.unfinished}
    return _report(journal, known)


def cancel(folder: Path) -> dict[str, Any]:
    """Cancel the jobs that have not ended. A process that is still submitting sees the mark, and stops."""
    journal = Journal(folder)
    known = {job.tag: journal.entry(job).submissions for job in journal.plan.jobs}
    if journal.unfinished:
        journal.cancelled = True
        if journal.plan.instance:
            dispatcher = _dispatcher(journal)
            known |= {job.tag: dispatcher.prune(job) for job in journal.unfinished}
    return _report(journal, known)


def _report(journal: Journal, known: dict[str, list[Submission]]) -> dict[str, Any]:
    unfinished = journal.unfinished

    def describe(job: Job) -> dict[str, Any]:
        submissions = known[job.tag]
        found = leading(submissions) or (submissions[-1] if submissions else None)
        state = "collected" if job not in unfinished else found.state if found else "not submitted"
        return {"tag": job.tag, "state": state, "id": found and found.id, "reason": found and found.reason}

    return {
        "kind": "device",
        "backend": journal.plan.device,
        "finished": not unfinished and (journal.folder / "result.json").exists(),
        "cancelled": journal.cancelled and bool(unfinished),
        "jobs": [describe(job) for job in journal.plan.jobs],
    }


def _reopen(journal: Journal, backend: str | BackendV2 | None) -> Device:
    plan = journal.plan
    if backend is None and not (plan.instance or plan.device.startswith("fake_")):
        raise InputError(
            f"This run is on the object {plan.device}. In Python, give it to qnoise.resume as backend."
        )
    instance = plan.instance["crn"] if plan.instance else None
    device = Device.open(plan.device if backend is None else backend, instance)
    if device.backend.name != plan.device:
        raise InputError(
            f"backend is {device.backend.name}, but this run is on {plan.device}. Give that one."
        )
    if (device.service and device.service.instance["crn"]) != instance:
        raise InputError(f"backend belongs to another instance than this run's, {instance}. Leave it out.")
    return device


def _dispatcher(journal: Journal) -> Dispatcher:
    service = _reopen(journal, None).service
    assert service
    return Dispatcher(journal, service)


def _resubmit(journal: Journal, device: Device, service: Service, confirm: Confirm) -> None:
    dispatcher = Dispatcher(journal, service)
    with _resumable(journal):
        for job in journal.unfinished:
            dispatcher.refresh(job)
    if missing := dispatcher.missing:
        dispatcher.headroom()
        # The calibration may have changed since these circuits were made.
        for piece in {piece for job in missing for piece in job.pieces}:
            check_gates(journal.circuits[piece.circuit], device)
            check_angles(journal.circuits[piece.circuit], journal.angles(piece), device.backend)
        cost: dict[str, Any] = journal.plan.estimate | {
            "resuming": True,
            "jobs": len(missing),
            "executions": sum(map(journal.plan.executions, missing)),
            "qpu_seconds": sum(job.seconds for job in missing),
            "remaining_qpu_seconds": service.remaining_seconds(),
            "warnings": [],
            # The first consent covers running every job once.
            "needs_consent": journal.cancelled or dispatcher.would_pay_twice(),
        }
        if not confirm(cost):
            raise RunError(_DECLINED)
        journal.cancelled = False
        with _resumable(journal):
            dispatcher.submit_missing(_suppression(journal))


def _complete(journal: Journal, device: Device, progress: Progress) -> None:
    """Get every job's shots: from the queue, or by running it here."""
    jobs, shots = journal.plan.jobs, journal.plan.shots
    total = sum(len(job.pieces) for job in jobs)

    def report(begun: int = 0) -> None:
        progress(total + begun - sum(len(job.pieces) for job in journal.unfinished), total)

    if device.service:
        with _resumable(journal):
            Dispatcher(journal, device.service).wait(report)
        return
    runner = (Rehearsal if device.is_rehearsal else BackendRunner)(device.backend, _suppression(journal))
    for job in journal.unfinished:
        # A generator for each job, so that it does not matter which process runs it.
        generator = Stream(journal.plan.settings["seed"]).generator(SHOTS, jobs.index(job))
        results: list[Bits] = []
        for piece in job.pieces:
            report(len(results))
            if journal.cancelled:
                raise RunError("The run was cancelled.")
            results.append(
                runner.run(journal.circuits[piece.circuit], journal.angles(piece), shots, generator)
            )
        if not journal.fits(job, results):
            raise RunError(
                f"{device.backend.name} returned other numbers of rows or shots than were asked for."
            )
        journal.store_counts(job, results)


def _conclude(journal: Journal, save: bool) -> Result:
    result = Analysis(journal).result()
    if save:
        write_result(result, journal.folder)
    return result


def _suppression(journal: Journal) -> Suppression:
    return Suppression(journal.plan.settings["dynamical_decoupling"], journal.plan.settings["twirling"])


@contextmanager
def _resumable(journal: Journal) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        command = f"qnoise resume {shlex.quote(str(journal.folder))}"
        raise RunError(f"{error} Nothing is lost: `{command}` does only what is missing.") from None
