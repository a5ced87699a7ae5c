"""Noise that was measured or simulated elsewhere, such as site energies from molecular dynamics."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.physics.noise.base import Process


@dataclass(frozen=True, eq=False)
class RecordedNoise(Process):
    """Given paths, straight between their samples. Trajectory k follows path k modulo their number.

    Every recorded channel follows that rule, so series that were recorded together stay together. In place
    of normals, the methods take one row of trajectory numbers.
    """

    times: Reals
    """Increasing, and covering the model's span."""
    paths: Reals
    """Shape (paths, times)."""
    kind = "recorded"
    gaussian = False
    white_rate = event_rate = 0.0

    @classmethod
    def cut(cls, spacing: float, series: Reals, start: float, stop: float) -> "RecordedNoise":
        """Cut each row of evenly spaced samples into consecutive paths that cover `start` to `stop`."""
        series = np.atleast_2d(series)
        cells = max(1, int(np.ceil((stop - start) / spacing - 1e-9)))
        if series.shape[1] <= cells:
            raise InputError(
                f"the recording lasts {spacing * (series.shape[1] - 1):g}, but the model's times span "
                f"{stop - start:g}; record for longer or stop earlier"
            )
        windows = np.lib.stride_tricks.sliding_window_view(series, cells + 1, axis=1)[:, ::cells]
        return cls(start + spacing * np.arange(cells + 1), windows.reshape(-1, cells + 1))

    @cached_property
    def paths_per_sample(self) -> float:
        """How many consecutive paths are worth one independent path: 1, unless neighbours are alike.

        What a path does to the system depends on its mean and its power, so the slowest of those counts.
        """
        centred = self.paths - self.paths.mean()
        phases, powers = (self._phases(self.times[-1:], each.T)[0] for each in (centred, centred**2))
        return max(map(_correlation_length, (phases, phases**2, powers)))

    def draws(self, grid: Reals) -> int:
        return 0

    def coloured_part(self, grid: Reals, normals: Reals) -> Reals:
        return self._interpolate(grid, self._chosen(normals))

    def at(self, time: float, trajectories: int) -> Reals:
        """The value that each of the first trajectories meets at one time."""
        return np.resize(self._interpolate(np.array([time]), self.paths.T), trajectories)

    def integrals(self, grid: Reals, normals: Reals) -> Reals:
        return np.diff(self._phases(grid, self._chosen(normals)), axis=0)

    def phase_variance(self, duration: float) -> float:
        starts = np.linspace(self.times[0], max(self.times[0], self.times[-1] - duration), 32)
        paths = self.paths[:256].T
        return float(np.mean((self._phases(starts + duration, paths) - self._phases(starts, paths)) ** 2))

    def highest_frequency(self, span: float, negligible: float) -> float:
        return float(np.pi * (len(self.times) - 1) / np.ptp(self.times))

    @property
    def recording(self) -> "RecordedNoise":
        return self

    @property
    def spread(self) -> float:
        return float(np.sqrt(np.mean(self.paths**2)))

    def exponentials(self, span: float) -> NoReturn:
        raise TypeError("recorded paths state no covariance")

    def half_transform(self, omega: Reals) -> NoReturn:
        raise TypeError("recorded paths state no covariance")

    def ladder(self, orders: np.ndarray) -> None:
        return None

    def described(self, energy: float) -> str:
        return f"recorded ({len(self.paths)} path{'s' * (len(self.paths) != 1)} of {len(self.times)} samples)"

    def _chosen(self, trajectories: Reals) -> Reals:
        return self.paths[trajectories[0].astype(np.intp) % len(self.paths)].T

    def _interpolate(self, grid: Reals, paths: Reals) -> Reals:
        left = self._samples_before(grid)
        share = ((grid - self.times[left]) / np.diff(self.times)[left])[:, None]
        return (1 - share) * paths[left] + share * paths[left + 1]

    def _phases(self, grid: Reals, paths: Reals) -> Reals:
        """The integral of each path from the first sample to each grid point."""
        at_samples = np.zeros(paths.shape)
        np.cumsum(np.diff(self.times)[:, None] * (paths[:-1] + paths[1:]) / 2, axis=0, out=at_samples[1:])
        left = self._samples_before(grid)
        beyond = (grid - self.times[left])[:, None]
        return at_samples[left] + beyond * (paths[left] + self._interpolate(grid, paths)) / 2

    def _samples_before(self, grid: Reals) -> np.ndarray:
        return np.clip(np.searchsorted(self.times, grid, side="right") - 1, 0, len(self.times) - 2)


def _correlation_length(series: Reals) -> float:
    """1 + 2 Σ ρ(lag), summed while pairs of lags stay positive: Geyer, Statistical Science 7, 473."""
    size = len(series)
    if size < 8 or series.std() <= 1e-9 * abs(series).max():
        return 1.0
    covariance = np.fft.irfft(abs(np.fft.rfft(series - series.mean(), 2 * size)) ** 2)[: size - size % 2]
    correlation = covariance / covariance[0]
    if correlation[1] < min(4 / np.sqrt(size), 0.5):  # no more than chance gives
        return 1.0
    pairs = correlation[::2] + correlation[1::2]
    # A short series cuts the sum short, so take at least that of an exponential decay.
    exponential = (1 + correlation[1]) / (1 - correlation[1])
    return float(max(2 * np.minimum.accumulate(pairs).clip(0).sum() - 1, exponential))
