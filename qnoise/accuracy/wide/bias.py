"""The averaged circuit against the model's own equation, both propagated through local maps."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import inf

import numpy as np

from qnoise.accuracy.estimators import Inapplicable
from qnoise.accuracy.wide.lowering import Lowering
from qnoise.arrays import Reals
from qnoise.ir.circuit import Circuit, Readout
from qnoise.ir.formula import Formula
from qnoise.reference.wide.equation import LocalEquation
from qnoise.reference.wide.maps import OutOfReach
from qnoise.reference.wide.propagators import MeanPropagator, Pair, network_pairs, quadratic_pair

# For the model's own solution. A search gets the first for each qubit, so that its accuracy does not fall
# with the width; a bias that is only reported gets the second in all.
SEARCH_WORK, REPORT_WORK = 3.2e8, 3e9
# The bias follows its order in steps of up to so many radians.
STEADY_RADIANS = 2.2
# A bias is measured where it is at least this many times the truncation error, and scaled from there.
RESOLVED = 3
# Of an observable's size. Circuit and model share most of their truncation error, but not without limit.
HOPELESS = 0.2
# Where truncation takes more than this share of the tolerance, a check may take so many times the work.
CROWDED, MORE_WORK = 0.7, 3
# A circuit that the rough size finds this many times over the tolerance gets no finer look.
PLAINLY_FAILS = 2

Cut = Callable[[tuple[int, ...], float], Reals]
"""Gives the grid for these output times and this step."""


class PropagatedBias:
    """`method` is "quadratic" or "tensor-network"."""

    def __init__(self, method: str, formula: Formula, cut: Cut, tolerance: float | None) -> None:
        """Without a tolerance there is no search, and the bias is only reported."""
        self.method, self._formula, self._cut, self._tolerance = method, formula, cut, tolerance
        self._allowance = max(REPORT_WORK, SEARCH_WORK * (formula.model.qubits or 0) * bool(tolerance))
        self._larger: dict[int, Pair] = {}
        self._looks: dict[tuple[bytes, tuple[int, ...]], tuple[Reals, Reals]] = {}

    @property
    def applies(self) -> bool:
        return bool(self._pairs)

    def work(self, grid: Reals) -> float:
        """It keeps to an allowance of its own, however fine the grid."""
        return 0.0 if self.applies else inf

    def on_grid(self, grid: Reals, times: Sequence[int]) -> Reals:
        read, step = tuple(times), _step(grid)
        pair = self._pair(read[-1])
        steady = STEADY_RADIANS / (self.equation.frequency or 1e-300)
        finest = steady * min(1, pair.work / self._allowance / 2)
        if 0 < step < steady:
            coarse = self._cut(read, steady)
            size, margin = (np.max(each / pair.fine.sizes) for each in self._look(coarse, read))
            resolved = _step(coarse) * min(1, RESOLVED * margin / (size or 1)) ** (1 / self._formula.order)
            shortest = max(finest, resolved)
            if step < shortest:
                anchor = self._cut(read, shortest * 1.25)
                return np.add(*self._look(anchor, read)) * min(1, step / _step(anchor)) ** self._formula.order
        return np.add(*self._look(grid, read))

    def bias(self, circuit: Circuit) -> Reals:
        return np.add(*self._measured(circuit))

    def can_confirm(self, time: int) -> bool:
        """Whether truncation leaves room to show that a circuit meets the tolerance at this output time.

        If it leaves little, the next size is taken on, although that is over the allowance.
        """

        def share() -> float:
            return float(self._pair(time).change[time].max()) / (self._tolerance or inf)

        if self.method == "tensor-network" and CROWDED < share() < MORE_WORK:
            work = MORE_WORK * self._allowance
            self._larger[time] = network_pairs(self._formula.model, work, checks_memory=False)[-1]
        return share() <= 1

    def rough_bias(self, circuit: Circuit) -> Reals:
        """At the smaller size alone, and without a margin."""
        return np.abs(self._difference(circuit, self._pair(circuit.readouts[-1].time).rough))

    @property
    def equation(self) -> LocalEquation:
        return self._pairs[0].fine.equation

    def _look(self, grid: Reals, times: tuple[int, ...]) -> tuple[Reals, Reals]:
        key = grid.tobytes(), times
        if key not in self._looks:
            self._looks[key] = self._measured(self._formula.circuit(grid, times))
        return self._looks[key]

    def _measured(self, circuit: Circuit) -> tuple[Reals, Reals]:
        """The size of the bias, and how much it changes from one size to the next."""
        times = [time for time, _ in circuit.readouts]
        pair = self._pair(times[-1])
        rough = self._difference(circuit, pair.rough)
        if np.abs(rough).max() > PLAINLY_FAILS * ((self._tolerance or inf) + pair.change[times].max()):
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
        """The cheapest that is accurate up to this output time, or else the finest."""
        enough = max(self._tolerance or 0, 0.01 * self._pairs[0].fine.sizes.min()) / 10
        accurate = (each for each in self._pairs if each.change[: time + 1].max() <= enough)
        try:
            pair = self._larger.get(time) or next(accurate, self._pairs[-1])
        except OutOfReach:
            raise Inapplicable from None
        if not pair.relative_change[time] <= HOPELESS:
            raise Inapplicable
        return pair

    @cached_property
    def _lowering(self) -> Lowering:
        return Lowering(self._formula)

    @cached_property
    def _pairs(self) -> list[Pair]:
        """Empty if the model or the formula's gates are out of reach."""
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


def _step(grid: Reals) -> float:
    return float(np.diff(grid).max(initial=0))
