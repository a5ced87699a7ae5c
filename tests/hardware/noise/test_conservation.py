"""Which laws post-selection finds, and that ideal circuits never break them."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qnoise as qn
from qnoise.hardware.planning.conservation import LARGEST_LEAK, conserved_charges
from qnoise.hardware.planning.remedies import share_obeying
from qnoise.ir.gates import Block, Gate
from tests.hardware.models import XXZ, misreading_device

NEEL = ["1", "0", "1", "0"]
TRIMER = qn.Model([[0, 1, 0], [1, 0.5, 1], [0, 1, 0]], qn.White("P0", rate=1), initial=0, times=[0.6])


def qubits(hamiltonian, initial=NEEL, noise="sites", **keys):
    return qn.Model(hamiltonian, qn.White(noise, rate=0.5), initial=initial, times=[0.6], **keys)


LAWS = {
    "XXZ": (qubits(XXZ), 6 / 16),
    "two species": (qubits("X0 X1 + Y0 Y1 + X2 X3 + Y2 Y3 + Z1 Z2"), 4 / 16),
    "pairs": (qubits("X0 X1 - Y0 Y1", ["0", "0"]), 2 / 4),
    "Ising parity": (qubits("X0 X1 + X1 X2 + X2 X3 + Z0 + Z1"), 8 / 16),
    "hopping noise": (qubits(XXZ, noise="X0 X1 + Y0 Y1"), 6 / 16),
    "flipping noise": (qubits(XXZ, noise="X0"), 1),
    "superposed numbers": (qubits(XXZ, ["+", "0", "1", "0"]), 1),
    "unused level": (TRIMER, 3 / 4),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_laws_found_leave_this_share_of_bit_strings_and_all_the_ideal_ones(name):
    model, share = LAWS[name]
    program = qn.compile(model, step=0.3, formula="strang", encoding="binary" if model.levels else "auto")
    (charges,) = conserved_charges(model, program)
    assert share_obeying(charges) == pytest.approx(share)
    circuit = program.circuit(measure=False).assign_parameters(program.angles(1, seed=0)[0])
    bits = np.arange(2**program.qubits)[:, None] >> np.arange(program.qubits) & 1
    for each in charges:
        obeys = np.isin(bits @ each.weights % each.modulus, np.mod(each.values, each.modulus))
        assert Statevector(circuit).probabilities()[~obeys].sum() <= LARGEST_LEAK


def test_a_law_that_the_gates_break_is_not_used():
    model = qubits(XXZ, observables={"N": "N0", "X": "X0"})
    program = qn.compile(model, step=0.3, formula="strang")
    assert [len(each) for each in conserved_charges(model, program)] == [1, 0]
    tilted = replace(program.bases[0], rotation=Block((Gate("ry", (2,), 0.1),)))
    assert conserved_charges(model, replace(program, bases=(tilted,))) == [[]]


def test_a_jump_keeps_a_law_only_if_its_operator_does():
    for jump, laws in ("lower0 raise1", 1), ("lower0", 0):
        model = qubits(XXZ, jumps=qn.Jump(jump, rate=0.5))
        assert len(conserved_charges(model, qn.compile(model, step=0.3, formula="strang"))[0]) == laws


@pytest.mark.parametrize(("model", "encoding"), [(LAWS["XXZ"][0], "auto"), (TRIMER, "binary")])
def test_a_broken_law_is_warned_of_and_post_selection_takes_it(model, encoding):
    settings = {"backend": misreading_device(0.1), "step": 0.3, "trajectories": 200, "encoding": encoding}
    with pytest.warns(qn.QnoiseWarning, match="break a conservation law.*--mitigate"):
        qn.run(model, seed=1, **settings)
    result = qn.run(model, post_select=True, seed=1, **settings)
    assert sum(result.mean.values()) == pytest.approx(1 if model.levels else 2)
    assert not any("conservation" in note for note in result.notes)
