"""Starting and resuming a run on a device."""

import shlex
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from qiskit.providers import BackendV2

from qnoise.arrays import Bits
from qnoise.compiler.optimization.selection import RoutedCost
from qnoise.errors import InputError, RunError, warn
from qnoise.hardware.device.device import BackendRunner, Device
from qnoise.hardware.device.templates import check_angles, check_gates
from qnoise.hardware.device.transpiling import routed_cost
from qnoise.hardware.estimates import Confirm
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.ibm.transport import ServiceError
from qnoise.hardware.jobs.dispatch import Dispatcher
from qnoise.hardware.jobs.journal import Journal
from qnoise.hardware.jobs.reopening import reopen_device, reopen_service
from qnoise.hardware.mitigation.analysis import Analysis
from qnoise.hardware.planning.planner import Planner
from qnoise.hardware.rehearsal.noise import Faults
from qnoise.hardware.rehearsal.noise_model import backend_runner
from qnoise.hardware.rehearsal.runner import Rehearsal, check_size
from qnoise.model import Model
from qnoise.physics.noise.streams import SHOTS, Stream
from qnoise.results import files
from qnoise.results.result import Result, write_result
from qnoise.settings import RULES, Settings

ProgressCallback = Callable[[int, int], None]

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
    progress: ProgressCallback,
) -> Result | None:
    """The result, or None if `wait` is off. Nothing is written or sent before `confirm` agrees."""
    if out:
        files.check_folder(out, overwrite)
    device = Device.open(backend)
    if not out and (device.service or not wait):
        raise InputError(f"A run on {device.backend.name} needs --out DIR, so that it can be resumed.")
    planner = Planner(model, settings, device)
    cost = planner.estimate
    if excess := planner.excess_over_cap():
        raise InputError(f"{excess} Raise it, or let --qpu-budget choose trajectories and shots.")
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
            dispatcher = Dispatcher(journal, device.service)
            with _resumable(journal):
                dispatcher.submit_missing(device.backend, _suppression(journal))
                if wait:
                    dispatcher.wait(partial(_report_progress, journal, progress))
            if wait:
                _settle(journal, lambda: dispatcher)
        elif wait:
            run_here(journal, device, progress)
        return _conclude(journal, save=bool(out)) if wait else None


def resume(
    folder: Path,
    *,
    backend: str | BackendV2 | None = None,
    max_qpu_seconds: float | None = None,
    wait: bool = True,
    confirm: Confirm,
    progress: ProgressCallback,
) -> Result | None:
    """Collect what has finished, submit what is missing, and wait for the rest if asked to."""
    if max_qpu_seconds is not None:
        RULES["max_qpu_seconds"].checked("max_qpu_seconds", max_qpu_seconds)
    with files.lock_folder(folder):
        journal = Journal(folder)
        if journal.rebuilt:
            _warn(f"{folder / 'jobs.json'} was missing or damaged. It is rebuilt from the jobs' tags.")
        dispatcher = cache(lambda: Dispatcher(journal, reopen_service(journal, backend)))
        if max_qpu_seconds is not None and journal.unfinished:
            if journal.plan.instance:
                dispatcher().check_new_cap(max_qpu_seconds)
            journal.ledger.max_qpu_seconds = max_qpu_seconds
            journal.save()
        if journal.plan.instance:
            if journal.unfinished:
                _resubmit(journal, dispatcher(), backend, confirm)
                if wait:
                    with _resumable(journal):
                        dispatcher().wait(partial(_report_progress, journal, progress))
            if not journal.unfinished:
                _settle(journal, dispatcher)
        elif journal.unfinished:
            device = reopen_device(journal, backend)
            if wait:
                journal.cancelled = False
                run_here(journal, device, progress)
        return None if journal.unfinished else _conclude(journal, save=True)


def _resubmit(
    journal: Journal, dispatcher: Dispatcher, backend: str | BackendV2 | None, confirm: Confirm
) -> None:
    with _resumable(journal):
        try:
            dispatcher.each(dispatcher.refresh, journal.plan.jobs)
        except ServiceError:
            # Nothing goes out on stale knowledge. But a wait gets over an outage by itself.
            dispatcher.each(dispatcher.refresh, dispatcher.missing)
        dispatcher.await_unanswered()
        missing = dispatcher.missing
        if not missing:
            return
        dispatcher.require_search(missing)
        dispatcher.shares()
        device = reopen_device(journal, backend)
    assert device.service
    # The calibration may have changed since these circuits were made.
    for piece in {piece for job in missing for piece in job.pieces}:
        check_gates(journal.circuits[piece.circuit], device)
        check_angles(journal.circuits[piece.circuit], journal.angles(piece), device.backend)
    objections = [
        f"Job {journal.plan.jobs.index(job) + 1} would be sent again: {objection}."
        for job in missing
        if (objection := journal.entry(job).objection())
    ]
    cost: dict[str, Any] = journal.plan.estimate | {
        "resuming": True,
        "jobs": len(missing),
        "executions": sum(map(journal.plan.executions, missing)),
        "qpu_seconds": sum(job.seconds for job in missing),
        **device.service.remaining(),
        "warnings": [],
        "objections": objections,
        "needs_consent": journal.cancelled or bool(objections),
    }
    if not confirm(cost):
        raise RunError(_DECLINED)
    journal.cancelled = False
    with _resumable(journal):
        dispatcher.submit_missing(device.backend, _suppression(journal))


def _settle(journal: Journal, open_dispatcher: Callable[[], Dispatcher]) -> None:
    """Cancel late twins and read final charges. A failure must not hold back a result that is complete."""
    if journal.settled:
        return
    try:
        dispatcher = open_dispatcher()
        dispatcher.each(dispatcher.prune, journal.plan.jobs)
    except RunError as error:
        _warn(f"The charges could not be brought up to date. {error}")
    if any(entry.open for entry in journal.ledger.entries.values()):
        command = f"qnoise cancel {shlex.quote(str(journal.folder))}"
        _warn(f"A twin of a job may exist that the service does not list yet. Run `{command}` in a while.")


def _warn(text: str) -> None:
    warn(text)


def _report_progress(journal: Journal, progress: ProgressCallback, begun: int = 0) -> None:
    total = sum(len(job.pieces) for job in journal.plan.jobs)
    progress(total + begun - sum(len(job.pieces) for job in journal.unfinished), total)


def run_here(journal: Journal, device: Device, progress: ProgressCallback) -> None:
    jobs, shots = journal.plan.jobs, journal.plan.shots
    settings, suppression = Settings.from_dict(journal.plan.settings), _suppression(journal)
    runner: Rehearsal | BackendRunner = backend_runner(device.backend, suppression)
    if device.is_rehearsal:
        faults = Faults(settings.coherent_error or 0.0, settings.drift or 0.0)
        runner = Rehearsal(device.backend, suppression, faults, replays=not settings.mitigate)
    for job in journal.unfinished:
        # A generator for each job, so that it does not matter which process runs it.
        generator = Stream(settings.seed).generator(SHOTS, jobs.index(job))
        if isinstance(runner, Rehearsal):
            runner.begin_job(generator)
        results: list[Bits] = []
        for piece in job.pieces:
            _report_progress(journal, progress, len(results))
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
    return Suppression(journal.plan.remedies.dynamical_decoupling, journal.plan.remedies.twirling)


@contextmanager
def _resumable(journal: Journal) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        command = f"qnoise resume {shlex.quote(str(journal.folder))}"
        raise RunError(f"{error} Nothing is lost: `{command}` does only what is missing.") from None
