"""Does a result agree with its reference?"""

from dataclasses import dataclass

import numpy as np

from qnoise.arrays import Reals
from qnoise.results.sample import Bias

FALSE_ALARMS = 1e-3
"""The chance that a correct run is said to disagree anywhere."""

_REFERENCE_ACCURACY = 1e-6
# An estimated bias can pass through zero where the true one does not.
_ESTIMATED_BIAS_MARGIN = 2.0


@dataclass(frozen=True)
class Verdict:
    agrees: bool
    points: int
    limit: float
    """How many standard errors the worst of that many points may be off by chance."""
    score: float
    """How many it is off, beyond the step bias."""
    observable: str
    time: float
    difference: float
    """The mean minus the reference at that point."""
    needs_bias: bool
    """Whether the step bias stands out even against the widest error bar."""


@dataclass(frozen=True)
class Evidence:
    """Sampled curves, with what is needed to know how far they may stray."""

    mean: Reals
    stderr: Reals
    units: float
    """The number of independent values behind each standard error."""
    bounds: Reals
    """The least and the greatest value of each observable, with shape (2, observables)."""
    events: float
    """How many discrete draws (shots, flips, jumps) stand behind a point; infinite if there are none."""
    bias: Bias | None

    def spread(self, reference: Reals) -> Reals:
        """The standard error that the mean would have if the reference were true.

        A sample that missed its rare large values has both too low a mean and too low an error.
        For discrete events, add the variance of the mass that would be missing, which for counts
        gives Wilson's score test. Otherwise scale the variance as that of a bounded quantity.
        """
        low, high = self.bounds
        if np.isfinite(self.events):
            return np.sqrt(self.stderr**2 + np.abs(reference - self.mean) * (high - low) / self.events)
        expected, found = ((value - low) * (high - value) for value in (reference, self.mean))
        ratio = np.divide(expected, found, out=np.ones_like(found), where=(expected > found) & (found > 0))
        return self.stderr * np.sqrt(ratio)

    def allowed_bias(self) -> Reals:
        if self.bias is None:
            return np.zeros_like(self.mean)
        if self.bias.method == "exact":
            return self.bias.values
        return _ESTIMATED_BIAS_MARGIN * self.bias.values.max(axis=0)


def judge(
    evidence: Evidence, reference: Reals, times: Reals, names: list[str], accuracy: float = 0.0
) -> Verdict:
    """Student's test at every point, with Bonferroni's correction for their number."""
    from scipy.special import stdtrit

    limit = float(-stdtrit(evidence.units - 1, FALSE_ALARMS / (2 * reference.size)))
    rounding = _REFERENCE_ACCURACY * np.abs(evidence.bounds).max(axis=0).clip(np.finfo(float).eps)
    spread = np.maximum(evidence.spread(reference), rounding / limit)
    difference = evidence.mean - reference
    scores = (np.abs(difference) - evidence.allowed_bias() - accuracy).clip(0) / spread
    time, observable = np.unravel_index(scores.argmax(), scores.shape)
    return Verdict(
        agrees=bool(scores.max() <= limit),
        points=reference.size,
        limit=limit,
        score=float(scores.max()),
        observable=names[observable],
        time=float(times[time]),
        difference=float(difference[time, observable]),
        needs_bias=bool((np.abs(difference) > limit * spread.max(axis=0)).any()),
    )
