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
    fewest_terms: int,
    stride: float = 0.0,
    exhausted_at: float = math.inf,
    require_room: Callable[[int], None] = lambda depth: None,
) -> tuple[Reals, float]:
    """Raise the depth or the terms of the series, whichever leaves the larger error, until `goal` is met.

    `solve(depth, extra_terms)` raises TooLarge when the budget ends. The best values so far are then returned
    if their error is `usable`. Those two errors are in units of the observables' `sizes`, and the one that is
    returned is absolute. The depth grows by the share `stride`, and by at least one. `fewest_terms` is the
    length of the series with no extra terms, and 0 without a bath.
    """
    depths, terms = [0, 1, 2], 0
    best, least, stated = np.empty(0), np.inf, np.inf
    try:
        while True:
            values, by_terms = solve(depths[-1], terms), 0.0
            if fewest_terms:
                # A shallow hierarchy shows well enough what another term would change, at far less cost.
                # Its last tier is too sensitive to the fast terms of a long series, so that needs more tiers.
                shallow = max(2, depths[-1] // 2, min(depths[-3], terms))
                lengths = range(max(terms - 1, 0), terms + 2)
                by_terms = _series_tail(
                    [solve(shallow, each) / sizes for each in lengths], fewest_terms + terms
                )
            change, ratio = 0.0, 0.0
            if depths[-1] < exhausted_at:
                change, ratio = _last_change([solve(depth, terms) / sizes for depth in depths[-3:]])
            # Further depths would add the geometric series change·(ratio + ratio² + …).
            by_depth = change * max(1, ratio / (1 - ratio)) if ratio < 1 else np.inf
            if (error := float(by_depth + by_terms)) <= goal:
                return values, error * float(sizes.max()) if fewest_terms else 0.0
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


def _series_tail(values: Sequence[Reals], terms: int) -> float:
    """What all further terms add, from the values with one fewer (if known), `terms` and one more.

    The error falls as a power of the number of terms n, and not geometrically. For any power of at least 1,
    the tail is within n + 1 times the next change, and about within twice the geometric series.
    """
    *before, change = np.abs(np.diff(values, axis=0)).max(axis=(1, 2))
    geometric = 1 / (1 - change / before[0]) if before and change < before[0] else np.inf
    return float(change * min(terms + 1, 2 * geometric))


def _last_change(last_three: Sequence[Reals]) -> tuple[float, float]:
    """The largest change between the last two, and its ratio to the one before."""
    before, change = np.abs(np.diff(last_three, axis=0)).max(axis=(1, 2))
    if change < _INTEGRATION_ERROR:
        return float(change), 0.0
    return float(change), float(change / before) if change < before else np.inf
