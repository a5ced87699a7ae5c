"""Angles for coloured noise that stay right at longer steps.

The integral of Z over a step of length h weakens its component at ω by sinc(ωh/2), and with it every
transition across that gap. Taking a 24th of the second difference of neighbouring integrals away undoes
that to leading order. It costs no gate. For noise much faster than the step it does harm.
"""

from dataclasses import dataclass

from qnoise.compiler.formulas.product import ProductFormula
from qnoise.compiler.formulas.terms import NoiseTerm
from qnoise.ir.circuit import Layer, TimeWindow
from qnoise.model.model import envelopes

NEIGHBOUR = -1 / 24


@dataclass(frozen=True, eq=False)
class SharpenedNoise(NoiseTerm):
    first: float
    last: float
    """The noise exists only between these times."""

    def layers(self, start: float, stop: float, share: float = 1.0) -> list[Layer]:
        step = stop - start
        sides = [(max(start - step, self.first), start), (stop, min(stop + step, self.last))]
        windows = [TimeWindow(early, late, share * NEIGHBOUR) for early, late in sides if late > early]
        taken = sum(scale * (late - early) for early, late, scale in windows)
        return [
            Layer(
                self.coupling.block,
                0,
                self.coupling,
                (TimeWindow(start, stop, share - taken / step), *windows),
            )
        ]


def sharpened(formula: ProductFormula) -> list[ProductFormula]:
    """The formula with such angles, if its H is exact and its noise is neither white nor static."""
    model = formula.model
    is_smooth = all(not each.white_rate and not each.is_static for each in formula.processes)
    is_steady = not (model.baths or model.pulses or envelopes(model))
    if formula.name != "exact" or not formula.processes or not is_smooth or not is_steady:
        return []
    span = model.start, float(model.times[-1])
    terms = [
        SharpenedNoise(term.coupling, *span) if isinstance(term, NoiseTerm) else term
        for term in formula.terms
    ]
    return [formula.reordered(terms)]
