"""Circuits for wide models whose layer angles are fitted, so that they need fewer steps.

A fit sees only windows of a few qubits, so it is used only if its bias on the whole model meets the
tolerance. Otherwise the circuit has plain Trotter steps.
"""

from contextlib import suppress
from functools import cache
from math import ceil

from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.estimators import Inapplicable
from qnoise.accuracy.wide.bias import PropagatedBias
from qnoise.compiler.optimization.candidate import Candidate
from qnoise.compiler.optimization.layer_fit import LayerFit
from qnoise.ir.circuit import Circuit
from qnoise.ir.program import Bias

# These constants, and the exponents in `_confirmed`, are empirical guesses. They only steer the search.
# The first fit has (ωT / FIRST_RADIANS)·(0.01 / tolerance)^¼ steps, for the fastest frequency ω and span T.
FIRST_RADIANS = 3.6
# The bias of a fit falls roughly as steps^(−FITTED_ORDER).
FITTED_ORDER = 3
MOST_FITS, MOST_STEPS = 6, 30
# A passing fit whose bias exceeds this fraction of the tolerance is not tried with fewer steps.
ACCEPT_ABOVE = 0.85
# The first failing fit is repeated, with a window at its worst observable, if bias / tolerance is below this.
REFIT_BELOW = 1.3


class FittedCandidate(Candidate):
    def __init__(self, search: CircuitSearch) -> None:
        super().__init__(search)
        self._found = cache(self._fewest)
        self._fit = cache(LayerFit)
        self._latest: tuple[float, int] | None = None

    def finished(self, time: int) -> tuple[Circuit, Bias]:
        found = self._found(time)
        return super().finished(time) if found is None else (self.optimized(time), found[1])

    def _unoptimized(self, time: int) -> Circuit:
        found = self._found(time)
        return super()._unoptimized(time) if found is None else self._cone.prune(found[0])

    def _optimized(self, time: int) -> Circuit:
        return self.unoptimized(time)

    def _fewest(self, time: int) -> tuple[Circuit, Bias] | None:
        search, model = self.search, self.search.model
        for check in search.propagated if model.times[time] > model.start else ():
            with suppress(Inapplicable):
                if check.holds and check.can_confirm(time):
                    return self._confirmed(check, time)
        return None

    def _confirmed(self, check: PropagatedBias, time: int) -> tuple[Circuit, Bias] | None:
        """The shortest fit found that meets the tolerance. None if none does, or plain steps are shorter."""
        search, fit = self.search, self._fit(self.search.formula, check.equation)
        span = float(search.model.times[time] - search.model.start)
        steps = ceil(span * check.equation.frequency / FIRST_RADIANS * (0.01 / search.tolerance) ** 0.25) or 1
        if self._latest is not None:
            # Dephasing erases early errors, so the steps grow more slowly than the time.
            steps = max(1, round(self._latest[1] * (span / self._latest[0]) ** 0.5))
        best, failing, passing = None, 0, MOST_STEPS + 1
        worst = [int(check.rough_bias(search.for_time(time, min(steps, MOST_STEPS))).argmax())]
        for _ in range(MOST_FITS):
            steps = min(max(steps, failing + 1), passing - 1)
            if steps == failing:
                break
            circuit = fit.fitted(search.for_time(time, steps), worst)
            bias = Bias(check.method, check.bias(circuit))
            excess = search.excess(bias.values, check)
            if excess <= 1:
                best, passing = (circuit, bias), steps
            else:
                worst.append(int(bias.values.argmax()))
                if excess < REFIT_BELOW and len(worst) == 2:
                    continue
                failing = steps
            if ACCEPT_ABOVE < excess <= 1:
                break
            steps = round(steps * max(excess ** (1 / FITTED_ORDER), 0.6))
        if best is None:
            return None
        self._latest = span, passing
        if passing > 1 and search.excess(check.bias(search.for_time(time, passing - 1)), check) <= 1:
            return None if search.steps_to(time) < passing else best
        return best
