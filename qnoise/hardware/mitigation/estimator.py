"""Readout correction and post-selection, with the errors that they add.

A qubit that misreads 0 with probability e₀ and 1 with e₁ reports ⟨z⟩ = (1 − e₀ − e₁)·z + e₁ − e₀.
Undoing that shot by shot gives an unbiased estimate of anything linear in each qubit's z: the Z strings
of an observable, and the indicator of a conserved number, whose Fourier series is a sum of products over
qubits. No matrix over bit strings is ever formed.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qnoise.arrays import Bits, Reals
from qnoise.hardware.jobs.plan import Charge

_NUMBERS_AT_ONCE = 2**23


class ReadoutCalibration(NamedTuple):
    """One job's calibration of one physical qubit: e₀ and e₁, and their standard errors."""

    rates: Reals
    errors: Reals

    @classmethod
    def of(cls, from_zero: np.ndarray, from_one: np.ndarray) -> "ReadoutCalibration":
        """Estimate the rates from the bits that were read after preparing 0 and after preparing 1."""
        shots = from_zero.size
        wrong = np.array([from_zero.sum(), shots - from_one.sum()], dtype=float)
        # Laplace's rule, so that seeing no misreading does not claim an error of zero.
        smoothed = (wrong + 1) / (shots + 2)
        return cls(wrong / shots, np.sqrt(smoothed * (1 - smoothed) / shots))


PERFECT = ReadoutCalibration(np.zeros(2), np.zeros(2))
Calibrations = Mapping[tuple[int, int], ReadoutCalibration]
"""The keys are (job, physical qubit). A qubit that is absent is left uncorrected."""


@dataclass(frozen=True)
class Tally:
    """The histograms of consecutive trajectories of one circuit in one job."""

    job: int
    outcomes: NDArray[np.uint8]
    """The distinct bit strings, with shape (outcomes, bits)."""
    shares: csr_array
    """The relative frequency of each outcome, with shape (trajectories, outcomes)."""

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
    """One circuit's contribution to every observable."""

    values: Reals
    """Shape (observables, trajectories). Their mean is the estimate, and their scatter gives its error."""
    shot_variance: Reals
    shifts: dict[tuple[int, int, int], Reals]
    """The change of the estimate when the readout rate of (job, qubit, state) rises by its standard error."""


class _Contributions(NamedTuple):
    values: Reals
    """What each outcome adds to the observables."""
    keeps: Reals
    """What each outcome adds to the number of shots kept."""
    shifts: Reals
    """Each rate's shift of each string's total, and last of that of `keeps`. Shape (strings + 1, bits, 2)."""


@dataclass(frozen=True)
class Estimator:
    """Estimates the observables O_i = Σ_s weights[i, s] · Π_{q ∈ strings[s]} z_q from one circuit's shots."""

    strings: Sequence[tuple[int, ...]]
    weights: Reals
    qubits: Sequence[int]
    """The physical qubit behind each bit."""
    charges: Sequence[Charge] = ()
    """The conservation laws that a shot must obey to be kept."""

    def kept(self, tallies: Sequence[Tally], calibrations: Calibrations) -> float:
        """The share of the shots that post-selection keeps."""
        counter = replace(self, strings=[()], weights=np.ones((1, 1)))
        total = sum(counter._terms(tally, calibrations).keeps @ tally.totals for tally in tallies)
        return float(total / sum(tally.shares.shape[0] for tally in tallies))

    def estimate(self, tallies: Sequence[Tally], calibrations: Calibrations, shots: int) -> Estimate:
        """The ratio R = Σ value / Σ kept over all shots, linearised as R + (value − R·kept) / mean kept.

        A ratio for each trajectory would be biased at a few shots, and undefined when none is kept.
        """
        trajectories = sum(tally.shares.shape[0] for tally in tallies)
        terms = [(tally, self._terms(tally, calibrations)) for tally in tallies]
        total = sum(each.keeps @ tally.totals for tally, each in terms)
        ratio = np.asarray(sum(each.values @ tally.totals for tally, each in terms))[:, None] / total
        means, spreads = [], []
        shifts: dict[tuple[int, int, int], Reals] = defaultdict(lambda: np.zeros(len(self.weights)))
        for tally, each in terms:
            values = ratio + (each.values - ratio * each.keeps) * trajectories / total
            means.append(values @ tally.shares.T)
            spreads.append((values**2 @ tally.shares.T - means[-1] ** 2).clip(0))
            for bit, state in np.argwhere(each.shifts.any(axis=0)).tolist():
                change = each.shifts[:, bit, state]
                moved = self.weights @ change[:-1] - ratio[:, 0] * change[-1]
                shifts[tally.job, self.qubits[bit], state] += moved / total
        return Estimate(np.hstack(means), np.hstack(spreads) / max(shots - 1, 1), dict(shifts))

    def mixed_values(self) -> Reals:
        """The observables when all kept outcomes are equally likely, as after complete depolarisation."""
        total = np.zeros(len(self._members))
        for coefficient, phases in self._series:
            total += (coefficient * np.where(self._members, 1 - phases, 1 + phases).prod(axis=1)).real
        return self.weights @ total[:-1] / total[-1]

    @cached_property
    def _members(self) -> Bits:
        """Which bits each string has. The last row is the identity, which counts the kept shots."""
        members = np.zeros((len(self.strings) + 1, len(self.qubits)), bool)
        for row, string in enumerate(self.strings):
            members[row, list(string)] = True
        return members

    @cached_property
    def _series(self) -> list[tuple[complex, np.ndarray]]:
        """The indicator of a kept outcome, as the real part of Σ coefficient · Π phase[q] ** bit[q]."""
        series = []
        moduli = np.array([charge.modulus for charge in self.charges], dtype=int)
        for orders in np.ndindex(*moduli):
            # Opposite orders give conjugate terms.
            opposite = tuple(-np.array(orders, dtype=int) % moduli)
            if orders > opposite:
                continue
            coefficient, phases = 1.0 + (orders < opposite), np.ones(len(self.qubits))
            for order, charge in zip(orders, self.charges, strict=True):
                turn = 2j * np.pi * order / charge.modulus
                coefficient *= np.exp(-turn * np.array(charge.values)).sum() / charge.modulus
                phases = phases * np.exp(turn * np.array(charge.weights))
            series.append((complex(coefficient) if orders else coefficient, phases))
        return series

    def _terms(self, tally: Tally, calibrations: Calibrations) -> _Contributions:
        readouts = [calibrations.get((tally.job, qubit), PERFECT) for qubit in self.qubits]
        rates, errors = (np.array(each) for each in zip(*readouts, strict=True))
        bits, members = np.arange(len(self.qubits)), self._members
        strings = np.zeros((len(members), len(tally.outcomes)))
        shifts = np.zeros((*members.shape, 2))
        for coefficient, phases in self._series:
            factors = _factors(rates, phases)
            plain, signed = factors[:, bits[:, None], tally.outcomes.T]
            common, ratios = coefficient * plain.prod(axis=0), signed / plain
            products = np.array([common * ratios[row].prod(axis=0) for row in members])
            strings += products.real
            if errors.any():
                # Moving one qubit's rate rescales each product by a number that depends only on its bit.
                weighted = products * tally.totals
                with_one = weighted @ tally.outcomes
                sums = np.stack([weighted.sum(axis=1)[:, None] - with_one, with_one], axis=-1)
                for state in (0, 1):
                    change = _factors(rates + errors * (np.arange(2) == state), phases) / factors - 1
                    shifts[..., state] += (sums * change[members.astype(int), bits]).sum(axis=-1).real
        return _Contributions(self.weights @ strings[:-1], strings[-1], shifts)


def _factors(rates: Reals, phases: np.ndarray) -> np.ndarray:
    """Unbiased estimates of phase^b and z·phase^b for the true bit b. Shape (2, qubits, the bit as read).

    A bit read as m estimates b by (m − e₀) / (1 − e₀ − e₁). Zeros become ε, since the caller divides by them.
    """
    one = (np.arange(2) - rates[:, :1]) / (1 - rates.sum(axis=1, keepdims=True))
    factors = np.array([1 - one + one * phases[:, None], 1 - one - one * phases[:, None]])
    return np.where(factors == 0, np.finfo(float).eps, factors)
