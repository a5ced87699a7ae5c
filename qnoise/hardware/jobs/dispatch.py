"""Takes a journal's jobs through IBM's queue.

A planned job keeps one tag through all attempts, and each attempt is written down before it is made.
So it does not matter where an earlier process died: the service's list for the tag says what is left to do.
That list can lag, so an attempt without an answer is taken to have made a job.
"""

import math
import shlex
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from functools import partial
from typing import TYPE_CHECKING

from qnoise.errors import InputError, RunError
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.ibm.service import Service, Submission, UnusableResult
from qnoise.hardware.ibm.transport import ServiceError
from qnoise.hardware.jobs.journal import Journal
from qnoise.hardware.jobs.ledger import Attempt, leading, least_cap, whole_shares
from qnoise.hardware.jobs.plan import Job

if TYPE_CHECKING:
    from qiskit_ibm_runtime import Batch, IBMBackend

SUBMISSIONS_PER_WINDOW = 5
WINDOW_SECONDS = 61.0
RATE_LIMIT_WAITS = (10.0, 20.0, 35.0)
FIRST_POLL_SECONDS = 1.0
LONGEST_POLL_SECONDS = 60.0
FAILED_POLLS = 3
USUAL_LAG_SECONDS = 45.0
"""How long we wait for the search to list the job of an unanswered attempt."""
LONGEST_LAG_SECONDS = 3600.0
"""When we conclude that there is no such job."""
LONGEST_JOB_SECONDS = 3 * 3600
# Estimates are lower bounds, and jobs still queued when a batch expires fail.
BATCH_MARGIN = 2.0
# These statuses are about the account, and say nothing of a result.
_ACCOUNT_TROUBLE = (401, 429)


def _in_turn(steps: Iterable[Callable[[], None]]) -> None:
    """Trouble with one step does not keep the others from their turn. The first error is raised after."""
    errors = []
    for step in steps:
        try:
            step()
        except ServiceError as error:
            errors.append(error)
    if errors:
        raise errors[0]


class Dispatcher:
    """It writes to the journal only if `locked`, which says that this process holds the folder's lock."""

    def __init__(self, journal: Journal, service: Service, locked: bool = True) -> None:
        self._journal, self._service, self._locked = journal, service, locked
        self._search_errors: dict[str, ServiceError] = {}
        """For each tag whose latest search failed."""
        self._search_outage: tuple[float, ServiceError] | None = None
        self._listed: dict[str, list[str]] = {}
        self._unusable: set[str] = set()
        self._newly_failing: set[str] = set()
        """Results whose request first failed in this process. That may be an outage, so none is repeated."""
        self._cancelled: set[str] = set()

    def look_up(self, job: Job) -> None:
        """Bring the job's entry up to date. The ids on disk need no search, so its failure is only noted."""
        entry = self._journal.entry(job)
        before, collected = entry.model_copy(deep=True), self._journal.collected(job)

        def update(position: int) -> None:
            known = entry.submissions[position]
            now = self._service.updated(known)
            if not (collected and (known.state, now.state) == ("done", "lost")):
                entry.submissions[position] = now

        try:
            if (listed := self._search(job)) is not None:
                self._listed[job.tag] = listed
                entry.adopt(listed, oldest=time.time() - LONGEST_LAG_SECONDS)
            _in_turn(partial(update, position) for position in range(len(entry.submissions)))
        finally:
            if entry != before:
                self._save()

    def _search(self, job: Job) -> list[str] | None:
        # A failing search is slow, so one failure stands for all jobs for a while.
        if self._search_outage is None or time.monotonic() > self._search_outage[0]:
            try:
                listed = self._service.search(job.tag)
            except ServiceError as error:
                self._search_outage = time.monotonic() + USUAL_LAG_SECONDS / 3, error
            else:
                self._search_errors.pop(job.tag, None)
                return listed
        self._search_errors[job.tag] = self._search_outage[1]
        return None

    def require_search(self, jobs: Iterable[Job]) -> None:
        """Stop if the search failed for any of these, so that the ledger may lack a job."""
        for job in jobs:
            if error := self._search_errors.get(job.tag):
                raise error

    def require_ended(self) -> None:
        """After `prune`, stop unless every job is known to have ended. Cancelling can take a moment."""
        for attempt in range(1, FAILED_POLLS):
            if jobs := list(filter(self._left, self._journal.plan.jobs)):
                time.sleep(attempt * FIRST_POLL_SECONDS)
                self.each(self.prune, jobs)
        if left := [job_id for job in self._journal.plan.jobs for job_id in self._left(job)]:
            raise ServiceError(f"The service did not confirm the end of {', '.join(left)}.")

    def _left(self, job: Job) -> list[str]:
        entry, listed = self._journal.entry(job), self._listed.get(job.tag)
        is_old = max(entry.sent, default=0) < time.time() - LONGEST_LAG_SECONDS

        def is_gone(job_id: str) -> bool:
            return job_id in self._cancelled or (is_old and listed is not None and job_id not in listed)

        return [
            each.id for each in entry.submissions if each.pending or (each.may_run and not is_gone(each.id))
        ]

    def prune(self, job: Job) -> None:
        """Look the job up and cancel its twins, or all of it if it is no longer wanted."""
        _in_turn(partial(step, job) for step in (self.look_up, self._cancel_surplus))

    def refresh(self, job: Job) -> None:
        """Like `prune`, but first collect the job's shots if they are ready."""
        _in_turn(partial(step, job) for step in (self.look_up, self._collect, self._cancel_surplus))

    def _cancel_surplus(self, job: Job) -> None:
        """A job that has ended replaces a twin only once its shots are on disk."""
        surplus = [each for each in self._journal.entry(job).submissions if each.may_run]
        if not (self._journal.cancelled or self._journal.collected(job)):
            pending = [each for each in surplus if each.pending]
            surplus = [each for each in pending if each is not leading(pending)]
        if surplus:
            _in_turn([*(partial(self._cancel, each.id) for each in surplus), partial(self.look_up, job)])

    def _cancel(self, job_id: str) -> None:
        if self._service.cancel(job_id):
            self._cancelled.add(job_id)

    def _collect(self, job: Job) -> None:
        """Each process asks once more for a lost result, which is cheaper than repeating its job."""
        found = self._journal.entry(job).submissions

        def collect(position: int) -> None:
            each = found[position]
            ready = each.state == "done" or (each.state == "lost" and each.id not in self._unusable)
            if ready and not self._journal.collected(job):
                try:
                    reason = self._store(job, each.id)
                except ServiceError as error:
                    if error.status in _ACCOUNT_TROUBLE:
                        raise
                    answer = f" with status {error.status}" if error.status else ""
                    reason = f"the request for its result failed{answer}, which may be an outage"
                    if each.state == "done" or each.id in self._newly_failing:
                        self._newly_failing.add(each.id)
                        found[position] = each._replace(state="lost", reason=reason)
                        self._save()
                        raise
                self._newly_failing.discard(each.id)
                if reason is None:
                    found[position] = each._replace(state="done", reason=None)
                else:
                    self._unusable.add(each.id)
                    found[position] = each._replace(state="lost", reason=each.reason or reason)
                self._save()

        _in_turn(partial(collect, position) for position in range(len(found)))

    def _store(self, job: Job, job_id: str) -> str | None:
        """Store the job's shots, or say why there are none."""
        for attempt in range(FAILED_POLLS):
            # A result can appear a little after its job has ended.
            time.sleep(attempt * FIRST_POLL_SECONDS)
            try:
                results = self._service.fetch(job_id)
            except UnusableResult as error:
                reason = str(error)
                continue
            if self._journal.fits(job, results):
                self._journal.store_counts(job, results)
                return None
            reason = "its result has the wrong size"
        return reason

    def _save(self) -> None:
        if self._locked:
            self._journal.save()

    def each(self, action: Callable[[Job], None], jobs: Iterable[Job]) -> None:
        _in_turn(partial(action, job) for job in jobs)

    @property
    def missing(self) -> list[Job]:
        """The jobs that neither have a result nor are on their way to one."""

        def on_its_way(found: list[Submission]) -> bool:
            retried = (each.state == "lost" and each.id in self._newly_failing for each in found)
            return bool(leading(found)) or any(retried)

        return [
            job for job in self._journal.unfinished if not on_its_way(self._journal.entry(job).submissions)
        ]

    def await_unanswered(self) -> None:
        """Give the search time to list the missing jobs that may exist."""

        def recent(job: Job) -> bool:
            ages = (time.time() - each.moment for each in self._journal.entry(job).unanswered)
            return any(0 <= age < USUAL_LAG_SECONDS for age in ages)

        while doubtful := list(filter(recent, self.missing)):
            time.sleep(USUAL_LAG_SECONDS / 15)
            self.each(self.refresh, doubtful)

    def _committed(self) -> float:
        return sum(self._journal.entry(job).committed(job.seconds) for job in self._journal.plan.jobs)

    def check_new_cap(self, cap: float) -> None:
        """Jobs keep the limits with which they were sent, so a lower cap cannot hold them."""
        ledger = self._journal.ledger
        if cap >= (ledger.max_qpu_seconds or math.inf):
            return
        with suppress(ServiceError):
            self.each(self.look_up, self._journal.plan.jobs)
        limits = [
            each.share for entry in ledger.entries.values() for each in entry.submissions if each.pending
        ]
        if None in limits or (limits and self._committed() > cap + 1e-9):
            held = (
                "have no known limit" if None in limits else f"may take the run to {self._committed():,.1f} s"
            )
            raise InputError(
                f"--max-qpu-seconds is {cap:g}, but jobs that are queued or running {held}. Stop them first "
                f"with `qnoise cancel {shlex.quote(str(self._journal.folder))}`, or leave out the new cap."
            )

    def shares(self) -> list[int | None]:
        """What each missing job may cost within the cap, if there is one."""
        cap, estimates = self._journal.ledger.max_qpu_seconds, [job.seconds for job in self.missing]
        if cap is None:
            return [None] * len(estimates)
        committed = self._committed()
        if committed + (needed := least_cap(estimates)) > cap + 1e-9:
            raise InputError(
                f"--max-qpu-seconds is {cap:g}, but {committed:,.1f} s are spent or committed and the "
                f"missing jobs need {needed:,} s more. A job whose charge in seconds is unknown counts with "
                f"its full share. Give `qnoise resume` --max-qpu-seconds {math.ceil(committed + needed)} "
                "or more."
            )
        return [min(each, LONGEST_JOB_SECONDS) for each in whole_shares(estimates, cap - committed)]

    def submit_missing(self, backend: "IBMBackend", suppression: Suppression) -> None:
        jobs, shares = self.missing, self.shares()
        pacing = (len(jobs) - 1) // SUBMISSIONS_PER_WINDOW * WINDOW_SECONDS
        lifetime = BATCH_MARGIN * sum(job.seconds for job in jobs) + pacing
        batched = len(jobs) > 1 and lifetime <= self._service.batch_seconds
        with self._service.batch(backend) if batched else nullcontext() as batch:
            for job, share in zip(jobs, shares, strict=True):
                # Its twin may have come to light while the user thought, or earlier jobs went out.
                if self._journal.entry(job).unanswered:
                    self.refresh(job)
                if job in self.missing:
                    self.require_search([job])
                    self._submit(job, share, suppression, batch or backend)

    def _submit(
        self, job: Job, share: int | None, suppression: Suppression, mode: "Batch | IBMBackend"
    ) -> None:
        journal, entry = self._journal, self._journal.entry(job)
        pubs = [(journal.circuits[piece.circuit], journal.angles(piece)) for piece in job.pieces]
        options = suppression.options(journal.plan.shots) | {
            "environment": {"job_tags": ["qnoise", job.tag]},
            "max_execution_time": share,
        }
        for pause in (*RATE_LIMIT_WAITS, None):
            self._wait_for_turn()
            if journal.cancelled:
                raise RunError("The run was cancelled.")
            entry.sent.append(time.time())
            entry.unanswered.append(Attempt(entry.sent[-1], share))
            journal.save()
            try:
                job_id = self._service.submit(mode, pubs, journal.plan.shots, options)
            except ServiceError as error:
                entry.unanswered.pop()
                if error.may_have_made_job:
                    entry.unanswered.append(Attempt(time.time(), share))
                journal.save()
                self.refresh(job)
                self.await_unanswered()
                if job not in self.missing:
                    return
                if error.status != 429 or pause is None:
                    raise
                time.sleep(pause)
            else:
                # The service counts from the arrival, which a slow upload puts well after the beginning.
                entry.sent[-1] = time.time()
                entry.unanswered.pop()
                entry.submissions.append(Submission(job_id, share=share))
                journal.save()
                # `cancel` may have looked while the job was on its way.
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
        pause, failures = FIRST_POLL_SECONDS, dict.fromkeys((job.tag for job in self._journal.plan.jobs), 0)
        trouble = None
        while pending := [job for job in self._journal.unfinished if job not in self.missing]:
            if trouble and all(failures[job.tag] >= FAILED_POLLS for job in pending):
                raise trouble
            report()
            time.sleep(pause)
            pause = min(1.5 * pause, LONGEST_POLL_SECONDS)
            for job in [
                job for job in self._journal.plan.jobs if job in pending or self._journal.entry(job).open
            ]:
                try:
                    self.refresh(job)
                    failures[job.tag] = 0
                except ServiceError as error:
                    trouble = error
                    failures[job.tag] += 1
        if self.missing:
            last = self._journal.entry(self.missing[0]).submissions[-1]
            raise RunError(
                f"{len(self.missing)} of {len(self._journal.plan.jobs)} jobs gave no result. "
                f"Job {last.id}: {last.state}{f' ({last.reason})' if last.reason else ''}."
            )
