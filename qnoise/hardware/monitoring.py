"""Inspecting and cancelling a run on a device. Neither takes the folder's lock."""

import shlex
from pathlib import Path
from typing import Any

from qnoise.errors import RunError
from qnoise.hardware.ibm.transport import ServiceError
from qnoise.hardware.jobs.dispatch import Dispatcher
from qnoise.hardware.jobs.journal import Journal
from qnoise.hardware.jobs.ledger import charges_in_words, leading
from qnoise.hardware.jobs.plan import Job
from qnoise.hardware.jobs.reopening import reopen_service


def status(folder: Path, *, offline: bool = False) -> dict[str, Any]:
    """The state of each job. It writes nothing, so it works beside a run that is waiting."""
    journal = Journal(folder)
    if journal.plan.instance and not (journal.settled or offline):
        dispatcher = Dispatcher(journal, reopen_service(journal), locked=False)
        dispatcher.each(dispatcher.look_up, journal.plan.jobs)
    return _report(journal)


def cancel(folder: Path) -> dict[str, Any]:
    """Cancel the jobs that have not ended. A process that is still submitting sees the mark, and stops."""
    journal = Journal(folder)
    if journal.unfinished:
        journal.cancelled = True
    if journal.plan.instance:
        dispatcher = Dispatcher(journal, reopen_service(journal), locked=False)
        try:
            dispatcher.each(dispatcher.prune, journal.plan.jobs)
            dispatcher.require_search(job for job in journal.plan.jobs if journal.entry(job).unanswered)
            dispatcher.require_ended()
        except ServiceError as error:
            command = f"qnoise cancel {shlex.quote(str(folder))}"
            raise RunError(f"{error} A job may still run, so repeat `{command}` in a while.") from None
    return _report(journal)


def _report(journal: Journal) -> dict[str, Any]:
    def describe(job: Job) -> dict[str, Any]:
        entry = journal.entry(job)
        found = leading(entry.submissions) or next(reversed(entry.submissions), None)
        state = found.state if found else "unknown" if entry.unanswered else "not submitted"
        return {
            "tag": job.tag,
            "state": "collected" if journal.collected(job) else state,
            "id": found and found.id,
            "reason": found and found.reason,
            "others": [each._asdict() for each in entry.submissions if each is not found],
            "unanswered": len(entry.unanswered),
        }

    jobs = [describe(job) for job in journal.plan.jobs]
    return {
        "kind": "device",
        "backend": journal.plan.device,
        "finished": not journal.unfinished and (journal.folder / "result.json").exists(),
        "cancelled": journal.cancelled and bool(journal.unfinished),
        "surplus": any(journal.collected(job) and journal.entry(job).open for job in journal.plan.jobs),
        "cost": charges_in_words(journal.ledger.charges(), len(jobs)),
        "jobs": jobs,
    }
