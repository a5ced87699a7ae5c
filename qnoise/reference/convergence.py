"""How deep a hierarchy has to be, how good the fit of a bath, and what error they leave."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from qnoise.arrays import Reals
from qnoise.reference.subspace import TooLarge

# Changes below this are those of the integrator, and need not shrink.
_INTEGRATION_ERROR = 1e-7
# No hierarchy is expected to gain more than this factor with one more depth, nor that much more than before.
_FASTEST_GAIN, _FASTEST_SPEEDUP = 30, 4
# A misfit that can by itself make a hierarchy unstable.
_POOR_FIT = 0.1


class NotConverged(TooLarge):
    def __init__(self, depth: int, change: float, *, lacks_terms: bool = False) -> None:
        self.depth, self.change, self.lacks_terms = depth, change, lacks_terms


def converged(
    solve: Callable[[int, int], Reals],
    goal: float,
    usable: float,
    sizes: Reals,
    *,
    misfit: Callable[[int], float] | None = None,
    stride: float = 0.0,
    exhausted_at: float = math.inf,
    require_room: Callable[[int], None] = lambda depth: None,
) -> tuple[Reals, float]:
    """Raise the depth or the level of the baths' fit, whichever leaves the larger error, until `goal` is met.

    `solve(depth, level)` raises TooLarge when the budget ends. The best values so far are then returned if
    their error is `usable`. Those two errors are in units of the observables' `sizes`, and the one that is
    returned is absolute. The depth grows by the share `stride`, and by at least one. `misfit(level)` stops
    falling where there is no better fit, and is None without a bath.
    """
    depths, level, lacks_terms = [0, 1, 2], 0, misfit is not None and misfit(0) > _POOR_FIT
    best, least, stated = np.empty(0), np.inf, np.inf
    try:
        while True:
            values, by_fit = solve(depths[-1], level), 0.0
            if misfit and is_unstable(values, sizes):
                by_fit = np.inf
            elif misfit:
                # A shallow hierarchy shows well enough what a better fit would change, at far less cost.
                # Its last tier is too sensitive to the fast terms of a long sum, so that needs more tiers.
                shallow = max(2, depths[-1] // 2, min(depths[-3], level))
                by_fit = _fit_error(partial(solve, shallow), misfit, level, sizes)
            change, ratio = 0.0, 0.0
            if depths[-1] < exhausted_at:
                latest = [solve(depth, level) / sizes for depth in depths[-4 if misfit else -3 :]]
                change, ratio = _last_change(latest, distrust=bool(misfit))
            # Further depths would add the geometric series change·(ratio + ratio² + …).
            by_depth = change * max(1, ratio / (1 - ratio)) if ratio < 1 else np.inf
            if (error := float(by_depth + by_fit)) <= goal:
                return values, error * float(sizes.max()) if misfit else 0.0
            if error < least:
                # Strides of unequal length make the ratio rough, so they state twice the whole series.
                best, least = values, error
                stated = float(2 * change / (1 - ratio) + by_fit) if stride else error
            # Far too shallow a hierarchy magnifies any change of the fit, which must then not take the blame.
            lacks_terms = not (misfit is None or by_depth > by_fit or min(_POOR_FIT, change) > misfit(level))
            if misfit and lacks_terms and misfit(level + 1) < misfit(level):
                level += 1
            elif lacks_terms:
                raise TooLarge
            else:
                if usable < min(change, least) < np.inf:
                    require_room(depths[-1] + math.ceil(math.log(min(change, least) / usable, _FASTEST_GAIN)))
                depths.append(depths[-1] + max(1, int(depths[-1] * stride + 1e-9)))
    except TooLarge:
        if misfit and (depths[-1], level) == (2, 0) and not (lacks_terms or best.size):
            raise
        if not least <= usable:
            raise NotConverged(depths[-1], least, lacks_terms=lacks_terms) from None
    return best, stated * float(sizes.max())


def is_unstable(values: Reals, sizes: Reals) -> bool:
    """No state gives an observable more than its size."""
    return not (np.abs(values) < 2 * sizes).all()


def _fit_error(
    solve: Callable[[int], Reals], misfit: Callable[[int], float], level: int, sizes: Reals
) -> float:
    """What a fit leaves, from how the values differ with the fit before it and with the next.

    Each change shows how much error the model makes of a misfit. The larger counts, and twice, because the
    hierarchies are shallow. A misfit is itself a rough error, which stands in for a change that is missing.
    """

    def scaled_change(coarse: int) -> float:
        change = np.abs((solve(coarse) - solve(coarse + 1)) / sizes).max()
        return 2 * change * misfit(level) / (misfit(coarse) - misfit(coarse + 1))

    by_next = misfit(level)
    if misfit(level + 1) < misfit(level):
        try:
            by_next = scaled_change(level)
        except TooLarge:
            if not level:
                raise
    return float(np.max([by_next, scaled_change(level - 1)]) if level else by_next + misfit(1))


def _last_change(latest: Sequence[Reals], *, distrust: bool) -> tuple[float, float]:
    """The largest change between the last two, and its ratio to the one before.

    Even and odd depths can nearly agree by chance. With `distrust`, a sudden gain is not believed.
    """
    *earlier, before, change = np.abs(np.diff(latest, axis=0)).max(axis=(1, 2))
    if distrust and earlier and before:
        change = max(change, before / min(_FASTEST_GAIN, _FASTEST_SPEEDUP * max(earlier[0] / before, 1)))
    elif distrust:
        # The first depth brings in the whole of a weak bath, so a large change there says no more than this.
        change = max(change, min(before, 0.1) / _FASTEST_GAIN)
    if change < _INTEGRATION_ERROR:
        return float(change), 0.0
    return float(change), float(change / before) if change < before else np.inf
