"""Readout correction and one-hot post-selection, with the errors that they add.

A qubit that misreads 0 with probability e₀ and 1 with e₁ reports ⟨z⟩ = (1 − e₀ − e₁)·z + e₁ − e₀.
Undoing that shot by shot gives an unbiased estimate of anything linear in each qubit's z: the Z strings
of an observable, and the indicator of a one-hot state. No matrix over bit strings is ever formed.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qnoise.arrays import Reals

_NUMBERS_AT_ONCE = 2**23


class Readout(NamedTuple):
    """One job's calibration of one physical qubit: e₀ and e₁, and their standard errors."""

    rates: Reals
    errors: Reals

    @classmethod
    def of(cls, from_zero: np.ndarray, from_one: np.ndarray) -> "Readout":
        """From the bits that were read after preparing 0, and after preparing 1."""
        shots = from_zero.size
        wrong = np.array([from_zero.sum(), shots - from_one.sum()], dtype=float)
        # Laplace's rule, so that seeing no misreading does not claim an error of zero.
        smoothed = (wrong + 1) / (shots + 2)
        return cls(wrong / shots, np.sqrt(smoothed * (1 - smoothed) / shots))


PERFECT = Readout(np.zeros(2), np.zeros(2))
Calibrations = Mapping[tuple[int, int], Readout]
"""By job and physical qubit. A qubit that is absent is left uncorrected."""


@dataclass(frozen=True)
class Tally:
    """Consecutive rows of one circuit in one job."""

    job: int
    outcomes: NDArray[np.uint8]
    """The distinct bit strings, with shape (outcomes, bits)."""
    shares: csr_array
    """How often each row gave each, as a share of its shots."""

    @classmethod
    def split(cls, job: int, packed: NDArray[np.uint8], bits: int) -> Iterator["Tally"]:
        rows, shots, width = packed.shape
        chunk = max(1, _NUMBERS_AT_ONCE // (shots * bits))
        for part in (packed[first : first + chunk] for first in range(0, rows, chunk)):
            keys = np.ascontiguousarray(part).view(f"u{width}" if width in (1, 2, 4, 8) else f"V{width}")
            distinct, which = np.unique(keys.ravel(), return_inverse=True)
            outcomes = np.unpackbits(
                distinct.view(np.uint8).reshape(-1, width), axis=1, count=bits, bitorder="little"
            )
            counts = csr_array((np.ones(which.size), (np.arange(which.size) // shots, which)))
            yield cls(job, outcomes, counts / shots)

    @cached_property
    def totals(self) -> Reals:
        return self.shares.sum(axis=0)


class Estimate(NamedTuple):
    """One circuit's share of every observable."""

    values: Reals
    """Shape (observables, trajectories). Their mean is the estimate, and their scatter gives its error."""
    shot_variance: Reals
    shifts: dict[tuple[int, int, int], Reals]
    """How the estimate moves when one calibrated rate, by job, qubit and state, moves by its error."""


@dataclass(frozen=True)
class Estimator:
    strings: Sequence[tuple[int, ...]]
    weights: Reals
    qubits: Sequence[int]
    """The physical qubit behind each bit."""
    sites: Sequence[int] = ()
    """The bits of which exactly one must be set, if shots are post-selected."""

    def kept(self, tallies: Sequence[Tally], calibrations: Calibrations) -> float:
        """The share of the shots that post-selection keeps."""
        total = sum(
            self._terms(tally, self._rates(tally, calibrations))[1] @ tally.totals for tally in tallies
        )
        return float(total / sum(tally.shares.shape[0] for tally in tallies))

    def estimate(self, tallies: Sequence[Tally], calibrations: Calibrations, shots: int) -> Estimate:
        """The ratio R = Σ value / Σ kept over all shots, linearised as R + (value − R·kept) / mean kept.

        A ratio for each trajectory would be biased at a few shots, and undefined when none is kept.
        """
        trajectories = sum(tally.shares.shape[0] for tally in tallies)
        kept = self.kept(tallies, calibrations)
        total = sum(
            self._terms(tally, self._rates(tally, calibrations))[0] @ tally.totals for tally in tallies
        )
        ratio = np.asarray(total)[:, None] / (kept * trajectories)

        def linearised(tally: Tally, rates: Reals) -> Reals:
            values, keeps = self._terms(tally, rates)
            return ratio + (values - ratio * keeps) / kept

        means, spreads = [], []
        shifts: dict[tuple[int, int, int], Reals] = defaultdict(lambda: np.zeros(len(self.weights)))
        for tally in tallies:
            rates = self._rates(tally, calibrations)
            values = linearised(tally, rates)
            means.append(values @ tally.shares.T)
            spreads.append((values**2 @ tally.shares.T - means[-1] ** 2).clip(0))
            for bit, qubit in enumerate(self.qubits):
                for state in np.flatnonzero(calibrations.get((tally.job, qubit), PERFECT).errors):
                    moved = rates.copy()
                    moved[bit, state] += calibrations[tally.job, qubit].errors[state]
                    change = (linearised(tally, moved) - values) @ tally.totals
                    shifts[tally.job, qubit, int(state)] += change / trajectories
        return Estimate(np.hstack(means), np.hstack(spreads) / max(shots - 1, 1), shifts)

    def _rates(self, tally: Tally, calibrations: Calibrations) -> Reals:
        return np.array([calibrations.get((tally.job, qubit), PERFECT).rates for qubit in self.qubits])

    def _terms(self, tally: Tally, rates: Reals) -> tuple[Reals, Reals]:
        """What each outcome adds to the observables, and to the number of shots kept."""
        from_zero, from_one = rates.T
        ones = (tally.outcomes - from_zero) / (1 - from_zero - from_one)
        if not self.sites:
            return self._values(ones), np.ones(len(ones))
        ones = ones[:, self.sites]
        padded = np.pad(1 - ones, ((0, 0), (1, 1)), constant_values=1)
        none_before = padded[:, :-2].cumprod(axis=1)
        none_after = padded[:, :1:-1].cumprod(axis=1)[:, ::-1]
        only = ones * none_before * none_after
        return self._site_values @ only.T, only.sum(axis=1)

    @cached_property
    def _site_values(self) -> Reals:
        return self._values(np.eye(len(self.qubits))[list(self.sites)])

    def _values(self, ones: Reals) -> Reals:
        signs = 1 - 2 * ones.T
        return self.weights @ np.array([signs[list(string)].prod(axis=0) for string in self.strings])
