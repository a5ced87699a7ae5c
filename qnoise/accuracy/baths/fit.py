"""The noise with which measurement and feedback stand in for a bath.

The feedback gives the bath's response, Im C, exactly. The noise that comes with it has the correlation
white·δ(t) + coloured·exp(−t/τ), which is fitted to Re C where the system has its lines.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnoise.accuracy.baths.lines import Lines, find_lines
from qnoise.arrays import Reals
from qnoise.model import Bath, Model
from qnoise.physics.baths.kinds import environment
from qnoise.physics.operators import eigenvalue_ranges
from qnoise.reference.subspace import on_reachable_levels

# The dressing is exact for motion, but misses by about its own size in the state at either end.
DRESSING_PENALTY = 1.5
MOST_DRESSING = 0.1


class BathFit(NamedTuple):
    white: float
    """The rate at which the measurement dephases."""
    coloured: float
    dressing: float
    """The bath's fast terms dephase later than white noise does. That adds dressing·[R, [R, H]]/2 to H."""
    misfit: float
    """The relative error of the spectrum: its mean square over the lines, weighted by their shares."""
    lines: Lines


def least_coloured(bath: Bath, white: Reals | float) -> Reals | float:
    """What the measurement and its feedback bring at the quantum limit. OU noise supplies the rest."""
    return (bath.reorganization**2 / white - white) / (2 * bath.tau)


@lru_cache(maxsize=4)
def fit_baths(model: Model) -> tuple[BathFit, ...]:
    widths = eigenvalue_ranges(bath.operator for bath in model.baths).tolist()
    fits, known = [], {}  # the sites of a lattice share theirs
    for bath, lines, width in zip(model.baths, find_lines(on_reachable_levels(model)), widths, strict=True):
        key = environment(bath), width, *(part.tobytes() for part in lines)
        if key not in known:
            known[key] = _fit(bath, lines, width)
        fits.append(known[key])
    return tuple(fits)


def _fit(bath: Bath, lines: Lines, width: float) -> BathFit:
    """Least squares in three linear parameters. A scan of the white part copes with the quantum limit."""
    points, shares, damping = lines
    if not len(points) or not width:  # the operator is a multiple of the identity
        return BathFit(bath.reorganization, 0.0, 0.0, 0.0, lines)
    target, square = environment(bath).laplace_transform(points), width**2
    # Other noise and jumps are not dressed, so the dressing cannot mend what their damping brings.
    columns = np.array([np.full_like(points, 0.5), 1 / (points + 1 / bath.tau), damping - points, -target])
    columns *= np.sqrt(shares) / target.real
    gram = (columns @ columns.conj().T).real
    gram[2, 2] += shares.sum() * (DRESSING_PENALTY * square) ** 2

    def best(white: Reals) -> Reals:
        trials = np.array([white, 0 * white, 0 * white, 1 + 0 * white])
        limits = {1: (least_coloured(bath, white), np.inf), 2: (0, MOST_DRESSING / square)}
        for row in (1, 2) * 8:
            trials[row] = np.clip(trials[row] - gram[row] @ trials / gram[row, row], *limits[row])
        return trials[:, np.argmin(np.sum(trials * (gram @ trials), axis=0))]

    # The classical limit of the white part is λ/(3τ·kT), and nothing is gained far from it.
    lowest = bath.reorganization / (1 + 8 * bath.tau * (bath.temperature + np.abs(points).max()))
    highest = bath.reorganization * (4 + 1 / (bath.tau * bath.temperature))
    found = best(np.geomspace(lowest, highest, 200))
    found = best(found[0] * np.linspace(0.95, 1.05, 101))
    white, coloured, dressing = found[:3].tolist()
    return BathFit(white, coloured, dressing, max(0.0, float(found @ gram @ found)), lines)
