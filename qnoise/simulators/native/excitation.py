"""The operations of a block on one excitation among many sites, in a time that does not grow with them.

State q has the excitation on qubit q. Constant phases wait, and join the next hop that meets their site.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from scipy.sparse import csr_array

from qnoise.ir.gates import Basis, Block, Gate
from qnoise.ir.kernels import Sense, Transfer
from qnoise.ir.space import Space
from qnoise.simulators.native.operations import Groups, Operation, SparsePhases, transfer_branch


def on_one_excitation(block: Block, space: Space) -> Iterator[Operation]:
    for kind, run in groupby(block.gates, key=_kind):
        gates = list(run)
        if kind == "constant":
            yield from _constant(gates)
        elif kind == "sampled":
            yield _sampled(gates, block.columns)
        else:
            yield from (_alone(gate, block, space) for gate in gates)


def parities(strings: Sequence[tuple[int, ...]], sites: int) -> csr_array:
    """1 where a product of Z's is −1, with shape (strings, sites)."""
    ends = np.cumsum([0, *map(len, strings)])
    qubits = np.fromiter((qubit for string in strings for qubit in string), np.intp, ends[-1])
    return csr_array((np.ones(len(qubits)), qubits, ends), shape=(len(strings), sites))


def outcomes(basis: Basis, sites: int) -> tuple[np.ndarray, csr_array]:
    """Each observable has the value offset + matrix[:, q] on state q."""
    return basis.weights.sum(axis=1), csr_array(-2 * basis.weights @ parities(basis.strings, sites))


def _kind(gate: Gate) -> str:
    return "alone" if gate.name in ("sense", "refill") else "constant" if gate.column is None else "sampled"


def _constant(gates: Sequence[Gate]) -> Iterator[Groups]:
    # But for a global phase, rz and rzz give the phase exp(iθ) to an excitation on their qubits.
    phases: dict[int, float] = {}
    pairs, hops = [], []
    for gate in gates:
        if gate.name == "hop":
            pairs.append(gate.qubits)
            hops.append((gate.angle / 2, phases.pop(gate.qubits[0], 0.0), phases.pop(gate.qubits[1], 0.0)))
        else:
            for qubit in gate.qubits:
                phases[qubit] = phases.get(qubit, 0.0) + gate.angle
    if hops:
        table = np.array(hops)
        cos, sin = np.cos(table[:, 0]), -1j * np.sin(table[:, 0])
        matrices = np.array([[cos, sin], [sin, cos]]).transpose(2, 0, 1) * np.exp(1j * table[:, None, 1:])
        yield Groups(np.array(pairs), matrices)
    if phases:
        yield Groups(
            np.array(list(phases))[:, None], np.exp(1j * np.array(list(phases.values())))[:, None, None]
        )


def _sampled(gates: Sequence[Gate], columns: int) -> SparsePhases:
    qubits, used = np.array([(qubit, gate.column) for gate in gates for qubit in gate.qubits]).T
    states, rows = np.unique(qubits, return_inverse=True)
    slopes = csr_array((-np.ones(len(rows)), (rows, used)), shape=(len(states), columns))
    return SparsePhases(states, np.zeros(len(states)), slopes)


def _alone(gate: Gate, block: Block, space: Space) -> Operation:
    if gate.probe is None:
        return transfer_branch(Transfer(*np.array(gate.qubits)[:, None]), block, space)
    strings, weights = zip(*gate.probe.strings, strict=True)
    return Sense(gate.probe, sum(weights) - 2 * np.array(weights) @ parities(strings, space.qubits))
