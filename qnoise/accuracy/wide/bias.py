"""The step bias of a wide circuit: its noise-averaged observables minus those of the model's equation.

Both are propagated by the same approximate method, so most of the truncation error cancels. That is done
at two resolutions, rough and fine, and the bias is reported as |b_fine| + |b_fine − b_rough|. The second
term is never taken below the step error of the model's own solution.
"""

from collections.abc import Sequence
from functools import cached_property
from math import inf

import numpy as np

from qnoise.accuracy.estimators import BiasEstimator, Cut, Inapplicable, longest_step
from qnoise.accuracy.wide.lowering import Lowering
from qnoise.arrays import Reals
from qnoise.ir.circuit import Circuit, Readout
from qnoise.ir.formula import Formula
from qnoise.reference.wide.equation import LocalEquation
from qnoise.reference.wide.maps import OutOfReach
from qnoise.reference.wide.propagators import MeanPropagator, Pair, network_pairs, quadratic_pair
from qnoise.reference.wide.revivals import revival_error

# These constants are empirical guesses and not bounds.
# The work, in about nanoseconds, for solving the model's equation. A step search gets SEARCH_WORK per qubit,
# so that its accuracy does not fall with the width. REPORT_WORK is the least, and all that a fixed step gets.
SEARCH_WORK, REPORT_WORK = 3.2e8, 3e9
# The bias scales as step^order while the fastest qubit turns by at most this angle in a step.
ASYMPTOTIC_RADIANS = 2.2
# A bias is measured at a step where it is this many times the truncation error, and scaled from there.
MIN_BIAS_TO_TRUNCATION = 3
# Above this truncation error, relative to an observable's size, it no longer cancels in the bias.
MAX_RELATIVE_CHANGE = 0.2
# There is no bias if revivals leave an error above both the tolerance and this many truncation errors.
REVIVAL_FACTOR = 2
# A truncation error between these many tolerances gets REFINED_WORK times the work.
REFINE_ABOVE, REFINE_BELOW = 0.7, 3
REFINED_WORK = 3
# The fine resolution is skipped if the rough bias exceeds this many times (tolerance + truncation error).
REJECTION_FACTOR = 2


class PropagatedBias(BiasEstimator):
    """Estimates the bias of one formula's circuits. `method` is "quadratic" or "tensor-network"."""

    def __init__(self, method: str, formula: Formula, cut: Cut, tolerance: float | None) -> None:
        """Without a tolerance there is no search, and the bias is only reported."""
        self.method, self._formula, self._cut, self._tolerance = method, formula, cut, tolerance
        self._allowance = max(REPORT_WORK, SEARCH_WORK * (formula.model.qubits or 0) * bool(tolerance))
        self._larger: dict[int, Pair] = {}
        self._by_grid: dict[tuple[bytes, tuple[int, ...]], tuple[Reals, Reals]] = {}

    @property
    def holds(self) -> bool:
        return bool(self._pairs)

    def applies(self, grid: Reals) -> bool:
        """Zero if the method applies, because it limits its own work however fine the grid is."""
        return self.holds

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        """The bias on a grid, with shape (times, observables).

        A step h that is too short to afford, or whose bias the truncation error would hide, is not run.
        The bias is then measured at a longer step H and multiplied by (h/H)^order.
        """
        read, step = tuple(times), longest_step(grid)
        pair = self._pair(read[-1])
        asymptotic = ASYMPTOTIC_RADIANS / (self.equation.frequency or 1e-300)
        finest = asymptotic * min(1, pair.work / self._allowance / 2)
        if 0 < step < asymptotic:
            coarse = self._cut(read, asymptotic)
            size, margin = (np.max(each / pair.fine.sizes) for each in self._measured_on(coarse, read))
            resolved = longest_step(coarse) * min(1, MIN_BIAS_TO_TRUNCATION * margin / (size or 1)) ** (
                1 / self._formula.order
            )
            shortest = max(finest, resolved)
            if step < shortest:
                anchor = self._cut(read, shortest * 1.25)
                return (
                    np.add(*self._measured_on(anchor, read))
                    * min(1, step / longest_step(anchor)) ** self._formula.order
                )
        return np.add(*self._measured_on(grid, read))

    def bias(self, circuit: Circuit) -> Reals:
        return np.add(*self._measured(circuit))

    def can_confirm(self, time: int) -> bool:
        """Whether the truncation error at this output time is within the tolerance, so a circuit can pass.

        If it is near the tolerance, larger bond dimensions are used for this time, beyond the usual work.
        """

        def share() -> float:
            return float(self._pair(time).change[time].max()) / (self._tolerance or inf)

        if self.method == "tensor-network" and REFINE_ABOVE < share() < REFINE_BELOW:
            work = REFINED_WORK * self._allowance
            self._larger[time] = network_pairs(self._formula.model, work, checks_memory=False)[-1]
            self._by_grid = {key: each for key, each in self._by_grid.items() if key[1][-1] != time}
        return share() <= 1

    def rough_bias(self, circuit: Circuit) -> Reals:
        """The magnitude of the bias at the rough resolution alone, with no margin for truncation."""
        return np.abs(self._difference(circuit, self._pair(circuit.readouts[-1].time).rough))

    @property
    def equation(self) -> LocalEquation:
        return self._pairs[0].fine.equation

    def _measured_on(self, grid: Reals, times: tuple[int, ...]) -> tuple[Reals, Reals]:
        key = grid.tobytes(), times
        if key not in self._by_grid:
            self._by_grid[key] = self._measured(self._formula.circuit(grid, times))
        return self._by_grid[key]

    def _measured(self, circuit: Circuit) -> tuple[Reals, Reals]:
        """The magnitude of the bias, and its uncertainty from comparing the two resolutions."""
        times = [time for time, _ in circuit.readouts]
        pair = self._pair(times[-1])
        rough = self._difference(circuit, pair.rough)
        if np.abs(rough).max() > REJECTION_FACTOR * ((self._tolerance or inf) + pair.change[times].max()):
            return np.abs(rough), pair.change[times]
        fine = self._difference(circuit, pair.fine)
        return np.abs(fine), np.maximum(np.abs(fine - rough), pair.fine.step_error[times])

    def _difference(self, circuit: Circuit, propagator: MeanPropagator) -> Reals:
        segments = self._lowering.segments(circuit, propagator.equation.memories)
        try:
            values = propagator.values(self._lowering.start(), segments)
        except OutOfReach:
            raise Inapplicable from None
        return values - propagator.solution[[time for time, _ in circuit.readouts]]

    def _pair(self, time: int) -> Pair:
        """The cheapest pair of resolutions that agree up to this output time, or else the finest pair."""
        tolerance = max(self._tolerance or 0, 0.01 * self._pairs[0].fine.sizes.min())
        accurate = (each for each in self._pairs if each.change[: time + 1].max() <= tolerance / 10)
        try:
            pair = self._larger.get(time) or next(accurate, self._pairs[-1])
        except OutOfReach:
            raise Inapplicable from None
        if not pair.relative_change[time] <= MAX_RELATIVE_CHANGE:
            raise Inapplicable
        # What the network drops is missing from the circuit and the model alike, so its bias would read zero.
        allowed = max(tolerance / pair.fine.sizes.max(), REVIVAL_FACTOR * pair.relative_change[time])
        if not revival_error(pair)[: time + 1].max() <= allowed:
            raise Inapplicable
        self.magnitudes = (np.abs(pair.fine.solution) - pair.change).max(axis=0)
        return pair

    @cached_property
    def _lowering(self) -> Lowering:
        return Lowering(self._formula)

    @cached_property
    def _pairs(self) -> list[Pair]:
        """The affordable pairs, cheapest first. There are none if the model or its gates are unsupported."""
        model = self._formula.model
        try:
            if self.method == "quadratic":
                pairs = [pair for pair in [quadratic_pair(model)] if pair.work <= self._allowance]
            else:
                pairs = network_pairs(model, self._allowance, checks_memory=False)
            if pairs:
                probe = self._formula.circuit(model.marks[:2], [])
                probe = Circuit(probe.layers, (Readout(0, len(probe.layers)),), probe.grid)
                for segment in self._lowering.segments(probe, pairs[0].rough.equation.memories):
                    list(segment)
        except OutOfReach:
            return []
        return pairs
