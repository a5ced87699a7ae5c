"""The gate-level form of a program.

| name | qubits | meaning |
|---|---|---|
| rx, ry, rz | q | exp(−iθσ/2) |
| rxx, ryy, rzz | p, q | exp(−iθσσ/2) |
| hop | p, q | exp(−iθ(XX + YY)/4): an excitation moves with amplitude −i·sin(θ/2); never sampled |
| cx | control, target | |
| reset | q | back to 0 |
| refill | ancilla, site | cx, then a reset of the ancilla: its excitation moves to the site |
| sense | …, ancilla | a bath's `Probe`, which adds to later angles of its layer; the ancilla ends in 0 |
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qnoise.arrays import Reals
from qnoise.ir.probe import Probe

IRREVERSIBLE = frozenset({"reset", "refill"})
DIAGONAL = frozenset({"rz", "rzz"})
ROTATIONS = DIAGONAL | {"rx", "ry", "rxx", "ryy", "hop"}
NEGLIGIBLE = 1e-14


class Gate(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    angle: float = 0.0
    column: int | None = None
    """Where a sampled gate finds its angle instead, counted from its layer's offset."""
    probe: Probe | None = None
    """For "sense", whose `column` is where the probe's columns are counted from."""


def inverse(gates: Sequence[Gate]) -> list[Gate]:
    """Undo constant unitary gates."""
    return [gate._replace(angle=-gate.angle) for gate in reversed(gates)]


def without_idle(gates: Iterable[Gate]) -> list[Gate]:
    """Leave out the constant rotations by nothing."""
    return [
        gate
        for gate in gates
        if gate.name not in ROTATIONS or gate.column is not None or abs(gate.angle) > NEGLIGIBLE
    ]


def on_pairs(gates: Iterable[Gate]) -> list[list[Gate]]:
    """The gates in groups, each of which goes on for as long as it stays on the same one or two qubits."""
    groups: list[list[Gate]] = []
    latest: dict[int, int] = {}
    for gate in gates:
        numbers = {latest.get(qubit) for qubit in gate.qubits}
        if len(numbers) > 1 or None in numbers:
            alone = [n for n in numbers if n is not None and all(len(each.qubits) == 1 for each in groups[n])]
            groups.append([each for number in alone for each in groups[number]])
            for number in alone:
                groups[number] = []
            latest |= dict.fromkeys(gate.qubits, len(groups) - 1)
        groups[latest[gate.qubits[0]]].append(gate)
    return [group for group in groups if group]


@dataclass(frozen=True, eq=False)
class Block:
    """Gates that recur together. Steps share blocks, so work on one can be cached by identity."""

    gates: tuple[Gate, ...]

    @cached_property
    def columns(self) -> int:
        used = [*(gate.column for gate in self.gates), *(probe.noise for probe in self.probes)]
        return max((column + 1 for column in used if column is not None), default=0)

    @cached_property
    def is_constant_unitary(self) -> bool:
        return not self.columns and not self.has_resets

    @cached_property
    def has_resets(self) -> bool:
        return any(gate.name in IRREVERSIBLE for gate in self.gates)

    @cached_property
    def probes(self) -> tuple[Probe, ...]:
        return tuple(gate.probe for gate in self.gates if gate.probe is not None)

    @cached_property
    def pieces(self) -> tuple["Block", ...]:
        """The block cut at its resets, or around its sampled gates. Empty if there is nowhere to cut.

        The constant pieces can then be multiplied out.
        """
        runs = [tuple(run) for _, run in groupby(self.gates, key=lambda gate: gate.name in IRREVERSIBLE)]
        if self.columns and not self.is_diagonal:
            sampled = [position for position, gate in enumerate(self.gates) if gate.column is not None]
            runs = [self.gates[a:b] for a, b in pairwise([0, sampled[0], sampled[-1] + 1, None])]
        runs = [run for run in runs if run]
        return tuple(map(Block, runs)) if len(runs) > 1 else ()

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether the block only changes phases: any cx must be undone within it."""
        parities: dict[int, frozenset[int]] = {}
        for gate in self.gates:
            if gate.name == "cx":
                control, target = (parities.get(qubit, frozenset({qubit})) for qubit in gate.qubits)
                parities[gate.qubits[1]] = control ^ target
            elif gate.name not in DIAGONAL:
                return False
        return all(parity == {qubit} for qubit, parity in parities.items())


@dataclass(frozen=True, eq=False)
class Basis:
    """One measurement setting. An observable is the sum over bases of weights · ⟨Z strings⟩."""

    rotation: Block
    strings: tuple[tuple[int, ...], ...]
    """The qubits of each product of Z's; the empty one is the identity."""
    weights: csr_array
    """Shape (observables, strings)."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", csr_array(self.weights))  # Files may hold a dense array.

    def outcomes(self, bits: np.ndarray) -> Reals:
        """What each row of measured bits contributes to each observable: shape (observables, rows)."""
        signs = np.empty((len(self.strings), len(bits)))
        for row, string in enumerate(self.strings):
            signs[row] = 1.0 - 2.0 * (bits[:, list(string)].sum(axis=1) % 2)
        return self.weights @ signs
