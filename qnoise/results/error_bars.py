"""Standard errors that also hold where the scatter of a sample understates them.

A sample that has missed rare events shows too little scatter, and so do recorded paths that resemble their
neighbours. Everywhere else the standard error is the plain one, to the last bit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import MixedState, Model
from qnoise.physics.noise.modulation import peak_rate
from qnoise.physics.noise.recorded import RecordedNoise
from qnoise.physics.operators import disc_bounds
from qnoise.results.statistics import Statistics

RARE = 0.1
"""An event is rare if a trajectory or a shot meets it with less than this chance."""

_FEW_EVENTS = 10
# With two events added, as Agresti and Coull do, 1.96 errors cover any Poisson mean 93% of the time.
_ADDED_EVENTS = 2
_FEW_UNITS = 10
_FEW_PATHS = 25
_ROUNDING = 1e-12


class ErrorBars(NamedTuple):
    """Arrays have the shape (times, observables), for the model's own observables."""

    stderr: Reals
    events: Reals
    """How many rare events are expected behind each point. Infinite where none are rare."""


@dataclass(frozen=True)
class Randomness:
    """What is random in a run."""

    model: Model
    shots: int | None
    is_random: bool = True
    """Whether trajectories can differ by more than their shots. Only what computes them knows that."""
    flips: bool = False
    """Whether white noise is applied as occasional Pauli flips."""
    samples_jumps: bool = False
    """Whether a trajectory takes one branch of each jump, and not their mean."""
    samples_states: bool = True
    """Whether a trajectory starts in one member of a mixed state."""
    counted: bool = False
    """Whether only counts are known, and not the probabilities behind them."""

    @cached_property
    def bounds(self) -> Reals:
        return observable_bounds(self.model)

    def error_bars(self, statistics: Statistics) -> ErrorBars:
        own = np.s_[:, : len(self.model.observables)]
        count, mean, shot_error = statistics.count, statistics.mean[own], statistics.shot_error[own]
        alone = statistics.moments.size == 1 and not self.is_random
        variance = (shot_error if alone else statistics.stderr[own]) ** 2
        low, high = self.bounds
        width = (high - low).clip(np.finfo(float).tiny ** 0.25)
        later = (self.model.times > self.model.start)[:, None]
        no_scatter = variance <= (_ROUNDING * width) ** 2

        if (factor := self.correlation_factor(count)) > 1:
            variance = variance + (factor - 1) * (variance - shot_error**2).clip(0)

        # Events that were seen. Counted from a bound, k of them give a mean of √k standard errors.
        with np.errstate(divide="ignore", invalid="ignore"):
            seen = np.minimum(mean - low, high - mean).clip(0) ** 2 / variance
        few = ~no_scatter & (seen > 0.5) & (seen < RARE * count)
        variance = np.where(few, variance * (1 + _added(seen) / seen.clip(0.5)), variance)

        # Events that may have been missed. Each could have moved a trajectory across the whole range.
        expected = count * self._chances
        rare = np.where(self._chances < RARE, expected, np.inf)
        missed = np.where(rare < _FEW_EVENTS, rare, 0).sum(axis=0)[:, None]
        missed = np.where(no_scatter, np.maximum(missed, count * self._chance_in_time[:, None]), missed)
        variance = np.maximum(variance, missed.clip(max=_ADDED_EVENTS) * (width / count) ** 2)
        fewest = np.where(rare > 0, rare, np.inf).min(axis=0, initial=np.inf)[:, None]
        events = np.where(no_scatter & (missed > 0), 0, fewest)

        if self.shots:
            one_count = width / (count * self.shots)
            counts = (shot_error / one_count) ** 2
            unknown = self.counted | (later & (shot_error == 0))
            least = shot_error**2 + unknown * _added(counts) * one_count**2
            variance = np.where(counts < _FEW_EVENTS, np.maximum(variance, least), variance)
            # Other scatter hides the lumpiness of a few counts.
            lumpy = (counts < _FEW_EVENTS) & (variance < 2 * _FEW_EVENTS * one_count**2)
            events = np.where(lumpy, np.minimum(events, counts), events)
        return ErrorBars(np.sqrt(variance), events)

    def correlation_factor(self, trajectories: int) -> float:
        """What multiplies the variance of a mean over recorded paths, if neighbours are alike."""
        from scipy.special import stdtrit

        if self._paths_per_sample == 1:
            return 1.0
        # Student's factor, since few independent stretches give a rough variance.
        freedom = max(min(trajectories, *self._recordings) / self._paths_per_sample - 1, 3)
        return self._paths_per_sample * float(stdtrit(freedom, 0.975) / 1.96) ** 2

    def notes(self, statistics: Statistics) -> Iterator[str]:
        """Why the error bars may still be too narrow."""
        count, units = statistics.count, statistics.moments.size
        if units < _FEW_UNITS and self.is_random:
            kind = "unknown, so there is no verdict" if units == 1 else "rough"
            unit = " A whole Sobol scrambling counts as one." * (statistics.group > 1)
            yield (
                f"Error bars from {units} independent sample(s) are {kind}.{unit} Use more trajectories: at "
                f"least {_FEW_UNITS * statistics.group:,}."
            )
        paths = min(self._recordings, default=count)
        if count > paths:
            yield (
                f"{count:,} trajectories reuse {paths:,} recorded path(s), so the error "
                "bars describe the recording and not the process behind it. Use one trajectory per path."
            )
        used = min(count, paths)
        if self._paths_per_sample > 1 and used < _FEW_PATHS * self._paths_per_sample:
            yield (
                f"Neighbouring recorded paths are correlated, so the {used:,} in use count as about "
                f"{max(used / self._paths_per_sample, 1):.0f} independent ones. The error bars are widened "
                "for that, but are rough. Use more of the recording, or a longer one."
            )

    @property
    def _is_mixed(self) -> bool:
        return self.samples_states and isinstance(self.model.initial, MixedState)

    @property
    def _recordings(self) -> list[int]:
        return [len(each.paths) for each in _recorded(self.model)]

    @cached_property
    def _paths_per_sample(self) -> float:
        return max((each.paths_per_sample for each in _recorded(self.model)), default=1.0)

    @cached_property
    def _rates(self) -> Reals:
        """The rate of each kind of discrete event in a trajectory, or an upper limit to it."""
        channels, jumps = self.model.channels, self.model.jumps if self.samples_jumps else ()
        rates = [each.process.event_rate for each in channels if each.process.event_rate]
        flipped = [each for each in channels if self.flips and not each.process.event_rate]
        widths = np.ptp(disc_bounds(each.operator for each in flipped), axis=0)
        sizes = np.abs(disc_bounds(jump.operator for jump in jumps)).max(axis=0)
        flips = np.array([each.process.white_rate for each in flipped]) * (widths / 2) ** 2
        return np.concatenate([rates, flips, np.array([peak_rate(jump) for jump in jumps]) * sizes**2])

    @cached_property
    def _chance_in_time(self) -> Reals:
        return -np.expm1(-self._rates.sum() * (self.model.times - self.model.start))

    @cached_property
    def _chances(self) -> Reals:
        """That a trajectory has met each kind of event, with shape (kinds, times)."""
        chances = -np.expm1(-np.outer(self._rates, self.model.times - self.model.start))
        if not self._is_mixed:
            return chances
        weights = self.model.initial.ensemble()[0]
        return np.vstack([chances, np.outer(weights, np.ones(len(self.model.times)))])


def observable_bounds(model: Model) -> Reals:
    """Limits of each observable's eigenvalues, with shape (2, observables)."""
    return disc_bounds(model.observables.values())


def _added(events: Reals) -> Reals:
    """The added events fade out as real ones suffice."""
    return _ADDED_EVENTS * (1 - events / _FEW_EVENTS).clip(0)


def _recorded(model: Model) -> list[RecordedNoise]:
    return [each.process.recording for each in model.channels if each.process.recording]
