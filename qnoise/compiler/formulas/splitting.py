"""Product formulas: the order in which terms take turns between two marks in time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from qnoise.compiler.formulas.terms import Moment, NoiseTerm, Term
from qnoise.ir.circuit import Layer
from qnoise.ir.gates import Block

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
SUZUKI_NODES = (0.0, _SUZUKI, 2 * _SUZUKI, 1 - 2 * _SUZUKI, 1 - _SUZUKI, 1.0)


class Span(NamedTuple):
    term: Term
    start: float
    stop: float


def lie(terms: Sequence[Term], nodes: Sequence[float], repetitions: int) -> Iterator[Layer]:
    """The paper's circuit. The repetitions of a step share its noise equally."""
    for start, stop in pairwise(nodes):
        cuts = [start + (stop - start) * part / repetitions for part in range(repetitions + 1)]
        for early, late in pairwise(cuts):
            for term in terms:
                if isinstance(term, NoiseTerm):
                    yield from term.layers(start, stop, 1 / repetitions)
                else:
                    yield from term.layers(early, late)


def strang(terms: Sequence[Term], nodes: Sequence[float]) -> Iterator[Layer]:
    """Half steps inwards and outwards again. The first term's halves merge across steps."""
    if len(terms) == 1:
        # It would merge into one span, and a term that is itself approximate would never converge.
        yield from (layer for ends in pairwise(nodes) for layer in terms[0].layers(*ends))
        return
    spans = []
    for start, stop in pairwise(nodes):
        middle = (start + stop) / 2
        spans += [Span(term, start, middle) for term in terms]
        spans += [Span(term, middle, stop) for term in reversed(terms)]
    for term, start, stop in _merged(spans):
        yield from term.layers(start, stop)


def _merged(spans: Iterable[Span]) -> list[Span]:
    """Join a term's neighbouring spans. Diagonal ones commute, so they also reach past each other."""
    merged: list[Span] = []
    for span in spans:
        position = len(merged) - 1
        while position > 0 and merged[position].term is not span.term:
            if not (span.term.sample.is_diagonal and merged[position].term.sample.is_diagonal):
                break
            position -= 1
        if merged and merged[position].term is span.term:
            merged[position] = merged[position]._replace(stop=span.stop)
        else:
            merged.append(span)
    return merged


@dataclass(frozen=True, eq=False)
class Suzuki:
    """Several unitary terms as one, to fourth order. Part of it runs backwards, as noise cannot."""

    terms: Sequence[Term]

    @property
    def is_constant(self) -> bool:
        return all(term.is_constant for term in self.terms)

    @cached_property
    def sample(self) -> Block:
        return Block(tuple(gate for term in self.terms for gate in term.sample.gates))

    def layers(self, start: float, stop: float) -> list[Layer]:
        return list(strang(self.terms, [start + (stop - start) * node for node in SUZUKI_NODES]))


@dataclass(frozen=True, eq=False)
class Magnus:
    """All the noise of a step with its first moments, applied at the step's midpoint."""

    noise: Sequence[Term]
    moments: Sequence[Moment]
    is_constant = True

    @cached_property
    def sample(self) -> Block:
        blocks = [
            *(moment.coupling.block for moment in self.moments),
            *(noise.sample for noise in self.noise),
        ]
        return Block(tuple(gate for block in blocks for gate in block.gates))

    def layers(self, start: float, stop: float) -> list[Layer]:
        moments = [layer for moment in self.moments for layer in moment.layers(start, stop)]
        return [*moments, *strang(self.noise, [start, stop])]
