"""When a run reads states, how large they may be, and what holds their step bias."""

import numpy as np
from scipy.sparse import coo_array

from qnoise.arrays import Complexes, Indices
from qnoise.errors import InputError
from qnoise.model import Model, Operator, PauliSum
from qnoise.physics import limits
from qnoise.reference.system import embedded
from qnoise.results.statistics import Statistics
from qnoise.results.tomography import LARGEST_DIMENSION
from qnoise.settings import Settings

DENSITY = "density"
"""Among a run's averages: the density matrix between the basis states that its engine holds."""

_GROUPS_OF_LEVELS = 8


def by_tomography(model: Model, settings: Settings) -> bool:
    """Whether the density matrix is measured as d² observables. A larger one is summed from the states."""
    has_only_counts = bool(settings.shots) or settings.engine == "device"
    return settings.density and (has_only_counts or model.dimension <= LARGEST_DIMENSION)


def sums_density(model: Model, settings: Settings) -> bool:
    return settings.density and not by_tomography(model, settings)


def check_density(model: Model) -> None:
    fix = "Ask for fewer times, or list the elements that you need under [observables]."
    size = len(model.times) * model.dimension**2
    limits.require_at_most(size, limits.HELD_AMPLITUDES, "elements of density matrices (times × d²)", fix)


def check_states(model: Model, kept: int) -> None:
    fix = "Lower --keep, ask for fewer times, or use a smaller model."
    size = kept * len(model.times) * model.dimension
    limits.require_at_most(size, limits.HELD_AMPLITUDES, "amplitudes (kept × times × dimension)", fix)


def states_of(model: Model, basis: Indices, statistics: Statistics) -> dict[str, Complexes]:
    """The fields of a Result, from what a run gathered on some of the model's basis states."""
    found = {}
    if (held := statistics.states) is not None:
        found["states"] = np.zeros((held.shape[-1], len(held), model.dimension), complex)
        found["states"][..., basis] = held.transpose(2, 0, 1)
    if (density := statistics.averages.get(DENSITY)) is not None:
        found["density"] = embedded(density, basis, model.dimension)
    return found


def witnesses(model: Model, settings: Settings) -> dict[str, Operator]:
    """Further observables for the step of a summed density matrix: local populations and coherences.

    The model's own may not show its error at all, as when a symmetry keeps them constant.
    """
    is_summed = sums_density(model, settings)
    if not (is_summed or settings.states):
        return {}
    if settings.optimize == "gates":
        raise InputError(
            "--optimize gates drops what the observables cannot see, so its circuits do not hold the state "
            f"that {'--states' if settings.states else 'a large --density'} needs. Leave it out."
        )
    if settings.step or not is_summed:
        return {}
    found = _on_qubits(model.qubits) if model.qubits else _on_levels(model.dimension)
    prefix = "witness" + "_" * max(map(len, model.observables))
    return dict(model.with_observables({f"{prefix}{k}": each for k, each in enumerate(found)}).observables)


def _on_qubits(qubits: int) -> list[PauliSum]:
    strings = [((q, letter),) for q in range(qubits) for letter in "XYZ"]
    pairs = [((q, a), (q + 1, b)) for q in range(qubits - 1) for a, b in ("XX", "ZZ", "XY")]
    return [PauliSum({string: 1.0}) for string in (*strings, *pairs)]


def _on_levels(levels: int) -> list[coo_array]:
    """Every eighth level shares its witnesses, so that their number does not grow with the model."""
    found = []
    for first in range(min(levels, _GROUPS_OF_LEVELS)):
        for gap, value in (0, 0.5), (1, 1.0), (1, 1j):
            if len(rows := np.arange(first, levels - gap, _GROUPS_OF_LEVELS)):
                half = coo_array((np.full(len(rows), value), (rows, rows + gap)), (levels, levels))
                found.append(half + half.conj().T)
    return found
