"""The pieces of a model's generator, each of which can be applied exactly over any stretch of time.

Each term follows its own clock: a drive or a noise is integrated over just the stretch given.
That keeps a product formula's order when the generator depends on time.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from qnoise.ir.circuit import Layer, NoiseCoupling, TimeWindow
from qnoise.ir.emit.elementary import count_cx
from qnoise.ir.gates import Block, Gate
from qnoise.physics.grid import elapsed


class Term(Protocol):
    @property
    def sample(self) -> Block:
        """A typical block, which tells the cost and whether the term is diagonal."""

    @property
    def is_constant(self) -> bool:
        """Whether its blocks depend on a duration alone, and not on when it begins."""

    def layers(self, start: float, stop: float) -> list[Layer]: ...


def cost(term: Term) -> int:
    return count_cx(term.sample.gates)


@dataclass(eq=False)
class Evolution:
    """A part of the Hamiltonian, a drive or a jump."""

    gates: Callable[[float], list[Gate]]
    typical: float
    """An argument for `gates` that shows the structure of a step."""
    argument: Callable[[float, float], float] = elapsed
    is_constant: bool = True
    _blocks: dict[float, Block] = field(default_factory=dict)

    @cached_property
    def sample(self) -> Block:
        return Block(tuple(self.gates(self.typical)))

    def layers(self, start: float, stop: float) -> list[Layer]:
        argument = self.argument(start, stop)
        if argument not in self._blocks:
            self._blocks[argument] = Block(tuple(self.gates(argument)))
        return [Layer(self._blocks[argument])]


@dataclass(frozen=True, eq=False)
class NoiseTerm:
    coupling: NoiseCoupling
    is_constant = True

    @property
    def sample(self) -> Block:
        return self.coupling.block

    def layers(self, start: float, stop: float, share: float = 1.0) -> list[Layer]:
        return [Layer(self.coupling.block, 0, self.coupling, (TimeWindow(start, stop, share),))]


@dataclass(frozen=True, eq=False)
class Moment:
    """The Magnus term exp(−i·M·i[H, R]), where M = ∫(t − t_mid)·Z dt = h·ΔW/2 − ∫W dt.

    For white noise M is independent of ΔW and has variance rate·h³/12, so it is drawn exactly from a
    source of its own. For other noise it is taken from the two half steps, which is exact for a linear Z.
    """

    coupling: NoiseCoupling
    white: bool

    def layers(self, start: float, stop: float) -> list[Layer]:
        middle, step = (start + stop) / 2, stop - start
        halves = TimeWindow(start, middle, -step / 3), TimeWindow(middle, stop, step / 3)
        windows = (TimeWindow(start, stop, step / 12**0.5),) if self.white else halves
        return [Layer(self.coupling.block, 0, self.coupling, windows)]
