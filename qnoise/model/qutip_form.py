"""A model as the arguments of QuTiP's `mesolve`."""

from typing import Any

import numpy as np
import qutip
from scipy.integrate import trapezoid
from scipy.signal import find_peaks

from qnoise.arrays import Reals
from qnoise.errors import InputError, warn
from qnoise.model.capabilities import objection
from qnoise.model.model import Model, time_functions
from qnoise.physics import limits
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.noise.modulation import jump_modulation, peak_rate
from qnoise.physics.operators import Operator

# A phase in radians, or a share of a function's height or area.
_NEGLIGIBLE = 1e-9
# The extrema of a steady oscillation have heights, widths and gaps within this ratio.
_ALIKE = 4
_STEPS_PER_PEAK = 5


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

    dissipators = [
        *((each.process.white_rate, each.operator, each.process.modulation) for each in model.channels),
        *((peak_rate(each), each.operator, jump_modulation(each)) for each in model.jumps),
    ]
    terms = model.hamiltonian, *(drive.operator for drive in model.drives)
    energies = [abs(model.sparse(each).data) for each in terms]
    rates = [rate * abs(model.sparse(each).data) ** 2 for rate, each, _ in dissipators]
    _warn_of_tidying(model, energies + rates)
    with qutip.CoreOptions(auto_tidyup=False):
        hamiltonian = quantum(model.hamiltonian)
        for drive in model.drives:
            hamiltonian = hamiltonian + varying(quantum(drive.operator), drive.amplitude)
        c_ops = [varying(np.sqrt(rate) * quantum(each), factor) for rate, each, factor in dissipators]

    weights, vectors = model.initial.ensemble()
    if len(weights) == 1:
        state = qutip.Qobj(vectors[0], dims=[factors, [1] * len(factors)])
    else:
        limits.require_at_most(model.dimension, limits.DENSE_LEVELS, "rows of a density matrix", fix)
        state = qutip.Qobj((vectors.T * weights) @ vectors.conj(), dims=[factors, factors])
    extrema = [_extrema(each, model.start, model.times[-1]) for each in time_functions(model)]
    step = min((width for width, _ in extrema if width < np.inf), default=0.0) / _STEPS_PER_PEAK
    if any(is_sudden for _, is_sudden in extrema):
        warn(
            "A drive or an envelope has a peak or a dip that QuTiP may step over unawares. Give "
            f'mesolve options={{"max_step": {step:.2g}, "nsteps": 10**9}}.'
        )
    if model.times[0] > model.start:
        # mesolve takes its first time for that of the state.
        options = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**9, "max_step": step}
        with qutip.CoreOptions(auto_tidyup=False):
            ends = [model.start, model.times[0]]
            state = qutip.mesolve(hamiltonian, state, ends, c_ops, options=options).states[1]
    return hamiltonian, state, c_ops, {name: quantum(each) for name, each in model.observables.items()}


def _warn_of_tidying(model: Model, couplings: list[Reals]) -> None:
    """QuTiP drops elements below an absolute limit whenever it adds or multiplies sparse operators."""
    core, span = qutip.settings.core, model.times[-1] - model.start
    limit = 10 * core["auto_tidyup_atol"] * core["auto_tidyup"]  # It also halves and splits the elements.
    for sizes in couplings:
        matters = (sizes * span > _NEGLIGIBLE) | (sizes == sizes.max(initial=0))
        if len(lost := sizes[matters & (sizes > 0) & (sizes < limit)]):
            warn(
                f"QuTiP may take a rate or an energy as small as {lost.min():.2g} for zero. Set "
                'qutip.settings.core["auto_tidyup"] = False before you use these operators.'
            )
            return


def _extrema(amplitude: Amplitude, start: float, stop: float) -> tuple[float, bool]:
    """The width of its narrowest peak or dip, and whether an integrator could be taken unawares by any.

    Only a smooth and steady oscillation keeps the steps short by itself.
    """
    # An integrator looks past the last time, so a peak counts even if it ends later.
    ends, values = amplitude.samples(start, max(stop, amplitude.breaks[-1]))
    times, values = np.linspace(ends[:-1], ends[1:], len(values)).T.ravel(), values.T.ravel()
    found = []
    for signed in values, -values:
        _, peaks = find_peaks(signed, prominence=_NEGLIGIBLE * amplitude.peak, width=0)
        edges = (np.interp(peaks[side], np.arange(len(times)), times) for side in ("left_ips", "right_ips"))
        found.append([*edges, peaks["prominences"]])
    left, right, heights = np.hstack(found)
    matters = (left < stop) & (heights * (right - left) > _NEGLIGIBLE * trapezoid(abs(values), times))
    if not matters.any():
        return np.inf, False
    width, heights = (right - left)[matters].min(), heights[matters]
    pause = np.diff([start, *np.sort(left[matters]), stop]).max()
    return width, bool(
        len(amplitude.knots) or pause > _ALIKE * width or heights.max() > _ALIKE * heights.min()
    )
