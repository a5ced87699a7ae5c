"""Functions of time as sums of decaying exponentials, fitted to their Laplace transforms.

The rates are found by vector fitting (Gustavsen and Semlyen, IEEE Trans. Power Deliv. 14, 1052).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Reals

_RELOCATIONS = 4
NO_RATES = np.empty(0, complex)


class ExponentialSum(NamedTuple):
    """f(t) = instant·δ(t) + Re Σ amplitude·exp(−rate·t), where all of the δ lies at t > 0.

    One term stands for a conjugate pair, so no rate has a negative imaginary part.
    """

    instant: float
    amplitudes: Complexes
    rates: Complexes

    @classmethod
    def of(cls, coefficients: Reals, rates: Complexes) -> "ExponentialSum":
        """From the coefficients of `basis`."""
        amplitudes = coefficients[1 : 1 + len(rates)].astype(complex)
        amplitudes[rates.imag != 0] += 1j * coefficients[1 + len(rates) :]
        return cls(float(coefficients[0]), amplitudes, rates)

    @property
    def coefficients(self) -> Reals:
        return np.concatenate(
            [[self.instant], self.amplitudes.real, self.amplitudes.imag[self.rates.imag != 0]]
        )

    def transform(self, points: Complexes) -> Complexes:
        """∫₀^∞ f(t) exp(−zt) dt."""
        return basis(points, self.rates) @ self.coefficients

    def spectrum(self, omega: Reals) -> Reals:
        """∫ f(|t|) exp(iωt) dt over all times."""
        return 2 * self.transform(np.multiply(-1j, omega)).real


def basis(points: Complexes, rates: Complexes) -> Complexes:
    """The transforms of δ(t), of each Re exp(−rate·t), and of each Re i·exp(−rate·t) that is not zero."""
    own, conjugate = (0.5 / (points[..., None] + each) for each in (rates, rates.conj()))
    sines = 1j * (own - conjugate)[..., rates.imag != 0]
    return np.concatenate([np.ones((*points.shape, 1)), own + conjugate, sines], axis=-1)


def fits(
    points: Complexes, values: Complexes, allowed: Reals, slowest: float, given: Complexes = NO_RATES
) -> Iterator[tuple[list[ExponentialSum], float]]:
    """Ever longer sums for each row of `values`, with the largest error over what is `allowed` there.

    All rows share their rates. These begin with the `given` ones, and none decays slower than `slowest`.
    """
    rates, growths = NO_RATES, 0
    while True:
        every = np.append(given, rates)
        columns = basis(points, every)
        found = np.array([_solved(columns, row, own) for row, own in zip(values, allowed, strict=True)])
        errors = np.max(abs(found @ columns.T - values) / allowed, axis=0)
        yield [ExponentialSum.of(row, every) for row in found], float(errors.max())
        # New rates start where the error is largest: one at a time while the sum is short, then in pairs.
        for _ in range(1 + len(rates) // 6):
            worst, growths = errors.argmax(), growths + 1
            frequency = abs(points[worst]) * (1 + 1e-3 * growths)
            rates = np.append(rates, frequency * (1 if growths <= 6 else 0.1 + 1j))
            errors[max(worst - 3, 0) : worst + 4] = 0
        for _ in range(_RELOCATIONS):
            rates = _relocated(points, values, allowed, given, rates)
            rates = np.maximum(abs(rates.real), slowest) + 1j * rates.imag


def _relocated(
    points: Complexes, values: Complexes, allowed: Reals, given: Complexes, rates: Complexes
) -> Complexes:
    """The zeros of the σ(z) = 1 + Σ c/(z + rate) for which σ·f is best fitted with these rates."""
    known, own = basis(points, np.append(given, rates)), basis(points, rates)
    reduced = []
    for row, bound in zip(values, allowed, strict=True):
        equations = np.hstack([known, row[:, None] * own]) / bound[:, None]
        triangle: Any = np.linalg.qr(np.vstack([equations.real, equations.imag]), "r")
        reduced.append(triangle[known.shape[1] :, known.shape[1] :])
    stacked = np.vstack(reduced)
    sigma = _solved(stacked[:, 1:], -stacked[:, 0], np.ones(len(stacked)))
    # σ − 1 is the response of a linear system with this matrix, which is driven through the cosines.
    pairs = np.flatnonzero(rates.imag)
    matrix, sines = np.diag(-np.append(rates.real, rates.real[pairs])), len(rates) + np.arange(len(pairs))
    matrix[pairs, sines], matrix[sines, pairs] = -rates.imag[pairs], rates.imag[pairs]
    matrix[: len(rates)] -= sigma
    zeros = -np.linalg.eigvals(matrix).astype(complex)
    return zeros[zeros.imag >= 0]


def _solved(columns: np.ndarray, values: np.ndarray, allowed: Reals) -> Reals:
    """Real coefficients, by least squares."""
    equations = np.column_stack([columns, values]) / allowed[:, None]
    equations = np.vstack([equations.real, equations.imag])
    sizes = np.linalg.norm(equations[:, :-1], axis=0).clip(1e-300)
    return np.linalg.lstsq(equations[:, :-1] / sizes, equations[:, -1], rcond=1e-11)[0] / sizes
