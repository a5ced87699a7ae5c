"""Rewrites gates with rx, ry, rz, cx, measure and reset alone, which every device and QASM reader knows."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from math import pi

import numpy as np

from qnoise.ir.gates import Gate, inverse
from qnoise.ir.rotations import Turn, diagonal_rotations, to_z_basis

AXES = {"rxx": "X", "ryy": "Y", "rzz": "Z", "hop": "XY"}


def elementary(gates: Iterable[Gate]) -> Iterator[Gate]:
    """Constant rotations in a row on one pair of qubits take two cx for two axes, and three for three."""
    for bond, run in groupby(gates, key=_bond):
        if bond:
            yield from _interaction(list(run))
            continue
        for gate in run:
            if gate.name == "refill":
                yield from (Gate("cx", gate.qubits), Gate("reset", gate.qubits[:1]))
            elif gate.name == "sense":
                yield from elementary(probe_gates(gate))
            elif gate.name in AXES:
                yield from _one_axis(gate)
            else:
                yield gate


def count_cx(gates: Iterable[Gate]) -> int:
    return sum(gate.name == "cx" for gate in elementary(gates))


def _bond(gate: Gate) -> tuple[int, ...]:
    return gate.qubits if gate.name in AXES and gate.column is None else ()


def _one_axis(gate: Gate) -> list[Gate]:
    gather = [*to_z_basis(tuple((qubit, AXES[gate.name]) for qubit in gate.qubits)), Gate("cx", gate.qubits)]
    return [*gather, gate._replace(name="rz", qubits=gate.qubits[1:]), *inverse(gather)]


def _interaction(run: list[Gate]) -> list[Gate]:
    """exp(−i(x·XX + y·YY + z·ZZ)/2). A cx turns XX into X on p, ZZ into Z on q, and YY into −XZ."""
    if len(run) == 1 and run[0].name != "hop":
        return _one_axis(run[0])
    x, y, z = (sum(g.angle / len(AXES[g.name]) for g in run if axis in AXES[g.name]) for axis in "XYZ")
    p, q = run[0].qubits
    cx = Gate("cx", (p, q))
    if x and y and z:
        cx_then_cz = [Gate("rz", (q,), -pi / 2), cx, Gate("rz", (q,), pi / 2), Gate("rz", (p,), pi / 2)]
        cz = [Gate("ry", (q,), pi / 2), cx, Gate("ry", (q,), -pi / 2)]
        return [*cx_then_cz, Gate("rx", (p,), -y), *cz, Gate("rx", (p,), x), Gate("rz", (q,), z), cx]
    # Turn YY into whichever of ZZ and XX is absent.
    frame = [Gate("rz" if z else "rx", (qubit,), pi / 2) for qubit in (p, q) if y]
    x, z = (x or y, z) if z else (x, y)
    return [*frame, cx, Gate("rx", (p,), x), Gate("rz", (q,), z), cx, *inverse(frame)]


def probe_gates(sense: Gate) -> list[Gate]:
    """The last two are "measure", which keeps the probe, and a reset."""
    probe, ancilla = sense.probe, sense.qubits[-1:]
    assert probe is not None
    if len(probe.strings) == 1:
        # The two eigenvalues only exchange the outcomes' amplitudes, so the parity may flip the ancilla.
        ((qubits, weight),) = probe.strings
        zero, one = probe.kraus(np.array([weight]))[:, 0]
        gates = [
            Gate("ry", ancilla, 2 * float(np.arctan2(abs(one), abs(zero)))),
            Gate("rz", ancilla, float(np.angle(one / zero))),
            *(Gate("cx", (qubit, *ancilla)) for qubit in qubits),
        ]
    else:
        turns = {(*qubits, *ancilla): Turn(2 * probe.strength * weight) for qubits, weight in probe.strings}
        gates = [Gate("ry", ancilla, pi / 2), *diagonal_rotations(turns), Gate("rx", ancilla, probe.axis)]
    return [*gates, sense._replace(name="measure", qubits=ancilla), Gate("reset", ancilla)]
