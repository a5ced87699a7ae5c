"""Product formulas: the order in which fragments take turns between two marks in time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from qnoise.compiler.fragments import Fragment, Moment, Noise
from qnoise.compiler.gates import Block
from qnoise.compiler.stages import Stage

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
SUZUKI_NODES = (0.0, _SUZUKI, 2 * _SUZUKI, 1 - 2 * _SUZUKI, 1 - _SUZUKI, 1.0)


class Span(NamedTuple):
    fragment: Fragment
    start: float
    stop: float


def lie(fragments: Sequence[Fragment], nodes: Sequence[float], repetitions: int) -> Iterator[Stage]:
    """The paper's circuit. The repetitions of a step share its noise equally."""
    for start, stop in pairwise(nodes):
        cuts = [start + (stop - start) * part / repetitions for part in range(repetitions + 1)]
        for early, late in pairwise(cuts):
            for fragment in fragments:
                if isinstance(fragment, Noise):
                    yield from fragment.stages(start, stop, 1 / repetitions)
                else:
                    yield from fragment.stages(early, late)


def strang(fragments: Sequence[Fragment], nodes: Sequence[float]) -> Iterator[Stage]:
    """Half steps inwards and outwards again. The first fragment's halves merge across steps."""
    if len(fragments) == 1:
        # It would merge into one span, and a fragment that is itself approximate would never converge.
        yield from (stage for ends in pairwise(nodes) for stage in fragments[0].stages(*ends))
        return
    spans = []
    for start, stop in pairwise(nodes):
        middle = (start + stop) / 2
        spans += [Span(fragment, start, middle) for fragment in fragments]
        spans += [Span(fragment, middle, stop) for fragment in reversed(fragments)]
    for fragment, start, stop in _merged(spans):
        yield from fragment.stages(start, stop)


def _merged(spans: Iterable[Span]) -> list[Span]:
    """Join a fragment's neighbouring spans. Diagonal ones commute, so they also reach past each other."""
    merged: list[Span] = []
    for span in spans:
        position = len(merged) - 1
        while position > 0 and merged[position].fragment is not span.fragment:
            if not (span.fragment.sample.is_diagonal and merged[position].fragment.sample.is_diagonal):
                break
            position -= 1
        if merged and merged[position].fragment is span.fragment:
            merged[position] = merged[position]._replace(stop=span.stop)
        else:
            merged.append(span)
    return merged


@dataclass(frozen=True, eq=False)
class Suzuki:
    """Several unitary fragments as one, to fourth order. Part of it runs backwards, as noise cannot."""

    fragments: Sequence[Fragment]

    @cached_property
    def sample(self) -> Block:
        return Block(tuple(gate for fragment in self.fragments for gate in fragment.sample.gates))

    def stages(self, start: float, stop: float) -> list[Stage]:
        return list(strang(self.fragments, [start + (stop - start) * node for node in SUZUKI_NODES]))


@dataclass(frozen=True, eq=False)
class Magnus:
    """All the noise of a step with its first moments, applied at the step's midpoint."""

    noise: Sequence[Fragment]
    moments: Sequence[Moment]

    @cached_property
    def sample(self) -> Block:
        blocks = [
            *(moment.coupling.block for moment in self.moments),
            *(noise.sample for noise in self.noise),
        ]
        return Block(tuple(gate for block in blocks for gate in block.gates))

    def stages(self, start: float, stop: float) -> list[Stage]:
        moments = [stage for moment in self.moments for stage in moment.stages(start, stop)]
        return [*moments, *strang(self.noise, [start, stop])]
