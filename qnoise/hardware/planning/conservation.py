"""What the measured bits of an ideal circuit must satisfy, so that a shot which does not has met an error.

The model suggests conserved numbers. Each is then checked on the gates themselves, because a measurement
basis, an approximate block or a pruned gate can break what the model conserves.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.linalg import null_space

from qnoise.arrays import Indices, Reals
from qnoise.hardware.jobs.plan import Charge
from qnoise.ir.emit.elementary import elementary
from qnoise.ir.gates import Gate
from qnoise.ir.program import Program
from qnoise.ir.space import mask_of
from qnoise.model import Model, PauliSum, ProductState
from qnoise.model.model import dynamics_operators
from qnoise.physics.noise.streams import Stream
from qnoise.physics.paulis import occupation_changes, walsh_transform

LARGEST_LEAK = 1e-4
"""The share of an ideal circuit's shots that may break a law."""
MOST_COMBINATIONS = 256
"""The estimator sums over all values of all charges."""

_MOST_FLIPS = 10
_MOST_TERMS = 4096
_LARGEST_WEIGHT = 6
_NEGLIGIBLE = 1e-9

MaskedPaulis = dict[tuple[int, int], complex]
"""The coefficient of X^x Z^z, by the bit masks x and z."""


def conserved_charges(model: Model, program: Program) -> list[list[Charge]]:
    """For each circuit, by time and then by basis."""
    places = list(np.ndindex(len(program.times), len(program.bases)))
    if program.sites:
        return [[Charge.one_hot(program.sites, program.qubits)]] * len(places)
    candidates = list(_candidates(model, program))
    if not candidates:
        return [[] for _ in places]
    # A flip that happens to be off would hide what it breaks.
    angles = program.angle_map.sample(Stream(0), 0, 1)[:, 0]
    angles[program.angle_map.flips] = np.random.default_rng(0).uniform(1, 2, len(program.angle_map.flips))
    found = []
    for time, basis in places:
        gates = list(elementary(program.gates(time, basis)))
        kept: list[Charge] = []
        for charge, violation in candidates:
            fits = charge.modulus * math.prod(each.modulus for each in kept) <= MOST_COMBINATIONS
            if (fits or not kept) and _leak(violation, gates, angles, program) <= LARGEST_LEAK:
                kept.append(charge)
        found.append(kept)
    return found


def _candidates(model: Model, program: Program) -> Iterator[tuple[Charge, MaskedPaulis]]:
    """Each with an operator that is 0 where it is obeyed, and at least 1 in size elsewhere."""

    def padded(weights: Iterable[int]) -> list[int]:
        listed = list(map(int, weights))
        return listed + [0] * (program.qubits - len(listed))

    if model.levels is not None:
        levels = program.levels or model.levels
        width = max(1, (levels - 1).bit_length())
        if levels < 2**width and width <= program.qubits:
            weights = padded(2 ** np.arange(width))
            unused = walsh_transform((np.arange(2**width) >= levels) / 2**width)
            yield (
                Charge(name="the levels in use", weights=weights, modulus=2**width, values=[*range(levels)]),
                {(0, z): value for z, value in enumerate(unused) if value},
            )
        return
    start, moves = _moves(model)
    odd: list[int] = []
    for vector in _integer_null_space(moves):
        value, low, high = int(vector @ start), vector.clip(max=0).sum(), vector.clip(min=0).sum()
        modulus = int(max(value - low, high - value)) + 1
        name = "the number of excitations" if (vector == 1).all() else f"a number on {_qubits_of(vector)}"
        terms: MaskedPaulis = {(0, 1 << q): -weight / 2 for q, weight in enumerate(vector.tolist()) if weight}
        _extend_basis(odd, mask_of(np.flatnonzero(vector % 2)))
        yield (
            Charge(name=name, weights=padded(vector), modulus=modulus, values=[value]),
            terms | {(0, 0): vector.sum() / 2 - value},
        )
    for mask in _binary_null_space(moves):
        if _extend_basis(odd, mask):
            vector = np.array([mask >> qubit & 1 for qubit in range(len(start))])
            value = int(vector @ start) % 2
            yield (
                Charge(
                    name=f"the parity of {_qubits_of(vector)}",
                    weights=padded(vector),
                    modulus=2,
                    values=[value],
                ),
                {(0, 0): 0.5, (0, mask): value - 0.5},
            )


def _qubits_of(vector: Indices) -> str:
    return "all qubits" if vector.all() else f"qubits {np.flatnonzero(vector).tolist()}"


def _moves(model: Model) -> tuple[Indices, Indices]:
    """One initial bit string, and as rows the changes of bits that the state and the operators allow."""
    assert model.qubits
    one_bit = np.eye(model.qubits, dtype=int)
    if isinstance(model.initial, ProductState):
        present = np.abs(model.initial.qubits) > _NEGLIGIBLE
        start, moves = present[:, 1].astype(int), [one_bit[present.all(axis=1)]]
    else:
        states = np.flatnonzero(np.abs(model.initial.ensemble()[1]).max(axis=0) > _NEGLIGIBLE)
        bits = states[:, None] >> np.arange(model.qubits) & 1
        start, moves = bits[0], [bits - bits[0]]
    for operator in dynamics_operators(model):
        assert isinstance(operator, PauliSum)
        moves.append(occupation_changes(operator, model.qubits, _MOST_FLIPS, rtol=_NEGLIGIBLE).toarray())
    return start, np.vstack(moves)


def _integer_null_space(moves: Indices) -> Iterator[Indices]:
    """The rows of its reduced echelon form, scaled to small whole numbers."""
    rows = null_space((moves.T @ moves).astype(float), rcond=_NEGLIGIBLE).T
    done = 0
    for column in range(moves.shape[1]):
        if done < len(rows) and np.abs(rows[done:, column]).max() > 1e-6:
            pivot = done + np.abs(rows[done:, column]).argmax()
            row = rows[pivot] / rows[pivot, column]
            rows[pivot] = rows[done]
            rows -= np.outer(rows[:, column], row)
            rows[done], done = row, done + 1
    for row in rows:
        scaled = (row * factor for factor in range(1, _LARGEST_WEIGHT + 1))
        whole = next((each for each in scaled if np.allclose(each, each.round(), atol=1e-6)), None)
        if whole is not None and np.abs(whole).max() < _LARGEST_WEIGHT + 0.5:
            yield whole.round().astype(int)


def _binary_null_space(moves: Indices) -> list[int]:
    """Masks of qubits of which every move flips an even number."""
    masks = [1 << qubit for qubit in range(moves.shape[1])]
    for move in np.unique(moves % 2, axis=0):
        flips = mask_of(np.flatnonzero(move))
        broken = [mask for mask in masks if (mask & flips).bit_count() % 2]
        masks = [mask for mask in masks if mask not in broken] + [mask ^ broken[0] for mask in broken[1:]]
    return masks


def _extend_basis(basis: list[int], mask: int) -> bool:
    """Add the mask, unless it is a sum of those that are there."""
    for each in basis:
        mask = min(mask, mask ^ each)
    if mask:
        basis.append(mask)
    return bool(mask)


def _leak(violation: MaskedPaulis, gates: Sequence[Gate], angles: Reals, program: Program) -> float:
    """‖U†VU|start⟩‖², which bounds the share of shots that break the law.

    V is carried back through the gates as a sum of Pauli strings, which stays short if they conserve it.
    """
    terms, fresh = violation, program.qubits
    for gate in reversed(gates):
        first = gate.qubits[0]
        if gate.name == "cx":
            target = gate.qubits[1]
            terms = {
                (x ^ (x >> first & 1) << target, z ^ (z >> target & 1) << first): value
                for (x, z), value in terms.items()
            }
        elif gate.name == "reset":
            # What follows a reset acts on a new qubit in 0.
            move = 1 << first | 1 << fresh
            terms = {
                (x ^ (x >> first & 1) * move, z ^ (z >> first & 1) * move): value
                for (x, z), value in terms.items()
            }
            fresh += 1
        elif gate.name in ("rx", "ry", "rz"):
            terms = _rotated(terms, gate, gate.angle if gate.column is None else angles[gate.column])
        # A bath's ancilla is reset next, so measuring it first makes no difference here.
        elif gate.name != "measure":
            return math.inf
        if len(terms) > _MOST_TERMS:
            return math.inf
    start, amplitudes = mask_of(program.occupied), defaultdict[int, complex](complex)
    for (x, z), value in terms.items():
        amplitudes[x] += value * (-1) ** (z & start).bit_count()
    return sum(abs(each) ** 2 for each in amplitudes.values())


def _rotated(terms: MaskedPaulis, gate: Gate, angle: float) -> MaskedPaulis:
    """A string P that anticommutes with the generator G becomes P cos θ + i G P sin θ."""
    bit = 1 << gate.qubits[0]
    gx, gz = bit * (gate.name != "rz"), bit * (gate.name != "rx")
    cosine, sine = math.cos(angle), math.sin(angle) * (-1 if gate.name == "ry" else 1j)
    moved = [(x, z, value) for (x, z), value in terms.items() if bool(x & gz) != bool(z & gx)]
    result = terms | {(x, z): value * cosine for x, z, value in moved}
    for x, z, value in moved:
        key = x ^ gx, z ^ gz
        result[key] = result.get(key, 0) + value * (-sine if x & gz else sine)
    for x, z, _ in moved:
        for key in (x, z), (x ^ gx, z ^ gz):
            if abs(result.get(key, 1)) < 1e-7:
                del result[key]
    return result
