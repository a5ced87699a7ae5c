"""Any unitary on a few qubits, up to a global phase. The first qubit is the lowest bit."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cossin, schur

from qnoise.arrays import Complexes, Reals
from qnoise.ir.gates import Gate, without_idle
from qnoise.ir.rotations import Turn, gray_code_rotations, walsh

MAX_QUBITS = 6
ZZ = np.array([1.0, -1.0, -1.0, 1.0])
YY = np.fliplr(np.diag(-ZZ))
# Weyl coordinates below this are rounding errors of a zero, and would cost a cx.
ROUNDING = 1e-12


def exponential(hermitian: Complexes, angle: float) -> Complexes:
    """exp(−i·angle·hermitian), unitary to rounding at any angle."""
    energies, vectors = np.linalg.eigh(hermitian)
    return (vectors * np.exp(-1j * angle * energies)) @ vectors.conj().T


def unitary_gates(matrix: Complexes, qubits: tuple[int, ...]) -> list[Gate]:
    """The quantum Shannon decomposition.

    Qiskit's saves a few more cx, but rounds blocks near a special gate by up to 1e-5, and a short
    time step is always near one. That error would add up over the steps.
    """
    if len(qubits) == 1:
        return _euler(matrix, qubits[0])
    gates: list[Gate] = []
    *parts, last = _shannon(matrix, qubits)
    carried = np.ones(4, dtype=complex)
    for part in parts:
        if isinstance(part, list):
            gates += part
        else:
            # The two lowest qubits only control what follows, so a diagonal passes to their next block.
            cheap, carried = split_diagonal(part * carried)
            gates += two_qubit_gates(cheap, qubits[:2])
    return without_idle(gates + two_qubit_gates(np.asarray(last) * carried, qubits[:2]))


def _shannon(matrix: Complexes, qubits: tuple[int, ...]) -> list[Complexes | list[Gate]]:
    """Unitaries on the two lowest qubits, alternating with multiplexed rotations of the others."""
    if len(qubits) == 2:
        return [matrix]
    half = len(matrix) // 2
    after, angles, before = cossin(matrix, p=half, q=half, separate=True)
    return [
        *_demultiplex(before, qubits),
        multiplexed("ry", 2 * angles, qubits),
        *_demultiplex(after, qubits),
    ]


def _demultiplex(pair: Sequence[Complexes], qubits: tuple[int, ...]) -> list[Complexes | list[Gate]]:
    upper, lower = pair
    triangle, left = schur(upper @ lower.conj().T, output="complex")
    phases = np.angle(np.diag(triangle))
    right = np.exp(0.5j * phases)[:, None] * (left.conj().T @ lower)
    return [*_shannon(right, qubits[:-1]), multiplexed("rz", -phases, qubits), *_shannon(left, qubits[:-1])]


def multiplexed(name: str, angles: Reals, qubits: tuple[int, ...]) -> list[Gate]:
    """ry or rz of the last qubit, by one angle for each state of the others."""
    strings = walsh(angles[:, None], qubits[:-1])
    return gray_code_rotations(name, qubits[-1], {key: Turn(float(row[0])) for key, row in strings.items()})


def split_diagonal(matrix: Complexes) -> tuple[Complexes, Complexes]:
    """(V, d) with matrix = diag(d)·V, where V needs two cx (Shende, Markov and Bullock, 2004)."""
    special = matrix / complex(np.linalg.det(matrix)) ** 0.25
    invariant = np.diag(special @ YY @ special.T @ YY)
    diagonal = np.exp(-0.5j * np.arctan2(-invariant.sum().imag, (ZZ @ invariant).real) * ZZ)
    return diagonal.conj()[:, None] * matrix, diagonal


def two_qubit_gates(matrix: Complexes, qubits: tuple[int, ...]) -> list[Gate]:
    from qiskit.synthesis import TwoQubitWeylDecomposition

    weyl = TwoQubitWeylDecomposition(np.ascontiguousarray(matrix, dtype=complex), fidelity=None)
    low, high = qubits
    coordinates = {"rxx": weyl.a, "ryy": weyl.b, "rzz": weyl.c}
    core = [Gate(name, qubits, -2 * value) for name, value in coordinates.items() if abs(value) > ROUNDING]
    if not core:
        return _euler(weyl.K1r @ weyl.K2r, low) + _euler(weyl.K1l @ weyl.K2l, high)
    return [
        *_euler(weyl.K2r, low),
        *_euler(weyl.K2l, high),
        *core,
        *_euler(weyl.K1r, low),
        *_euler(weyl.K1l, high),
    ]


def _euler(matrix: Complexes, qubit: int) -> list[Gate]:
    (stay, _), (flip, _) = matrix / np.sqrt(complex(np.linalg.det(matrix)))
    tilt = 2 * np.arctan2(abs(flip), abs(stay))
    total, difference = -np.angle(stay), np.angle(flip)
    angles = ("rz", total - difference), ("ry", tilt), ("rz", total + difference)
    return without_idle(Gate(name, (qubit,), float(angle)) for name, angle in angles)
