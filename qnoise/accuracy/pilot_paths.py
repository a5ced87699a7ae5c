"""The paths of pilot runs, and their statistics. Their seed is fixed, so no step depends on a run's."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.sparse import csr_array

from qnoise.arrays import Reals
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.streams import INITIAL_STATE, Stream, chosen_members

PILOT_STREAM = Stream(0x7121A1)

Pilot = Callable[[int, int], Iterable[tuple[Reals, Reals]]]
"""Runs so many paths from a first one on. Yields chunks of the values on the coarse and on the fine grid,
each of shape (times, observables, paths)."""


class Comparison:
    """The mean over paths of what the finer grid changes."""

    def __init__(self, pilot: Pilot, steps: float, paths: int) -> None:
        self._pilot, self.steps, self.paths = pilot, steps, 0
        self._sums: Reals = np.zeros(())
        self.extend(paths)

    def extend(self, paths: int) -> None:
        """To so many in all."""
        for coarse, fine in self._pilot(self.paths, paths - self.paths) if paths > self.paths else ():
            both = np.array([coarse - fine, fine])
            self._sums = self._sums + np.array([both.sum(axis=-1), np.sum(both**2, axis=-1)])
        self.paths = max(paths, self.paths)
        means, squares = self._sums / self.paths
        margins = 2 * np.sqrt((squares - means**2).clip(0) / max(self.paths - 1, 1))
        self.mean, self.margin = means[0], margins[0]
        self.magnitudes = np.nan_to_num(abs(means[1]) - margins[1]).max(axis=0)

    @property
    def seen(self) -> Reals:
        """The size of the mean where it stands out from the scatter, and zero elsewhere."""
        return np.where(abs(self.mean) > widest(self.margin), abs(self.mean), 0)


def widest(margins: Reals) -> Reals:
    """What the luckiest of them may reach: about √(2 ln n) standard errors, of which a margin is two."""
    return margins * (np.sqrt(2 * np.log(margins.size)) + 1.5) / 2


def mirror(processes: Sequence[Process], cells: Reals, steps: Reals) -> csr_array:
    """What reverses the white noise within each step, on integrals ordered by process and then by cell.

    The twin is as likely as the path. Their mean is free of the scatter that would hide the bias
    (Giles and Szpruch, Ann. Appl. Probab. 24, 1585).
    """
    widths, white = np.diff(cells), np.array([process.is_steady_white for process in processes])[:, None]
    own = np.arange(len(widths))
    image = np.lexsort((-own, np.searchsorted(steps, (cells[:-1] + cells[1:]) / 2)))
    columns = np.where(white, image, own) + len(widths) * np.arange(len(white))[:, None]
    factors = np.where(white, np.sqrt(widths / widths[image]), 1)
    return csr_array(
        (factors.ravel(), columns.ravel(), np.arange(factors.size + 1)), shape=(factors.size,) * 2
    )


def evened(weights: Reals) -> Reals:
    """The chances with which pilots draw the members of a mixture. A rare one may carry all of the bias."""
    return (weights + 1 / len(weights)) / 2


def importance_sampled(weights: Reals, first: int, count: int) -> tuple[Reals, Reals]:
    """For each path, a uniform number that picks its member by `weights`, and the factor on its values."""
    chances = evened(weights)
    chosen = chosen_members(chances, PILOT_STREAM.uniforms(INITIAL_STATE, first, count))
    return (np.cumsum(weights) - weights / 2)[chosen], (weights / chances)[chosen]
