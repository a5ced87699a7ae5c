"""Takes a journal's jobs through IBM's queue.

A planned job keeps one tag through all attempts, and the service's list for that tag is the truth.
So it does not matter where an earlier process died: looking at the list says what is left to do.
"""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING

from qnoise.errors import InputError, RunError
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.ibm.service import Service, ServiceError, Submission
from qnoise.hardware.jobs.journal import Job, Journal

if TYPE_CHECKING:
    from qiskit_ibm_runtime import Batch

SUBMISSIONS_PER_WINDOW = 5
WINDOW_SECONDS = 61.0
RATE_LIMIT_WAITS = (10.0, 20.0, 35.0)
FIRST_POLL_SECONDS = 1.0
LONGEST_POLL_SECONDS = 60.0
FAILED_POLLS = 5
LONGEST_JOB_SECONDS = 3 * 3600
# Estimates are lower bounds, and jobs still queued when a batch expires fail.
BATCH_MARGIN = 2.0

_MOST_ADVANCED_FIRST = ("done", "running", "queued")


def leading(submissions: list[Submission]) -> Submission | None:
    """The one that has given, or is nearest to giving, the job's result."""
    return next((each for state in _MOST_ADVANCED_FIRST for each in submissions if each.state == state), None)


class Dispatcher:
    def __init__(self, journal: Journal, service: Service) -> None:
        self._journal = journal
        self._service = service

    def look_up(self, job: Job) -> list[Submission]:
        return self._service.find(job.tag, [each.id for each in self._journal.entry(job).submissions])

    def prune(self, job: Job) -> list[Submission]:
        """Look the job up and cancel its twins, or all of it if the run is cancelled. Nothing is written."""
        found = self.look_up(job)
        wanted = None if self._journal.cancelled else leading(found)
        for position, each in enumerate(found):
            if each.pending and each is not wanted and self._service.cancel(each.id):
                found[position] = each._replace(state="cancelled")
        return found

    def refresh(self, job: Job) -> None:
        """Bring the journal up to date on this job, and collect its shots if they are ready."""
        found = self.prune(job)
        self._record(job, found)
        for position, each in enumerate(found):
            if each.state == "done":
                results = [bits.to_bool_array(order="little") for bits in self._service.fetch(each.id) or ()]
                if self._journal.fits(job, results):
                    self._journal.store_counts(job, results)
                    return
                found[position] = each._replace(
                    state="lost", reason="its result is empty or of the wrong size"
                )
                self._record(job, found)

    def _record(self, job: Job, submissions: list[Submission]) -> None:
        entry = self._journal.entry(job)
        if entry.submissions != submissions:
            entry.submissions = list(submissions)
            self._journal.save()

    @property
    def missing(self) -> list[Job]:
        """The jobs that neither have a result nor are on their way to one."""
        return [job for job in self._journal.unfinished if not leading(self._journal.entry(job).submissions)]

    def would_pay_twice(self) -> bool:
        entries = map(self._journal.entry, self.missing)
        return any(each.seconds or each.state == "lost" for entry in entries for each in entry.submissions)

    def headroom(self) -> float | None:
        """By what factor the missing jobs may exceed their estimate within the cap, if there is one."""
        cap = self._journal.ledger.max_qpu_seconds
        if cap is None:
            return None
        committed = sum(
            _committed(each, job.seconds, self._journal.entry(job).allowance)
            for job in self._journal.plan.jobs
            for each in self._journal.entry(job).submissions
        )
        needed = sum(job.seconds for job in self.missing)
        if committed + needed > cap + 1e-6:
            raise InputError(
                f"--max-qpu-seconds is {cap:g}, but {committed:,.1f} s are spent or committed and the "
                f"missing jobs need {needed:,.1f} s more. Give `qnoise resume` a larger --max-qpu-seconds."
            )
        return (cap - committed) / needed

    def submit_missing(self, suppression: Suppression) -> None:
        jobs, headroom = self.missing, self.headroom()
        pacing = (len(jobs) - 1) // SUBMISSIONS_PER_WINDOW * WINDOW_SECONDS
        lifetime = BATCH_MARGIN * sum(job.seconds for job in jobs) + pacing
        batched = len(jobs) > 1 and lifetime <= self._service.batch_seconds
        with self._service.batch() if batched else nullcontext() as batch:
            for job in jobs:
                self._journal.entry(job).allowance = headroom and headroom * job.seconds
                self._submit(job, suppression, batch)

    def _submit(self, job: Job, suppression: Suppression, batch: "Batch | None") -> None:
        journal, entry = self._journal, self._journal.entry(job)
        pubs = [(journal.circuits[piece.circuit], journal.angles(piece)) for piece in job.pieces]
        options = suppression.options(journal.plan.shots) | {
            "environment": {"job_tags": ["qnoise", job.tag]},
            "max_execution_time": entry.allowance and math.ceil(min(entry.allowance, LONGEST_JOB_SECONDS)),
        }
        for pause in (*RATE_LIMIT_WAITS, None):
            self._wait_for_turn()
            if journal.cancelled:
                raise RunError("The run was cancelled.")
            entry.sent.append(time.time())
            journal.save()
            try:
                job_id = self._service.submit(pubs, journal.plan.shots, options, batch)
            except ServiceError as error:
                self.refresh(job)
                if job not in self.missing:
                    return
                # Only after a 429 is it certain that no job is about to appear.
                if error.status != 429 or pause is None:
                    raise
                time.sleep(pause)
            else:
                self._record(job, [*entry.submissions, Submission(job_id)])
                # The client repeats a request that got a 5xx, which may have made a twin.
                with suppress(ServiceError):
                    self.refresh(job)
                return

    def _wait_for_turn(self) -> None:
        sent = sorted(moment for entry in self._journal.ledger.entries.values() for moment in entry.sent)
        if len(sent) >= SUBMISSIONS_PER_WINDOW:
            elapsed = time.time() - sent[-SUBMISSIONS_PER_WINDOW]
            time.sleep(min(max(WINDOW_SECONDS - elapsed, 0), WINDOW_SECONDS))

    def wait(self, report: Callable[[], None]) -> None:
        """Collect jobs until none is pending. A short outage does not end a wait of hours."""
        pause, failures = FIRST_POLL_SECONDS, 0
        while pending := [job for job in self._journal.unfinished if job not in self.missing]:
            report()
            time.sleep(pause)
            pause = min(1.5 * pause, LONGEST_POLL_SECONDS)
            try:
                for job in pending:
                    self.refresh(job)
                failures = 0
            except ServiceError:
                failures += 1
                if failures == FAILED_POLLS:
                    raise
        if self.missing:
            last = self._journal.entry(self.missing[0]).submissions[-1]
            raise RunError(
                f"{len(self.missing)} of {len(self._journal.plan.jobs)} jobs gave no result. "
                f"Job {last.id}: {last.state}{f' ({last.reason})' if last.reason else ''}."
            )


def _committed(submission: Submission, estimate: float, allowance: float | None) -> float:
    if submission.pending:
        return allowance or estimate
    return submission.seconds or (estimate if submission.state in ("done", "lost") else 0.0)
