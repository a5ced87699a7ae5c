"""A bath's feedback as conditional rotations.

The force of a bath is linear in its outcomes. So each rotation that it adds to is followed by a constant
one, which would be right if every outcome were 0, and by one for each recent outcome that was 1.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.ir.emit.elementary import elementary
from qnoise.ir.gates import Gate
from qnoise.ir.probe import Probe

FORGOTTEN = 1e-3
"""An outcome is dropped once all that it has yet to feed back is below this share of its whole effect."""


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
    forces: Complexes
    """What is left of what it added to the forces if it was 0. A 1 added the opposite."""
    negligible: float


@dataclass
class _Forces:
    known: Complexes | float = 0.0
    outcomes: list[_Outcome] = field(default_factory=list)


class Controller:
    """Follows one circuit from its start. The bits of forgotten outcomes are used again."""

    def __init__(self) -> None:
        self.bits = 0
        self._free: list[int] = []
        self._forces: dict[int, _Forces] = defaultdict(_Forces)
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
        forces, (lag, decay, charge) = (
            self._forces[probe.bath],
            np.array([probe.lag, probe.decay, probe.charge]),
        )
        reach = _reach(probe)
        while forces.outcomes and abs(forces.outcomes[0].forces) @ reach < forces.outcomes[0].negligible:
            self._free.append(forces.outcomes.pop(0).bit)
        if not self._free:
            self._free.append(self.bits)
            self.bits += 1
        bit = self._free.pop()
        phases = [(each.bit, float((lag @ each.forces).real)) for each in forces.outcomes]
        phases.append((bit, probe.prompt * probe.scale))
        constant = float(np.sum(lag * forces.known).real) + probe.prompt * probe.centre
        constant += sum(phase for _, phase in phases)
        for column, weight in probe.feedback:
            self._constants[offset + column] += weight * constant
            self._terms[offset + column] += [(each, -2 * weight * phase) for each, phase in phases]
        forces.known = decay * forces.known + charge * probe.centre
        forces.outcomes = [each._replace(forces=each.forces * decay) for each in forces.outcomes]
        forces.outcomes.append(_Outcome(bit, charge * probe.scale, _negligible(probe) * probe.scale))
        return bit


def _reach(probe: Probe) -> Reals:
    """A bound on the phase that each force would go on to cause, over its size."""
    return np.abs(probe.lag) / (1 - np.abs(probe.decay)).clip(1e-15)


def _negligible(probe: Probe) -> float:
    later = np.multiply(probe.lag, probe.charge) / (1 - np.array(probe.decay))
    return FORGOTTEN * abs(float(later.sum().real))


@lru_cache(maxsize=256)
def _memory(probe: Probe) -> float:
    """For about how many steps an outcome is kept."""
    shares = _negligible(probe) / (np.abs(probe.charge) * _reach(probe)).clip(1e-300)
    return 2 + np.max(
        np.log(shares.clip(1e-300)) / np.log(np.clip(np.abs(probe.decay), 1e-300, 1 - 1e-15)), initial=0
    )


def count_conditionals(probes: Iterable[Probe]) -> int:
    """About how many conditional rotations these probes of one circuit bring, without listing them."""
    earlier: dict[int, int] = defaultdict(int)
    total = 0
    for probe in probes:
        earlier[probe.bath] += 1
        total += int(min(earlier[probe.bath], _memory(probe))) * len(probe.feedback)
    return total
