"""Rotations about commuting Pauli strings."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from math import pi
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.ir.gates import Gate, inverse, without_idle
from qnoise.ir.space import mask_of
from qnoise.model import PauliString
from qnoise.physics.paulis import walsh_transform


class Turn(NamedTuple):
    """The angle of a rotation: a constant, or a column of the angle table."""

    angle: float = 0.0
    column: int | None = None


def is_z_string(string: PauliString) -> bool:
    return all(letter == "Z" for _, letter in string)


def qubits_of(string: PauliString) -> tuple[int, ...]:
    return tuple(qubit for qubit, _ in string)


def to_z_basis(string: PauliString) -> list[Gate]:
    """One-qubit gates after which the string reads as a product of Z's."""
    return [
        Gate("ry", (qubit,), -pi / 2) if letter == "X" else Gate("rx", (qubit,), pi / 2)
        for qubit, letter in string
        if letter != "Z"
    ]


def commuting_rotations(turns: Mapping[PauliString, Turn]) -> list[Gate]:
    """Π exp(−iθP/2). The strings must commute; the identity is a global phase and is skipped."""
    turns = {string: turn for string, turn in turns.items() if string}
    gates = []
    for string in sorted(turns, key=qubits_of):
        hop = _as_hop(string, turns)
        if hop is not None:
            gates += hop
        elif not is_z_string(string) or (len(string) == 2 and _shares_a_bond(string, turns)):
            gates += rotation(string, turns[string])
    diagonal = {
        qubits_of(string): turn
        for string, turn in turns.items()
        if is_z_string(string) and not (len(string) == 2 and _shares_a_bond(string, turns))
    }
    return without_idle([*gates, *diagonal_rotations(diagonal)])


def _on_bond(string: PauliString, letter: str) -> PauliString:
    return tuple((qubit, letter) for qubit, _ in string)


def _shares_a_bond(string: PauliString, turns: Mapping[PauliString, Turn]) -> bool:
    # ZZ next to XX or YY on the same qubits shares their cx gates.
    return _on_bond(string, "X") in turns or _on_bond(string, "Y") in turns


def _as_hop(string: PauliString, turns: Mapping[PauliString, Turn]) -> list[Gate] | None:
    """Equal constant XX and YY rotations make one hop, which is emitted for the XX."""
    xx, yy = _on_bond(string, "X"), _on_bond(string, "Y")
    turn = turns[string]
    if (
        len(string) != 2
        or string not in (xx, yy)
        or turn.column is not None
        or turns.get(xx) != turns.get(yy)
    ):
        return None
    return [Gate("hop", qubits_of(string), 2 * turn.angle)] if string == xx else []


def rotation(string: PauliString, turn: Turn) -> list[Gate]:
    letters = "".join(letter for _, letter in string).lower()
    if letters in {"x", "y", "z", "xx", "yy", "zz"}:
        return [Gate(f"r{letters}", qubits_of(string), *turn)]
    qubits = qubits_of(string)
    gather = [*to_z_basis(string), *(Gate("cx", pair) for pair in pairwise(qubits))]
    return [*gather, Gate("rz", qubits[-1:], *turn), *inverse(gather)]


def there_and_back(turns: Mapping[PauliString, Turn]) -> list[Gate]:
    """Each rotation twice, in a symmetric order, which is right to the square of the angles."""
    return [gate for string in [*turns, *reversed(list(turns))] for gate in rotation(string, turns[string])]


def diagonal_rotations(turns: Mapping[tuple[int, ...], Turn]) -> list[Gate]:
    """Rotations about products of Z's, given by their qubits. All 2ⁿ − 1 of them take 2ⁿ − 2 cx."""
    by_target: dict[int, dict[tuple[int, ...], Turn]] = defaultdict(dict)
    for qubits, turn in turns.items():
        by_target[qubits[-1]][qubits[:-1]] = turn
    gates = []
    for target, controlled in by_target.items():
        if all(len(controls) < 2 for controls in controlled):
            for controls, turn in controlled.items():
                gates.append(Gate("rzz" if controls else "rz", (*controls, target), *turn))
        else:
            gates += gray_code_rotations("rz", target, controlled)
    return gates


def gray_code_rotations(name: str, target: int, turns: Mapping[tuple[int, ...], Turn]) -> list[Gate]:
    """ry or rz of the target, each times Z's on its controls. In Gray order neighbours differ by one cx."""
    gates = []
    gathered: set[int] = set()
    for controls in sorted(turns, key=_gray_rank):
        gates += [Gate("cx", (control, target)) for control in sorted(gathered ^ set(controls))]
        gates.append(Gate(name, (target,), *turns[controls]))
        gathered = set(controls)
    return gates + [Gate("cx", (control, target)) for control in sorted(gathered)]


def _gray_rank(qubits: Iterable[int]) -> int:
    code, rank = mask_of(qubits), 0
    while code:
        rank ^= code
        code >>= 1
    return rank


def walsh(values: Reals, qubits: tuple[int, ...]) -> dict[tuple[int, ...], Reals]:
    """Write diagonals, one in each column of `values`, as sums of Z strings on these qubits."""
    coefficients = walsh_transform(values) / len(values)
    return {
        tuple(qubit for position, qubit in enumerate(qubits) if index >> position & 1): row
        for index, row in enumerate(coefficients)
        if np.abs(row).max() > 1e-14 * np.abs(values).max()
    }
