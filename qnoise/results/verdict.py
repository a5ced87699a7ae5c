"""Does a result agree with its reference, and could it have failed to?"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from qnoise.arrays import Reals
from qnoise.ir.program import Bias
from qnoise.results.error_bars import RARE

Status = Literal["agrees", "differs", "inconclusive"]

FALSE_ALARMS = 1e-3
"""The chance that a correct run is said to differ anywhere."""

_ROUNDING = 1e-6
# An estimated bias can pass through zero where the true one does not.
_ESTIMATED_BIAS_MARGIN = 2.0
# From this many events on, their skew no longer shows in the far tail.
_MANY_EVENTS = 400


@dataclass(frozen=True)
class Verdict:
    """The test at its worst point, where score = max(|difference| − allowance, 0) / stderr."""

    agrees: bool
    """True for the status "agrees" alone."""
    points: int
    limit: float
    """How many standard errors that point may be off by chance, as the worst of so many."""
    score: float
    """How many it is off, beyond the allowance."""
    observable: str
    time: float
    difference: float
    """The mean minus the reference at that point."""
    needs_bias: bool
    """Whether the step bias stands out even against the widest error bar."""
    status: Status = None  # type: ignore[assignment]
    stderr: float | None = None
    """The result's own, or for an exact value what rounding allows. None in a first release's verdict."""
    allowance: float | None = None
    """For the step bias, a bath's own error and the reference's accuracy."""
    events: float | None = None
    """How many rare events stand behind the point, if that raised its limit."""
    reason: str | None = None
    """Why it is inconclusive."""

    def __post_init__(self) -> None:
        if self.status is None:
            object.__setattr__(self, "status", "agrees" if self.agrees else "differs")


@dataclass(frozen=True)
class Evidence:
    """Sampled curves, with what is needed to know how far they may stray."""

    mean: Reals
    stderr: Reals
    units: float
    """The number of independent values behind each standard error."""
    bounds: Reals
    """The least and the greatest value of each observable, with shape (2, observables)."""
    events: Reals | float
    """How many rare events (counts, flips, jumps) are expected behind a point; infinite if none are rare."""
    bias: Bias | None
    doubt: str | None = None
    """Why the error bars themselves cannot be trusted."""
    bath_error: Reals | float = 0.0

    def rare_events(self, reference: Reals) -> Reals:
        """A sample that missed its rare large values has both too low a mean and too low an error.

        That shows as a mean close to a bound, with the reference further from it.
        """
        low, high = self.bounds
        distance = np.where(reference > self.mean, self.mean - low, high - self.mean)
        with np.errstate(divide="ignore", invalid="ignore"):
            seen = (distance / self.stderr) ** 2
        close = (distance >= 0) & (distance < RARE * (high - low)) & (self.stderr > 0)
        events = np.minimum(self.events, np.where(close, seen, np.inf))
        return np.where(events < _MANY_EVENTS, events, np.inf)

    def allowed_bias(self) -> Reals:
        if self.bias is None:
            return np.zeros_like(self.mean)
        if self.bias.method == "exact":
            return self.bias.values
        return np.broadcast_to(_ESTIMATED_BIAS_MARGIN * self.bias.values.max(axis=0), self.mean.shape)


def judge(
    evidence: Evidence, reference: Reals, times: Reals, names: list[str], accuracy: float = 0.0
) -> Verdict:
    """Student's test at every point, with Bonferroni's correction for their number."""
    from scipy.special import stdtrit

    chance = FALSE_ALARMS / (2 * reference.size)
    student, normal = -stdtrit(evidence.units - 1, chance), -stdtrit(np.inf, chance)
    rounding = _ROUNDING * np.abs(evidence.bounds).max(axis=0).clip(np.finfo(float).eps)
    stderr = np.maximum(evidence.stderr, rounding / student)
    events = np.where(stderr > evidence.stderr, np.inf, evidence.rare_events(reference))
    # The next term of Wilson's score interval for that many counts.
    limits = student + normal**2 / (2 * np.sqrt(events + 1))
    allowance = evidence.allowed_bias() + evidence.bath_error + accuracy
    difference = evidence.mean - reference
    scores = (np.abs(difference) - allowance).clip(0) / stderr
    # Where the bias explains everything, the largest difference says most.
    worst = (scores / limits if scores.any() else np.abs(difference)).argmax()
    point = time, observable = np.unravel_index(worst, scores.shape)

    needs_bias = bool((np.abs(difference) > (limits * stderr).max(axis=0)).any())
    reason = None
    status: Status = "differs"
    if evidence.doubt or scores[point] <= limits[point]:
        reason = evidence.doubt or _too_wide(evidence, reference, allowance, limits * stderr, names)
        if needs_bias and evidence.bias and evidence.bias.method == "commutator" and evidence.bias.largest:
            reason = (
                reason or "only a guess at the step bias would excuse the difference; use a smaller --step"
            )
        status = "inconclusive" if reason else "agrees"
    return Verdict(
        agrees=status == "agrees",
        points=reference.size,
        limit=float(limits[point]),
        score=float(scores[point]),
        observable=names[observable],
        time=float(times[time]),
        difference=float(difference[point]),
        needs_bias=needs_bias,
        status=status,
        stderr=float(stderr[point]),
        allowance=float(allowance[point]),
        events=float(events[point]) if np.isfinite(events[point]) else None,
        reason=reason,
    )


def _too_wide(
    evidence: Evidence, reference: Reals, allowance: Reals, by_chance: Reals, names: list[str]
) -> str | None:
    """Why passing the test shows nothing, if it does not."""
    low, high = evidence.bounds
    ranges, swings = high - low, np.ptp(reference, axis=0)
    varies = ranges > _ROUNDING * np.abs(evidence.bounds).max(axis=0)
    widest = allowance.max(axis=0)
    for index in np.flatnonzero(varies & (widest > np.clip(swings / 5, ranges / 50, ranges / 10)))[:1]:
        if widest[index] > 2 * evidence.allowed_bias()[:, index].max():
            is_cold = np.max(evidence.bath_error) > widest[index] / 4
            cause = "the bath's own error" if is_cold else "the reference's accuracy"
            return f"{cause} would excuse an error of {widest[index]:.2g} in {names[index]}"
        return (
            f"the step bias would excuse an error of {widest[index]:.2g} in {names[index]}, whose range is "
            f"{ranges[index]:.3g}; use a smaller --tolerance or --step"
        )
    margins = allowance + by_chance
    widest = margins.max(axis=0)
    for index in np.flatnonzero(varies & (widest > ranges / 2))[:1]:
        return (
            f"the error bars would excuse an error of {widest[index]:.2g} in {names[index]}, whose range is "
            f"{ranges[index]:.3g}; use more trajectories or shots"
        )
    # A small signal, such as a population of 0.001, may drown in errors that are small beside the range.
    moves = swings > 10 * _ROUNDING * ranges
    flat_passes = (reference - margins).max(axis=0) <= (reference + margins).min(axis=0)
    bound_passes = (reference - margins <= low).all(axis=0) | (reference + margins >= high).all(axis=0)
    if len(reference) > 2 and (moves & varies).any() and (flat_passes & bound_passes)[moves & varies].all():
        return (
            "the errors are wider than the signal, so curves that never move would have passed too; use more "
            "trajectories or shots, or a smaller --tolerance"
        )
    return None
