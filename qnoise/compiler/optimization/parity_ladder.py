"""Diagonal noise on binary levels with few cx, all between neighbours in a line.

A rotation about a product of Z's needs its parity on one qubit, and each cx makes at most one new parity.
The ladder is not undone: the unitary that follows takes the relabelled states as they come. Unused levels
may gain any phase, so seven levels take three cx, against the six of a Gray code before routing.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.ir.circuit import NoiseCoupling
from qnoise.ir.gates import Gate
from qnoise.ir.kernels import Phases, lower
from qnoise.ir.space import Space

BEAM = 64
NEGLIGIBLE = 1e-12


class Ladder(NamedTuple):
    coupling: NoiseCoupling
    relabelling: tuple[Gate, ...]
    """Its cx gates, which the next block has to undo."""


class _Partial(NamedTuple):
    held: tuple[int, ...]
    """The parity on each qubit, as a mask."""
    seen: frozenset[int]
    gates: tuple[Gate, ...]


def parity_ladder(coupling: NoiseCoupling, qubits: int, levels: int) -> Ladder:
    """For a diagonal block. Each trajectory stays the same, up to a global phase."""
    (phases,) = lower(coupling.block, Space(qubits))
    assert isinstance(phases, Phases)
    weights = np.zeros((coupling.block.columns, coupling.sources.max() + 1))
    weights[coupling.columns, coupling.sources] = coupling.weights
    wanted = (phases.slopes @ weights[phases.columns])[:levels]
    directions = np.linalg.svd(wanted)[0][:, : np.linalg.matrix_rank(wanted)]

    def slopes(masks: list[int]) -> Reals:
        return 0.5 - np.bitwise_count(np.bitwise_and.outer(np.arange(levels), masks)) % 2

    @cache
    def missing(seen: frozenset[int]) -> int:
        given = slopes([0, *sorted(seen)])
        return int(np.linalg.matrix_rank(np.hstack([given, directions])) - np.linalg.matrix_rank(given))

    held = tuple(1 << qubit for qubit in range(qubits))
    beam = [_Partial(held, frozenset(held), ())]
    visited = {beam[0][:2]}
    while missing(beam[0].seen):
        longer = {
            each[:2]: each for partial in beam for each in _extended(partial) if each[:2] not in visited
        }
        beam = sorted(longer.values(), key=lambda each: missing(each.seen))[:BEAM]
        visited.update(each[:2] for each in beam)

    masks, gates = list(held), [Gate("rz", (qubit,), column=qubit) for qubit in range(qubits)]
    parities = list(held)
    for cx in beam[0].gates:
        control, target = cx.qubits
        parities[target] ^= parities[control]
        gates.append(cx)
        if parities[target] not in masks:
            gates.append(Gate("rz", (target,), column=len(masks)))
            masks.append(parities[target])
    angles = np.linalg.lstsq(slopes([0, *masks]), wanted)[0][1:]
    least = NEGLIGIBLE * np.abs(angles).max()
    rows = [{source: weight for source, weight in enumerate(row) if abs(weight) > least} for row in angles]
    return Ladder(NoiseCoupling.of(gates, rows), beam[0].gates)


def _extended(partial: _Partial) -> list[_Partial]:
    result = []
    for low in range(len(partial.held) - 1):
        for control, target in (low, low + 1), (low + 1, low):
            held = list(partial.held)
            held[target] ^= held[control]
            gates = (*partial.gates, Gate("cx", (control, target)))
            result.append(_Partial(tuple(held), partial.seen | {held[target]}, gates))
    return result
