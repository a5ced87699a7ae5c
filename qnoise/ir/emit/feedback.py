"""A bath's feedback as conditional rotations.

The force of a bath is linear in its outcomes. So each rotation that it adds to is followed by a constant
one, which would be right if every outcome were 0, and by one for each recent outcome that was 1.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from qnoise.ir.emit.elementary import elementary
from qnoise.ir.gates import Gate
from qnoise.ir.probe import Probe

FORGOTTEN = 1e-3
"""An outcome is dropped once its force has decayed to this share, after 6.9 memory times."""


class MidCircuitMeasurement(NamedTuple):
    qubit: int
    bit: int


class Conditional(NamedTuple):
    """A constant rz that acts if the bit is 1."""

    bit: int
    qubit: int
    angle: float


class _Outcome(NamedTuple):
    bit: int
    force: float
    """What it added to the force if it was 0. A 1 added the opposite."""
    left: float = 1.0


@dataclass
class _Force:
    known: float = 0.0
    outcomes: list[_Outcome] = field(default_factory=list)


class Controller:
    """Follows one circuit from its start. The bits of forgotten outcomes are used again."""

    def __init__(self) -> None:
        self.bits = 0
        self._free: list[int] = []
        self._forces: dict[int, _Force] = defaultdict(_Force)
        self._constants: dict[int, float] = defaultdict(float)
        self._terms: dict[int, list[tuple[int, float]]] = defaultdict(list)

    def resolve(self, gates: Iterable[Gate]) -> Iterator[Gate | MidCircuitMeasurement | Conditional]:
        for gate in gates:
            if gate.name == "measure":
                assert gate.probe is not None and gate.column is not None
                yield MidCircuitMeasurement(gate.qubits[0], self._record(gate.probe, gate.column))
            elif gate.name == "sense" or (gate.name != "rz" and gate.column in self._terms):
                yield from self.resolve(elementary([gate]))
            elif gate.column in self._terms:
                yield gate
                yield Gate("rz", gate.qubits, self._constants.pop(gate.column))
                yield from (
                    Conditional(bit, gate.qubits[0], angle) for bit, angle in self._terms.pop(gate.column)
                )
            else:
                yield gate

    def _record(self, probe: Probe, offset: int) -> int:
        force = self._forces[probe.bath]
        while force.outcomes and force.outcomes[0].left < FORGOTTEN:
            self._free.append(force.outcomes.pop(0).bit)
        if not self._free:
            self._free.append(self.bits)
            self.bits += 1
        bit = self._free.pop()
        phases = [(each.bit, probe.lag * each.force * each.left) for each in force.outcomes]
        phases.append((bit, probe.prompt * probe.scale))
        constant = probe.lag * force.known + probe.prompt * probe.centre + sum(phase for _, phase in phases)
        for column, weight in probe.feedback:
            self._constants[offset + column] += weight * constant
            self._terms[offset + column] += [(each, -2 * weight * phase) for each, phase in phases]
        force.known = probe.decay * force.known + probe.charge * probe.centre
        force.outcomes = [each._replace(left=each.left * probe.decay) for each in force.outcomes]
        force.outcomes.append(_Outcome(bit, probe.charge * probe.scale))
        return bit


def count_conditionals(probes: Iterable[Probe]) -> int:
    """About how many conditional rotations these probes of one circuit bring, without listing them."""
    earlier: dict[int, int] = defaultdict(int)
    total = 0
    for probe in probes:
        earlier[probe.bath] += 1
        memory = 2 + math.log(FORGOTTEN) / math.log(min(max(probe.decay, 1e-300), 1 - 1e-15))
        total += min(earlier[probe.bath], int(memory)) * len(probe.feedback)
    return total
