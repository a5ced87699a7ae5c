"""Says which term of a model forces more steps than a run may have, and what does work instead.

Another way to the answer is advised only after it has been tried on the same model.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from math import inf

import numpy as np

from qnoise.accuracy.rates import Rate, strength
from qnoise.accuracy.resolution import Resolution
from qnoise.errors import InputError, RunError
from qnoise.model import Model, PauliSum
from qnoise.model.summary import operator_text
from qnoise.physics.operators import diagonal, diagonal_matrix, entries
from qnoise.reference import solve_reference
from qnoise.reference.subspace import initial_states, reachable_states

_USEFUL_BIAS = 0.1
# Of the work that a run allows its reference. A refusal should not be slow.
_SHORT_TRY = 0.25
# A term that is this many times faster than the Hamiltonian may have been given in the wrong unit.
_OUT_OF_SCALE = 100
_SIZES = {
    "drive": "amplitude",
    "jump": "rate",
    "noise": "strength",
    "bath": "reorganization energy or the width of its spectrum",
}
_REMODELLING = {
    "hamiltonian": "eliminate states, if it puts any far off resonance",
    "drive": "make the rotating-wave approximation if it has a fast carrier",
    "jump": "eliminate the state that decays so fast",
}


class TooManySteps(InputError):
    """The step search has failed. `explained` adds the cause and the advice."""

    resolution: Resolution
    most_steps: int
    reached: float
    """The bias that is left at the most steps."""


def too_many_steps(
    resolution: Resolution, tolerance: float, most_steps: int, reached: float = inf
) -> TooManySteps:
    refusal = TooManySteps(
        f"A bias below {tolerance:g} needs more than the {most_steps:,} steps that this run may have."
    )
    refusal.resolution, refusal.most_steps, refusal.reached = resolution, most_steps, reached
    return refusal


@contextmanager
def explained(
    model: Model, alternatives: Mapping[str, Callable[[], object]], *, has_reference: bool = True
) -> Iterator[None]:
    """Explain a failed search in terms of the user's `model`, since the search may have seen a stand-in.

    `alternatives` maps advice to a call that follows it.
    """
    try:
        yield
    except TooManySteps as refusal:
        term, cause = _cause(model, refusal)
        advice = [words for words, follow in alternatives.items() if _works(follow)]
        # The command would solve the model as it was written, and not its response to light.
        is_response = model.dipoles is not None and list(model.observables) == ["real", "imag"]
        if has_reference and not is_response and _works(lambda: solve_reference(model, effort=_SHORT_TRY)):
            advice.append("use `qnoise reference`, which solves this model without steps")
        if refusal.reached < _USEFUL_BIAS:
            advice.append(f"accept --tolerance {1.1 * refusal.reached:.2g}")
        if not advice and term.kind in _REMODELLING:
            advice.append(_REMODELLING[term.kind])
        raise InputError(f"{refusal} {cause} You can {'; or '.join([*advice, 'stop earlier'])}.") from None


def _works(follow: Callable[[], object]) -> bool:
    with suppress(InputError, RunError, MemoryError):
        follow()
        return True
    return False


def _cause(model: Model, refusal: TooManySteps) -> tuple[Rate, str]:
    span = float(model.times[-1] - model.start)
    scales = refusal.resolution.scales
    term, frequency = scales.fastest(span / refusal.most_steps)
    units, own = model._written, 2 * strength(scales.model.hamiltonian)
    size = f"{frequency / units.factor('energy'):.3g} {units.energy or ''}".strip()
    length = f"{span:.3g} {model.time_unit or ''}".strip()
    cause = (
        f"The fastest term is {_described(model, term)}: at a rate of {size}, it turns through "
        f"{span * frequency:.2g} radians in the time span of {length}."
    )
    if term.kind in _SIZES and frequency > _OUT_OF_SCALE * own > 0:
        cause += (
            f" That is {frequency / own:.2g} times the Hamiltonian's rate; if it is not meant, correct its "
            f"{_SIZES[term.kind]}."
        )
    return term, cause


def _described(model: Model, term: Rate) -> str:
    if term.kind == "noise":
        channel = model.channels[term.number]
        return f"the {channel.process.kind} noise on {operator_text(channel.operator)}"
    if term.kind != "hamiltonian":
        part = getattr(model, f"{term.kind}s")[term.number]
        return f"the {term.kind} on {operator_text(part.operator)}"
    hamiltonian = term.operator
    if isinstance(hamiltonian, PauliSum):
        string, value = max(
            hamiltonian.terms.items(), key=lambda each: abs(each[1]) * bool(each[0]), default=((), 0)
        )
        written = PauliSum({string: value / model._written.factor("energy")})
        return f"the Hamiltonian's {operator_text(written)}"
    energies = diagonal(hamiltonian)
    centred = entries(hamiltonian - diagonal_matrix(np.full_like(energies, np.median(energies))))
    places = [*zip(centred.rows, centred.columns, strict=True), (0, 0)]
    row, column = places[np.append(abs(centred.values), 0).argmax()]
    if len(energies) < (size := model.dimension):  # the levels that are never reached were left out
        row, column = reachable_states(model, initial_states(model, size)[0], size)[[row, column]]
    return f"the Hamiltonian's entry [{row}, {column}]"
