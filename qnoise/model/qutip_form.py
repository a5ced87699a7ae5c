"""A model as the arguments of QuTiP's `mesolve`."""

from typing import Any

import numpy as np
import qutip

from qnoise.errors import InputError, warn
from qnoise.model.capabilities import objection
from qnoise.model.model import Model, time_functions
from qnoise.physics import limits
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.noise.modulation import jump_modulation, peak_rate
from qnoise.physics.operators import Operator

# Below this share of its peak, a function of time gives QuTiP's integrator no reason for short steps.
_WEAK = 0.01
_STEPS_PER_BURST = 10


def to_qutip(model: Model) -> tuple[Any, Any, list[Any], dict[str, Any]]:
    if reason := objection("to_qutip", model):
        raise InputError(f"to_qutip {reason}. Leave that out of the model, or use qn.solve or qn.run.")
    fix = "Use qn.solve or qn.run."
    limits.require_at_most(model.qubits or 0, limits.DENSE_QUBITS, "qubits in a QuTiP operator", fix)
    factors = [2] * model.qubits if model.qubits else [model.dimension]

    def quantum(operator: Operator) -> Any:
        return qutip.Qobj(model.sparse(operator), dims=[factors, factors])

    def varying(operator: Any, factor: Amplitude | None) -> Any:
        return qutip.QobjEvo([operator, factor.at]) if factor else operator

    hamiltonian = quantum(model.hamiltonian)
    for drive in model.drives:
        hamiltonian = hamiltonian + varying(quantum(drive.operator), drive.amplitude)
    dissipators = [
        *((each.process.white_rate, each.operator, each.process.modulation) for each in model.channels),
        *((peak_rate(each), each.operator, jump_modulation(each)) for each in model.jumps),
    ]
    c_ops = [varying(np.sqrt(rate) * quantum(operator), factor) for rate, operator, factor in dissipators]

    weights, vectors = model.initial.ensemble()
    if len(weights) == 1:
        state = qutip.Qobj(vectors[0], dims=[factors, [1] * len(factors)])
    else:
        limits.require_at_most(model.dimension, limits.DENSE_LEVELS, "rows of a density matrix", fix)
        state = qutip.Qobj((vectors.T * weights) @ vectors.conj(), dims=[factors, factors])
    if step := _step_for_bursts(model):
        warn(
            "A drive or an envelope sets in after a pause, and QuTiP may step over it unawares. Give "
            f'mesolve options={{"max_step": {step:.2g}, "nsteps": 10**9}}.'
        )
    if model.times[0] > model.start:
        # mesolve takes its first time for that of the state.
        options = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**9, "max_step": step}
        state = qutip.mesolve(
            hamiltonian, state, [model.start, model.times[0]], c_ops, options=options
        ).states[1]
    return hamiltonian, state, c_ops, {name: quantum(each) for name, each in model.observables.items()}


def _step_for_bursts(model: Model) -> float:
    """A step that finds every strong stretch which follows a weak one. Zero if there are none."""
    widths = []
    for amplitude in time_functions(model):
        ends, values = amplitude.samples(model.start, model.times[-1])
        is_strong = np.abs(values).max(axis=0, initial=0) > _WEAK * amplitude.peak
        changes = np.diff(is_strong.astype(int), prepend=0, append=0)
        begins, stops = ends[changes > 0], ends[changes < 0]
        widths += (stops - begins)[begins > model.start].tolist()
    return min(widths, default=0.0) / _STEPS_PER_BURST
