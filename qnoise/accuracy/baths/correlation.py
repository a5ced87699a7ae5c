"""The noise and the response of all baths on one operator, as sums of exponentials."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.errors import InputError
from qnoise.physics.baths.environment import Environment
from qnoise.physics.baths.exponentials import NO_RATES, ExponentialSum, fits

ACCURACY = 5e-4
"""The share by which the sums may change a rate of relaxation. No pilot run sees this error."""
MOST_TERMS = 40
"""For the response, and again for the noise. A J with more detail is fitted less closely."""
USABLE = 0.2
# Fitting at Re z = 2/span leaves later times out, which no run sees.
_DAMPING = 2
# A few loose points nearer to zero keep the spectrum there from straying, which would cost excess noise.
_ANCHORS, _ANCHOR_SLACK = 0.1 - 1j * np.array([0, 0.2, 0.5, 1]), 10


class Correlation(NamedTuple):
    covariance: ExponentialSum
    """Re C. Its rates begin with those of the response."""
    response: ExponentialSum
    """2 Im C."""
    frequencies: Reals
    """Where they were fitted."""
    misfit: float
    """What takes the place of ACCURACY if that was not reached, and otherwise 0."""


@lru_cache(maxsize=64)
def fit_correlation(baths: Sequence[Environment], width: float, span: float, fastest: float) -> Correlation:
    """For an operator whose eigenvalues have this `width`, in a system whose frequencies end at `fastest`."""
    frequencies = _frequencies(baths, width, span, fastest)
    points = np.append(_DAMPING / span - 1j * frequencies, _ANCHORS / span)
    slack = np.append(np.ones(len(frequencies)), np.full(len(_ANCHORS), _ANCHOR_SLACK))
    of_noise, of_response = np.sum([bath.transforms(points) for bath in baths], axis=0)
    # A rate counts as nothing beside 1/span. Far above the system, only the variance of a phase counts.
    omega = -points.imag
    floor = (1 / span + 0.2 * omega * (omega / (omega + 10 * fastest)) ** 4) / width**2
    noise = 2 * of_noise.real.clip(0)
    sizes = slack * (np.minimum(noise, abs(of_response)) + floor)
    response, misfit = _fitted(points, of_response, sizes, NO_RATES)
    covariance, other = _fitted(points, of_noise, slack * (noise + floor) / 2, response.rates)
    return Correlation(covariance, response, frequencies, max(misfit, other))


def _frequencies(baths: Sequence[Environment], width: float, span: float, fastest: float) -> Reals:
    """Those of the baths' tables, which are dense where J varies, as far as the span can tell them apart."""
    listed = [
        each for bath in baths for each in (bath.table.frequencies[4::4], bath.beside_corners(1 / span))
    ]
    nodes = np.unique(np.concatenate(listed))
    noise = np.sum([bath.spectra(nodes)[0] for bath in baths], axis=0)
    highest = max(30 * fastest, nodes[noise * width**2 > 1e-5 * nodes].max(initial=0))
    nodes = np.union1d(nodes[nodes < highest], np.geomspace(0.5 / span, highest, 64))
    cells = np.floor(np.minimum(2 * span * nodes, 1e12))
    return np.append(0, nodes[np.diff(cells, prepend=0) > 0])


def _fitted(
    points: Complexes, values: Complexes, sizes: Reals, given: Complexes
) -> tuple[ExponentialSum, float]:
    tried = []
    for (found,), error in fits(points, values[None], sizes[None], ACCURACY * points[0].real / 4, given):
        if error <= ACCURACY:
            return found, 0.0
        tried.append((found, error))
        if len(found.rates) >= len(given) + MOST_TERMS:
            break
    if (best := min(tried, key=lambda each: each[1]))[1] > USABLE:
        raise InputError(
            f"A bath's spectral density has more detail than {MOST_TERMS} damped modes can follow over this "
            "time span. Smooth it, or stop earlier."
        )
    return best
