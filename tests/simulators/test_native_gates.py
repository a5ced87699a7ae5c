"""The native engine on arbitrary gates, which reach more of it than any compiled model does."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit.quantum_info import DensityMatrix, Statevector
from scipy.sparse import csr_array

from qnoise.errors import InputError
from qnoise.ir.angles import AngleMap
from qnoise.ir.circuit import Circuit, Layer, Readout
from qnoise.ir.emit.circuits import columns_of
from qnoise.ir.gates import Basis, Block, Gate
from qnoise.ir.program import Bias, Program
from qnoise.ir.space import Space
from qnoise.physics.noise.processes import WhiteNoise
from qnoise.physics.noise.streams import Stream
from qnoise.simulators.native.engine import NativeEngine

COLUMNS = 8
UNITARY = ("rx", "ry", "rz", "rxx", "ryy", "rzz", "hop", "cx")
CONSERVING = ("rz", "rzz", "hop")
STREAM = Stream(3)


def random_block(rng, qubits, names, sampled):
    gates = []
    for name in map(str, rng.choice(names, rng.integers(3, 12))):
        targets = rng.permutation(qubits)[: 1 if name in {"rx", "ry", "rz", "reset"} else 2]
        is_sampled = sampled and name in UNITARY[:6] and rng.random() < 0.6
        column = int(rng.integers(3)) if is_sampled else None
        gates.append(Gate(name, tuple(targets.tolist()), rng.normal(), column))
    return Block(tuple(gates))


def random_program(seed, qubits, names, occupied=(0, 2)):
    rng = np.random.default_rng(seed)
    blocks = [random_block(rng, qubits, names, sampled) for sampled in (False, False, True, True)]
    layers = tuple(Layer(blocks[i % 4], int(rng.integers(COLUMNS - 2))) for i in rng.permutation(8))
    unitary = [name for name in names if name in UNITARY]
    rotations = (
        Block(()),
        random_block(rng, qubits, unitary, False),
        random_block(rng, qubits, unitary, False),
    )
    strings = (), (0,), (1,), (0, qubits - 1)
    none = np.empty(0, dtype=int)
    matrix = csr_array(rng.normal(size=(COLUMNS, 4)))
    return Program(
        qubits=qubits,
        encoding="qubits",
        formula="lie",
        step=1.0,
        steps=(0, 1, 2, 3),
        times=np.arange(4.0),
        observables=("a", "b"),
        occupied=occupied,
        sites=(),
        circuits=(
            Circuit(layers, (Readout(0, 0), Readout(1, 3), Readout(3, 8)), np.empty(0)),
            Circuit(layers[::-1], (Readout(2, 6),), np.empty(0)),
        ),
        bases=tuple(Basis(rotation, strings, rng.normal(size=(2, 4))) for rotation in rotations),
        angle_map=AngleMap((WhiteNoise(1.0),), np.arange(5.0), matrix, none, none, None),
        bias=Bias("exact", np.zeros((4, 2))),
        optimize="gates",
        tolerance=None,
        requested_step=1.0,
        repetitions=1,
    )


def values_in_qiskit(program, trajectory):
    angles = program.angle_map.sample(STREAM, trajectory, 1)[:, 0]
    values = np.zeros((4, 2))
    for time, index in np.ndindex(4, 3):
        circuit = program.circuit(time, index, measure=False)
        kind = DensityMatrix if "reset" in circuit.count_ops() else Statevector
        state = kind(circuit.assign_parameters(angles[columns_of(circuit)]))
        values[time] += program.bases[index].outcomes(Space(program.qubits).bits()) @ state.probabilities()
    return values


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("qubits", "names", "occupied"),
    [
        (3, UNITARY, (0, 2)),
        (7, UNITARY, (1,)),
        (5, CONSERVING, (0, 2)),
        (3, (*UNITARY, "reset", "refill"), (0, 2)),
    ],
)
def test_random_gates_equal_qiskit(seed, qubits, names, occupied):
    program = random_program(seed, qubits, names, occupied)
    values = NativeEngine(program, STREAM).sample(5, 20, threads=1).values
    assert np.ptp(values, axis=0).max() > 0.01
    assert_allclose(values[..., 17], values_in_qiskit(program, 22), rtol=0, atol=1e-12)


@pytest.mark.parametrize("shots", [None, 50])
def test_chunks_batches_threads_and_pickling_change_nothing(shots):
    engine = NativeEngine(random_program(0, 3, UNITARY), STREAM, shots)
    whole = engine.sample(0, 150, threads=1).values
    copy = pickle.loads(pickle.dumps(engine))
    copy.batch = 32
    chunks = [(0, 150), (3, 140), (149, 1)] * 3
    with ThreadPoolExecutor(3) as pool:
        samples = pool.map(lambda chunk: copy.sample(*chunk, threads=1), chunks)
    for (first, count), sample in zip(chunks, samples, strict=True):
        assert_allclose(sample.values, whole[..., first : first + count], rtol=0, atol=1e-13 if shots else 0)


def test_a_fixed_number_of_excitations_stays_in_its_subspace():
    engine = NativeEngine(random_program(0, 80, CONSERVING), STREAM)
    assert engine.machine.amplitudes == 80 * 79 // 2
    assert np.isfinite(engine.sample(0, 1, threads=1).values).all()


@pytest.mark.parametrize(
    ("qubits", "names", "kind"),
    [(60, UNITARY, "state"), (5000, UNITARY, "state"), (16, (*UNITARY, "reset"), "density matrix")],
)
def test_a_state_too_large_is_refused(qubits, names, kind):
    with pytest.raises(InputError, match=f"{kind} of {qubits} qubits.*--backend aer"):
        NativeEngine(random_program(0, qubits, names), STREAM)


def test_a_subspace_too_large_is_refused():
    program = replace(random_program(0, 100, CONSERVING), occupied=tuple(range(50)))
    with pytest.raises(InputError, match="about 2\\^96"):
        NativeEngine(program, STREAM)
