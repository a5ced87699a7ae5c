"""Means and standard errors of a stream of trajectories, in constant memory."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.simulators.sample import Sample

# A sum of squares that shrinks by more than this on centring has lost too many digits.
_CANCELLATION = 1e-5


class Moments(NamedTuple):
    """The size, mean and summed squared deviations of a set of independent values."""

    size: int
    mean: Reals
    squares: Reals

    @classmethod
    def of(cls, values: Reals) -> "Moments":
        """Moments along the last axis.

        The native engine makes values about as fast as NumPy reads them, so only the points that
        need it get a centred pass. einsum avoids BLAS, whose sums depend on the number of threads.
        """
        size = values.shape[-1]
        mean = np.einsum("...k->...", values) / size
        uncentred = np.einsum("...k,...k->...", values, values)
        squares = uncentred - size * mean**2
        narrow = squares < _CANCELLATION * uncentred
        if narrow.any():
            rows = values[narrow]
            origin = rows[:, 0].copy()
            rows -= origin[:, None]
            offset = np.einsum("ik->i", rows) / size
            mean[narrow] = origin + offset
            squares[narrow] = np.maximum(np.einsum("ik,ik->i", rows, rows) - size * offset**2, 0)
        return cls(size, mean, squares)

    def joined(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque."""
        if not (self.size and other.size):
            return self if self.size else other
        size = self.size + other.size
        gap = other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (self.size * other.size / size)
        return Moments(size, self.mean + gap * (other.size / size), squares)


class Statistics:
    """Running statistics of trajectories that arrive in order.

    The independent unit is a group of consecutive trajectories: one Sobol scrambling, or a single
    trajectory. Arrays are replaced and never changed, so a shallow copy is a safe snapshot.
    """

    def __init__(self, group: int = 1, keep: int = 10) -> None:
        self.group = group
        self.keep = keep
        self.count = 0
        self.moments = Moments(0, np.zeros(()), np.zeros(()))
        self.maxima: dict[str, float] = {}
        self.raw: Statistics | None = None
        """Of the same trajectories before a correction."""
        self._singles: tuple[Reals, ...] = ()
        self._states: tuple[Complexes, ...] = ()
        self._shot_sum: Reals = np.zeros(())
        self._sums: dict[str, np.ndarray] = {}
        self._open_group: Reals = np.zeros(())

    def add(self, sample: Sample) -> None:
        values = sample.values
        if sample.raw:
            self.raw = copy(self.raw) or Statistics(self.group, 0)
            self.raw.add(sample.raw)
        if self.count < self.keep:
            # An extrapolated value belongs to no state.
            single = sample.raw if sample.raw and sample.states is not None else sample
            self._singles += (single.values[..., : self.keep - self.count].copy(),)
            self._states += () if sample.states is None else (sample.states,)
        units = values if self.group == 1 else self._finished_groups(values)
        if units.shape[-1]:
            self.moments = self.moments.joined(Moments.of(units))
        if sample.shot_variance is not None:
            self._shot_sum = self._shot_sum + sample.shot_variance.sum(axis=-1)
        self._include({name: each.sum(axis=-1) for name, each in sample.averages.items()}, sample.maxima)
        self.count += values.shape[-1]

    def merge(self, other: "Statistics") -> None:
        """Append the statistics of the trajectories that follow these."""
        if self.count % self.group or other.group != self.group:
            raise ValueError("statistics can be merged only between whole groups of one size")
        if other.raw:
            self.raw = copy(self.raw) or Statistics(self.group, 0)
            self.raw.merge(other.raw)
        if self.count < self.keep and other._singles:
            self._singles += (other.singles[..., : self.keep - self.count],)
            self._states += other._states
        self.moments = self.moments.joined(other.moments)
        self._shot_sum = self._shot_sum + other._shot_sum
        self._open_group = other._open_group
        self._include(other._sums, other.maxima)
        self.count += other.count

    @property
    def mean(self) -> Reals:
        """Shape (times, observables), like the errors below."""
        return self.moments.mean

    @property
    def stderr(self) -> Reals:
        """The standard error of the mean, shot noise included. One unit alone gives NaN."""
        size, mean, squares = self.moments
        return np.sqrt(squares / (size * (size - 1))) if size > 1 else np.full_like(mean, np.nan)

    @property
    def shot_error(self) -> Reals:
        """The part of the standard error that more shots would remove."""
        return np.broadcast_to(np.sqrt(self._shot_sum) / self.count, self.mean.shape)

    @property
    def singles(self) -> Reals:
        """The first few trajectories, with shape (times, observables, kept)."""
        return np.concatenate(self._singles, axis=-1) if self._singles else np.empty((*self.mean.shape, 0))

    @property
    def states(self) -> Complexes | None:
        """Of the same trajectories, with shape (times, basis states, kept)."""
        return np.concatenate(self._states, axis=-1) if self._states else None

    @property
    def averages(self) -> dict[str, np.ndarray]:
        return {name: total / self.count for name, total in self._sums.items()}

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The exact state, between whole groups, for a checkpoint."""
        return {
            "sizes": np.array([self.group, self.keep, self.count]),
            "mean": self.mean,
            "squares": self.moments.squares,
            "shot_sum": self._shot_sum,
            "singles": self.singles,
            **({} if (states := self.states) is None else {"states": states}),
            **{f"sum.{name}": total for name, total in self._sums.items()},
            **{f"max.{name}": np.array(worst) for name, worst in self.maxima.items()},
            **{f"raw.{name}": each for name, each in (self.raw.to_arrays() if self.raw else {}).items()},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Statistics":
        group, keep, count = map(int, arrays["sizes"])
        self = cls(group, keep)
        self.count = count
        self.moments = Moments(count // group, arrays["mean"], arrays["squares"])
        self._shot_sum = arrays["shot_sum"]
        self._singles = (arrays["singles"],) if count else ()
        self._states = (arrays["states"],) if "states" in arrays else ()
        self._sums = {key[4:]: arrays[key] for key in arrays if key.startswith("sum.")}
        self.maxima = {key[4:]: float(arrays[key]) for key in arrays if key.startswith("max.")}
        raw = {key[4:]: arrays[key] for key in arrays if key.startswith("raw.")}
        self.raw = cls.from_arrays(raw) if raw else None
        return self

    @classmethod
    def stacked(cls, times: Sequence["Statistics"]) -> "Statistics":
        """Statistics of single times, as one. Each keeps its own errors, and the count is the smallest."""
        least = min(times, key=lambda each: each.count)
        self, size = cls(least.group, least.keep), least.moments.size
        self.count = least.count
        mean, stderr, shot_error = (
            np.concatenate([getattr(each, name) for each in times])
            for name in ("mean", "stderr", "shot_error")
        )
        self.moments = Moments(size, mean, stderr**2 * size * (size - 1))
        self._shot_sum = (shot_error * self.count) ** 2
        self._singles = (np.concatenate([each.singles[..., : self.count] for each in times]),)
        return self

    def _finished_groups(self, values: Reals) -> Reals:
        """The means of the groups that these values complete. The rest waits for the next sample."""
        count = values.shape[-1]
        starts = np.arange(-(self.count % self.group), count, self.group).clip(0)
        sums = np.add.reduceat(values, starts, axis=-1)
        sums[..., 0] += self._open_group
        if (self.count + count) % self.group:
            sums, self._open_group = sums[..., :-1], sums[..., -1]
        else:
            self._open_group = np.zeros(())
        return sums / self.group

    def _include(self, sums: Mapping[str, np.ndarray], maxima: Mapping[str, float]) -> None:
        self._sums = self._sums | {name: self._sums.get(name, 0) + total for name, total in sums.items()}
        self.maxima = self.maxima | {
            name: max(float(worst), self.maxima.get(name, -np.inf)) for name, worst in maxima.items()
        }
