"""A weak measurement as gates on an ancilla."""

from math import pi

import numpy as np

from qnoise.compiler.synthesis.paulis import Turn, diagonal_rotations
from qnoise.ir.gates import Gate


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
