"""The content of jobs.json: what has been sent, what became of it, and what it may have cost."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel

from qnoise.hardware.ibm.service import Submission

FORMAT = 2
_MOST_ADVANCED_FIRST = ("done", "running", "queued")


def leading(submissions: Sequence[Submission]) -> Submission | None:
    """The one that has given, or is nearest to giving, the job's result."""
    return next((each for state in _MOST_ADVANCED_FIRST for each in submissions if each.state == state), None)


class Attempt(NamedTuple):
    """A request to submit that got no clear answer, so that its job may exist."""

    moment: float
    share: float | None


class Entry(BaseModel):
    """All attempts at one planned job."""

    sent: list[float] = []
    """When each was accepted, or else began, in seconds since 1970."""
    unanswered: list[Attempt] = []
    submissions: list[Submission] = []

    @property
    def open(self) -> bool:
        """Whether a job may yet run."""
        return bool(self.unanswered) or any(each.pending for each in self.submissions)

    @property
    def settled(self) -> bool:
        return not self.unanswered and all(each.final for each in self.submissions)

    def adopt(self, listed: Sequence[str], oldest: float) -> None:
        """Match newly listed jobs to unanswered attempts, and give up on the attempts before `oldest`."""
        known = {each.id for each in self.submissions}
        for job_id in [each for each in listed if each not in known]:
            # Any of the attempts may have made it.
            share = max((each.share for each in self.unanswered if each.share), default=None)
            self.submissions.append(Submission(job_id, share=share))
            del self.unanswered[:1]
        self.unanswered = [each for each in self.unanswered if each.moment > oldest]

    def committed(self, estimate: float) -> float:
        """The most QPU seconds that they can cost. What is not known counts as the job's full share."""
        total = sum(each.share or estimate for each in self.unanswered)
        for each in self.submissions:
            if each.final and each.known_seconds is not None:
                total += each.known_seconds
            elif not each.free:
                total += max(each.seconds or 0, each.share or estimate)
        return total

    def objection(self) -> str | None:
        """Why sending the job again needs fresh consent. The first covers paying for it once."""
        if self.unanswered:
            return "an earlier request may have created it, although the service does not list it yet"
        for each in reversed(self.submissions):
            if each.state == "cancelled":
                return f"{each.id} was cancelled"
            if not each.free:
                paid = "was" if each.seconds or each.units else "may have been"
                return f"{each.id} {paid} paid for" + (f" ({each.reason})" if each.reason else "")
        return None


class Ledger(BaseModel):
    format: int = FORMAT
    max_qpu_seconds: float | None
    entries: dict[str, Entry]

    @classmethod
    def from_stored(cls, data: dict[str, Any], finished: bool) -> "Ledger":
        ledger = cls.model_validate(data | {"format": FORMAT})
        if data["format"] == 1:
            for tag, entry in ledger.entries.items():
                share = data["entries"][tag].get("allowance")
                share = share and math.ceil(share)
                entry.unanswered = [Attempt(each, share) for each in entry.sent[len(entry.submissions) :]]
                # That format did not say if a charge was final. A finished run must open without a service.
                entry.submissions = [
                    each._replace(share=share, final=finished and each.seconds is not None)
                    for each in entry.submissions
                ]
                if finished:
                    entry.unanswered = []
        return ledger

    def charges(self) -> dict[str, Any]:
        """The totals over every job of the run, twins and failures included. None is unknown."""
        every = [each for entry in self.entries.values() for each in entry.submissions]
        final = bool(every) and all(each.final for each in every)

        def total(amounts: list[float | None]) -> float | None:
            known = [each for each in amounts if each is not None]
            return sum(known) if known and (len(known) == len(amounts) or not final) else None

        paid = [each for each in every if not each.free]
        seconds = total([each.known_seconds for each in paid] or [0.0])
        units = total([each.units for each in paid])
        return {
            "charged_qpu_seconds": seconds if final else None,
            "charged_resource_units": units if final else None,
            "provisional_qpu_seconds": None if final or not every else seconds,
            "provisional_resource_units": None if final else units,
            "submissions": [each._asdict() for each in every],
        }


def charges_in_words(charges: dict[str, Any], planned_jobs: int) -> str | None:
    """None if nothing was submitted."""

    def amount(kind: str) -> str:
        seconds, units = charges[f"{kind}_qpu_seconds"], charges[f"{kind}_resource_units"]
        parts = [] if seconds is None else [f"{seconds:,.1f} QPU seconds"]
        return ", ".join(parts + ([] if units is None else [f"{units:,.4g} resource units"]))

    every = charges["submissions"]
    if not every:
        return None
    extra = f" for {len(every)} jobs, of which {planned_jobs} were planned" * (len(every) > planned_jobs)
    if all(each["final"] for each in every):
        return f"{amount('charged') or 'in mixed units'} (charged){extra}"
    so_far = f"at least {amount('provisional')}" if amount("provisional") else "an unknown charge"
    return f"{so_far}{extra} (provisional: `qnoise resume` asks again)"


def least_cap(estimates: Sequence[float]) -> int:
    """The service takes a job's limit in whole seconds, and one below the estimate would waste the job."""
    return sum(map(math.ceil, estimates))


def whole_shares(estimates: Sequence[float], available: float) -> list[int]:
    """Each job gets its estimate, rounded up, and its part of what that leaves of the `available` time."""
    whole = math.floor(available + 1e-9)
    spare = whole - least_cap(estimates)
    shares = [math.ceil(each) + math.floor(spare * each / sum(estimates)) for each in estimates]
    tightest_first = sorted(range(len(shares)), key=lambda job: shares[job] / estimates[job])
    for job in tightest_first[: whole - sum(shares)]:
        shares[job] += 1
    return shares
