import math
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CZGate, RZGate, SXGate
from qiskit.transpiler import InstructionProperties, QubitProperties, Target

from qnoise.errors import InputError
from qnoise.hardware.jobs.journal import Piece
from qnoise.hardware.planning.cost import Footprint, pack

LIGHT = Footprint(shot_seconds=260e-6, instructions=100, angles=10, bytes=5000, fidelity=1.0)


def test_a_footprint_by_hand():
    target = Target(num_qubits=2, qubit_properties=[QubitProperties(t1=100e-6, t2=50e-6)] * 2)
    for gate, seconds, error in (
        (SXGate(), 1e-6, 0.001),
        (RZGate(Parameter("a")), 0, 0),
        (Measure(), 2e-6, 0.02),
    ):
        target.add_instruction(gate, {(q,): InstructionProperties(seconds, error) for q in (0, 1)})
    target.add_instruction(CZGate(), {(0, 1): InstructionProperties(3e-6, 0.01)})
    circuit = QuantumCircuit(2, 2)
    circuit.sx(0)
    circuit.cz(0, 1)
    circuit.rz(Parameter("b"), 0)
    circuit.sx(0)
    circuit.cz(0, 1)
    circuit.measure([0, 1], [0, 1])

    found = Footprint.of(circuit, 1, target, rep_delay=4e-3, twirled=False)

    assert found.shot_seconds == pytest.approx(4e-3 + 10e-6, abs=1e-12)
    assert found.instructions == 50 + 2 + 5 + 1 + 2 + 5 + 10
    # Qubit 1 waits for one sx between the two cz; its wait in the ground state does not count.
    wait = (3 + math.exp(-0.01) + 2 * math.exp(-0.02)) / 6
    assert found.fidelity == pytest.approx(0.999**2 * 0.99**2 * 0.98**2 * wait)


@pytest.mark.parametrize(
    ("footprint", "shots", "amount", "limit"),
    [
        pytest.param(LIGHT, 1024, lambda rows: rows * 1024, 10_000_000, id="executions"),
        pytest.param(
            replace(LIGHT, instructions=9000), 4, lambda rows: rows * 9000, 26_800_000, id="instructions"
        ),
        pytest.param(
            replace(LIGHT, angles=2000), 4, lambda rows: rows * 2000 * 10.3, 45_000_000, id="payload"
        ),
        pytest.param(
            replace(LIGHT, shot_seconds=4e-3), 1024, lambda rows: rows * 1024 * 4e-3, 7200, id="time"
        ),
    ],
)
def test_jobs_are_full_but_within_each_limit(footprint, shots, amount, limit):
    work = [Piece(circuit, 0, 1000) for circuit in range(51)]
    jobs = pack([footprint] * 52, work, shots, opening=[Piece(51, 0, 8)])

    loads = [amount(sum(piece.rows for piece in job.pieces)) for job in jobs]
    assert max(loads) <= limit and min(loads[:-1]) > 0.99 * limit
    sent = np.zeros((51, 1000), int)
    for job in jobs:
        assert job.pieces[0] == Piece(51, 0, 8)
        for circuit, first, rows in job.pieces[1:]:
            sent[circuit, first : first + rows] += 1
    assert (sent == 1).all()


def test_broadcasts_count_for_each_circuit_and_copy_of_a_job_but_not_for_each_row():
    work = [Piece(circuit, 0, 1000) for circuit in range(7)]
    copies = {circuit: [circuit + 7] for circuit in range(7)}
    jobs = pack([replace(LIGHT, broadcasts=400)] * 14, work, 16, copies=copies, stride=3)
    assert [len(job.pieces) for job in jobs] == [6, 6, 2]
    with pytest.raises(InputError, match=r"2,401 measurements.*2,400"):
        pack([replace(LIGHT, broadcasts=2401)], work[:1], 16)


def test_the_papers_sampling_takes_minutes_for_one_time():
    (job,) = pack([LIGHT], [Piece(0, 0, 1000)], 1024)
    assert job.seconds == pytest.approx(2 + 1000 * 0.005 + 1000 * 1024 * 260e-6)


def test_a_row_that_fits_no_job_is_refused():
    with pytest.raises(InputError, match=r"10,000,000 executions.*--shots"):
        pack([LIGHT], [Piece(0, 0, 2)], 10_000_001)
