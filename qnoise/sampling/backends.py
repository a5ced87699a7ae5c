"""The simulators of circuits: making one, what it will cost, and which to take when none is named.

Costs are counted and never timed, so that every machine makes the same choice.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

from qnoise.errors import InputError
from qnoise.ir.program import Program
from qnoise.model import Model
from qnoise.physics.noise.streams import Stream
from qnoise.results.states import sums_density
from qnoise.settings import Settings
from qnoise.simulators.extrapolated import Extrapolated
from qnoise.simulators.native.layout import forecast
from qnoise.simulators.sample import Engine
from qnoise.simulators.states import MOST_AER_QUBITS, StateSource

if TYPE_CHECKING:
    from qnoise.simulators.aer import AerEngine

# In core-seconds: ten seconds on two cores, and the import of Numba.
_AER_PATIENCE = 20.0
_NATIVE_START = 1.0
# A typical variance of one Sobol trajectory.
_TYPICAL_VARIANCE = 0.02


def leaves_backend_open(settings: Settings, given: Collection[str]) -> bool:
    return settings.engine == "aer" and {"backend", "aer_method", "bond_dimension"}.isdisjoint(given)


def with_best_backend(model: Model, program: Program, settings: Settings) -> Settings:
    """Aer for what it finishes soon, and otherwise the faster. It would take hours over a bath's feedback."""
    native = replace(settings, backend="native")
    if model.baths or (
        program.qubits > MOST_AER_QUBITS and (settings.states or sums_density(model, settings))
    ):
        return native
    on_aer = core_seconds(program, settings)
    if on_aer <= _AER_PATIENCE:
        return settings
    on_native = core_seconds(program, native)
    if math.isinf(min(on_aer, on_native)):
        raise InputError(
            f"{max(program.steps):,} steps on {program.qubits:,} qubits are too many gates for Aer and too "
            "much memory for the native engine. Use a smaller model, or raise --tolerance or --step."
        )
    return native if on_native < on_aer else settings


def expected_trajectories(settings: Settings) -> int:
    """A guess, if the run has a target error."""
    if not settings.target_error:
        return settings.planned
    return min(settings.planned, max(256, int(_TYPICAL_VARIANCE / max(settings.target_error, 1e-6) ** 2)))


def core_seconds(program: Program, settings: Settings) -> float:
    """Roughly what all of a run's trajectories take. Infinite if its backend refuses the program."""
    if program.doubled:
        return sum(core_seconds(each, settings) for each in program.apart())
    trajectories = expected_trajectories(settings)
    if settings.backend == "native":
        varies = program.angle_map.columns or program.has_feedback or program.samples_jumps
        return _NATIVE_START + forecast(program) * (trajectories if varies else 1)
    try:
        return _aer(program, Stream(0), settings).seconds(trajectories)
    except InputError:
        return math.inf


def refuse_early(model: Model, settings: Settings) -> None:
    """What the backend would refuse whatever the step is."""
    if settings.aer_method == "statevector":
        from qnoise.simulators.aer.engine import check_statevector

        # Ancillas may come on top of these.
        check_statevector((model.levels if settings.encoding == "one-hot" else model.qubits) or 0)


def simulator(program: Program, stream: Stream, settings: Settings) -> Engine:
    if program.doubled:
        plain, doubled = program.apart()
        return Extrapolated(
            simulator(plain, stream, settings), simulator(doubled, replace(stream, repeat=1), settings)
        )
    if settings.backend == "native":
        from qnoise.simulators.native.engine import NativeEngine

        return NativeEngine(program, stream, settings.shots)
    return _aer(program, stream, settings)


def state_sources(model: Model, program: Program, stream: Stream, settings: Settings) -> list[StateSource]:
    """That of the `simulator`, and then that of its second circuit if a density matrix is extrapolated."""
    if program.doubled:
        plain, doubled = program.apart()
        both = [(plain, stream), (doubled, replace(stream, repeat=1))][: 1 + sums_density(model, settings)]
        return [state_sources(model, *each, settings)[0] for each in both]
    if settings.backend == "native":
        from qnoise.simulators.native.states import NativeStates

        return [NativeStates(model, program, stream)]
    from qnoise.simulators.aer.states import AerStates

    return [AerStates(model, _aer(program, stream, settings))]


def _aer(program: Program, stream: Stream, settings: Settings) -> "AerEngine":
    from qnoise.simulators.aer import AerEngine

    return AerEngine(program, stream, settings.shots, settings.aer_method, settings.bond_dimension)
