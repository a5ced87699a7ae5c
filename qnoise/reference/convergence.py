"""How deep a hierarchy has to be, how long a bath's series, and what error they leave."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from qnoise.arrays import Reals
from qnoise.reference.subspace import TooLarge

# Changes below this are those of the integrator, and need not shrink.
_INTEGRATION_ERROR = 1e-7
# No hierarchy is expected to gain more than this factor with one more level.
_FASTEST_GAIN = 30


class NotConverged(TooLarge):
    def __init__(self, depth: int, change: float) -> None:
        self.depth, self.change = depth, change


def converged(
    solve: Callable[[int, int], Reals],
    goal: float,
    usable: float,
    sizes: Reals,
    *,
    has_series: bool,
    stride: float = 0.0,
    exhausted_at: float = math.inf,
    require_room: Callable[[int], None] = lambda depth: None,
) -> tuple[Reals, float]:
    """Raise the depth or the terms of the series, whichever leaves the larger error, until `goal` is met.

    `solve(depth, extra_terms)` raises TooLarge when the budget ends. The best values so far are then returned
    if their error is `usable`. Those two errors are in units of the observables' `sizes`, and the one that is
    returned is absolute. The depth grows by the share `stride`, and by at least one.
    """
    depths, terms = [0, 1, 2], 0
    best, least, stated = np.empty(0), np.inf, np.inf
    try:
        while True:
            values, by_terms = solve(depths[-1], terms), 0.0
            if has_series:
                # A shallow hierarchy shows well enough what another term would change, at far less cost.
                shallow = max(2, depths[-1] // 2)
                by_terms = 2 * np.abs((solve(shallow, terms + 1) - solve(shallow, terms)) / sizes).max()
            change, ratio = 0.0, 0.0
            if depths[-1] < exhausted_at:
                change, ratio = _last_change([solve(depth, terms) / sizes for depth in depths[-3:]])
            # Further depths would add the geometric series change·(ratio + ratio² + …).
            by_depth = change * max(1, ratio / (1 - ratio)) if ratio < 1 else np.inf
            if (error := float(by_depth + by_terms)) <= goal:
                return values, error * float(sizes.max()) if has_series else 0.0
            if error < least:
                # Strides of unequal length make the ratio rough, so they state twice the whole series.
                best, least = values, error
                stated = float(2 * change / (1 - ratio) + by_terms) if stride else error
            if by_depth > by_terms:
                if usable < min(change, least) < np.inf:
                    require_room(depths[-1] + math.ceil(math.log(min(change, least) / usable, _FASTEST_GAIN)))
                depths.append(depths[-1] + max(1, int(depths[-1] * stride + 1e-9)))
            else:
                terms += 1
    except TooLarge:
        if not least <= usable:
            raise NotConverged(depths[-1], least) from None
    return best, stated * float(sizes.max())


def _last_change(last_three: Sequence[Reals]) -> tuple[float, float]:
    """The largest change between the last two, and its ratio to the one before."""
    before, change = np.abs(np.diff(last_three, axis=0)).max(axis=(1, 2))
    if change < _INTEGRATION_ERROR:
        return float(change), 0.0
    return float(change), float(change / before) if change < before else np.inf
