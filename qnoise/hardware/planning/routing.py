"""What it costs that a device does not couple the qubits that a circuit needs coupled."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qnoise.compiler.encodings.named import make_encoding
from qnoise.compiler.formulas.named import make_formula
from qnoise.compiler.optimization.candidate import gates_of
from qnoise.compiler.optimization.light_cone import LightCone
from qnoise.errors import InputError, warn
from qnoise.hardware.device.couplers import check_room, coupled_pairs, what_is_missing
from qnoise.hardware.device.transpiling import routed_cost, unrouted_cost
from qnoise.ir.gates import Gate
from qnoise.ir.program import Program
from qnoise.model import Model

FEWEST_QUBITS_TO_PREVIEW = 8
"""A smaller model is compiled too quickly for a preview to save time."""


def preview(model: Model, backend: BackendV2) -> None:
    """Refuse or warn before the step search, which takes long on a wide model.

    It looks at the circuit with the fewest steps. Gates outside its light cone need no coupler.
    """
    if model.levels is not None or (model.qubits or 0) < FEWEST_QUBITS_TO_PREVIEW or model.baths:
        return
    try:
        formula = make_formula(make_encoding(model, "qubits"), "strang")
    except InputError:
        return  # The compiler either finds another formula, or explains.
    end = model.times[-1]
    grid = np.unique([model.start, end, *(pulse.time for pulse in model.pulses if pulse.time <= end)])
    circuit = LightCone(formula, past_hops=True).prune(formula.circuit(grid, [len(model.times) - 1]))
    pairs = coupled_pairs(gates_of(circuit))
    check_room(formula.qubits, pairs, backend)
    if missing := what_is_missing(pairs, backend, only_dead=True):
        routed = routed_cost(backend)(formula.qubits, (), [Gate("cx", pair) for pair in sorted(pairs)])
        if routed > len(pairs):
            cost = f"Routing turns one gate on each of its {len(pairs):,} pairs into {routed:,} gates."
            warn(f"{missing} {cost}")


def routing_note(program: Program, circuits: Sequence[QuantumCircuit], backend: BackendV2) -> str | None:
    """What routing adds to the deepest circuit and why, if it adds anything."""
    routed = [circuit.num_nonlocal_gates() for circuit in circuits]
    deepest = divmod(routed.index(max(routed)), len(program.bases))
    pairs = coupled_pairs(program.gates(*deepest))
    if not (cause := what_is_missing(pairs, backend) if pairs else None):
        return None
    if max(routed) <= (needed := unrouted_cost(program, backend, *deepest)):
        return None
    return f"{cause} Routing turns {needed:,} two-qubit gates into {max(routed):,}."
