"""Product formulas: the order in which terms take turns between two marks in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from qnoise.compiler.formulas.terms import Moment, NoiseTerm, Term
from qnoise.ir.circuit import Layer
from qnoise.ir.gates import Block

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
SUZUKI_NODES = (0.0, _SUZUKI, 2 * _SUZUKI, 1 - 2 * _SUZUKI, 1 - _SUZUKI, 1.0)


class Merging(NamedTuple):
    """For each term of a symmetric step, whether it commutes with all the terms on one side of it."""

    inwards: list[bool]
    """Its two halves of one step are then applied as one."""
    outwards: list[bool]
    """Its second half then joins the first half of the next step."""

    @classmethod
    def of(cls, terms: Sequence[Term], width: int | None = None) -> "Merging":
        """Diagonal terms commute. Given the `width` without the ancilla, so do those on different qubits."""
        return cls(_commute_with_earlier(terms[::-1], width)[::-1], _commute_with_earlier(terms, width))


def _commute_with_earlier(terms: Sequence[Term], width: int | None) -> list[bool]:
    found = []
    touched: set[int] = set()
    moved: set[int] = set()
    for block in (term.sample for term in terms):
        qubits = {0} if width is None else {q for gate in block.gates for q in gate.qubits if q < width}
        found.append(qubits.isdisjoint(moved if block.is_diagonal else touched))
        touched |= qubits
        if not block.is_diagonal:
            moved |= qubits
    return found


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


def strang(terms: Sequence[Term], nodes: Sequence[float], merging: Merging | None = None) -> Iterator[Layer]:
    """Half steps inwards and outwards again, merged where that changes nothing."""
    if len(terms) > 1 and len(nodes) > 1 and all(term.sample.is_diagonal for term in terms):
        nodes = [nodes[0], nodes[-1]]
    roles = list(zip(terms, *(merging or Merging.of(terms)), strict=True))
    middles = [(start + stop) / 2 for start, stop in pairwise(nodes)]
    for step, (start, stop) in enumerate(pairwise(nodes)):
        middle, next_middle = middles[step], middles[step + 1] if step + 1 < len(middles) else stop
        for term, inwards, outwards in roles:
            if inwards or not (outwards and step):
                yield from term.layers(start, stop if inwards else middle)
        for term, inwards, outwards in reversed(roles):
            if not inwards:
                yield from term.layers(middle, next_middle if outwards else stop)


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
