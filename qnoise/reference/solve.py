"""Choose the deterministic equation that a model's mean obeys, and solve it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from qnoise.arrays import Reals
from qnoise.errors import InputError, RunError
from qnoise.model import Model
from qnoise.model.capabilities import objection
from qnoise.physics.noise.recorded import RecordedNoise
from qnoise.reference.cumulant import dephasing_mean, pay_for_frames
from qnoise.reference.evolution import Budget, NotApplicable, stops
from qnoise.reference.frame import rotating_frame
from qnoise.reference.hierarchy import exact_mean
from qnoise.reference.ising import ising_mean
from qnoise.reference.redfield import read_states, redfield_states, tcl2_states
from qnoise.reference.refusal import starts, why_unavailable
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import System
from qnoise.reference.wide.means import network_mean, quadratic_mean
from qnoise.stages import stage

# At effort 1: some ten seconds of work, and a few hundred megabytes.
_WORK = 1e10
_ENTRIES = 8e6
_MOST_ENTRIES = 4e7
_LARGEST_VECTOR = 2**16


class ReferenceUnavailable(RunError):
    """The reference is too large or did not converge. Trajectories can still be run."""


@dataclass(frozen=True, eq=False)
class Reference:
    method: str
    """One of METHODS, but never "auto"."""
    values: Reals
    """Shape (times, observables)."""
    notes: tuple[str, ...] = ()
    """Warnings for the user."""
    accuracy: float = 0.0
    """The absolute error that truncation leaves in the values. Integration adds under 1e-6 of their size."""
    revival_margin: float = 0.0
    """A further error that no check has shown or excluded. It may be infinite, and a note tells of it."""

    def __post_init__(self) -> None:
        self.values.flags.writeable = False  # every caller gets the same cached array


def solve_reference(model: Model, method: str = "auto", *, effort: float = 1) -> Reference:
    """The mean of each observable without sampling. `effort` scales the work that is allowed."""
    if method not in METHODS:
        raise InputError(f"the reference method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "hierarchy" and _recordings(model):
        method = "path-average"  # which holds a hierarchy for each path
    outcome = _cached(model, method, effort)
    if isinstance(outcome, str):
        raise ReferenceUnavailable(outcome)
    return outcome


@lru_cache(maxsize=16)
def _cached(model: Model, method: str, effort: float) -> Reference | str:
    """The reference or the reason that there is none, since finding that out takes time too."""
    budget = Budget(effort * _WORK, min(effort * _ENTRIES, _MOST_ENTRIES))
    with threadpool_limits(1):  # more threads gain little, and on a busy machine cost much
        try:
            return _first_exact(model, budget) if method == "auto" else _solve(method, model, replace(budget))
        except NotApplicable as reason:
            if method == "auto":
                return f"the hierarchy {reason}"
            raise InputError(f"the reference {method} {reason}; {_advice(method, model, budget)}") from None
        except TooLarge as failure:
            return why_unavailable(model, failure)


def _advice(refused: str, model: Model, budget: Budget) -> str:
    # The cumulant finds out only in the course of its work whether it holds.
    names = [
        name
        for name in _TABLE
        if name != refused and starts(partial(_solve, name, model), budget, must_finish=name == "cumulant")
    ]
    if not names:
        return (
            "only heom treats a bath, and this is beyond it"
            if model.baths
            else "no other one takes it either"
        )
    listed = " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    if not any(_TABLE[name].automatic for name in names):
        return f"no exact one takes it, but for weak noise try {listed}"
    other = " (only heom treats a bath)" if model.baths else f", or try {listed}"
    return f"use the method auto, which picks an exact one{other}"


def _first_exact(model: Model, budget: Budget) -> Reference:
    failures: dict[str, Exception] = {}
    for name in (name for name, method in _TABLE.items() if method.automatic):
        if objection(name, model) or (name == "hierarchy" and not objection("lindblad", model)):
            continue
        try:
            if name == "hierarchy":
                return _hierarchy_or_cumulant(model, replace(budget))
            return _solve(name, model, replace(budget))
        except (NotApplicable, TooLarge) as failure:
            failures[name] = failure
    first = min(failures.values(), key=lambda each: not isinstance(each, TooLarge))
    raise first from failures.get("tensor-network")


def _hierarchy_or_cumulant(model: Model, budget: Budget) -> Reference:
    try:
        closed_form = _solve("cumulant", model, Budget(budget.work / 4, budget.entries))
    except (NotApplicable, TooLarge):
        return _solve("hierarchy", model, budget)
    # The closed form is at hand, so the hierarchy is worth a short try at most.
    is_markov = all(channel.process.is_markov for channel in model.channels)
    budget.work = min(budget.work, _WORK / 10) if is_markov else 0
    try:
        hierarchy = _solve("hierarchy", model, budget)
    except (NotApplicable, TooLarge):
        return closed_form
    return closed_form if hierarchy.accuracy else hierarchy


def _solve(name: str, model: Model, budget: Budget) -> Reference:
    if reason := objection(name, model):
        raise NotApplicable(reason)
    with stage(f"Solving the {name} reference"):
        values, accuracy, *rest = _TABLE[name].solve(model, budget)
    notes, margin = rest or ((), 0.0)
    return Reference(name, values, tuple(notes), float(accuracy), margin)


def _recordings(model: Model) -> dict[int, RecordedNoise]:
    """By the number of their channel."""
    return {k: each.process.recording for k, each in enumerate(model.channels) if each.process.recording}


def _system(model: Model, budget: Budget) -> System:
    closed = not (model.jumps or model.baths) and len(_recordings(model)) == len(model.channels)
    return System.of(model, _LARGEST_VECTOR if closed else math.isqrt(int(budget.entries / 8)))


def _hierarchy(model: Model, budget: Budget) -> tuple[Reals, float]:
    """Each recorded path acts as a drive, on top of whatever other noise there is."""
    system, recordings = _system(rotating_frame(model), budget), _recordings(model)
    paths = math.lcm(*(len(each.paths) for each in recordings.values()))
    budget.fit(paths)
    terms = [(system.channels[k], partial(each.at, trajectories=paths)) for k, each in recordings.items()]
    return exact_mean(system, budget, stops(system, [each.times for each in recordings.values()]), terms)


def _cumulant(model: Model, budget: Budget) -> tuple[Reals, float]:
    values = ising_mean(model, budget)
    if values is None:
        try:
            pay_for_frames(system := _system(model, budget), budget)
        except TooLarge:
            raise NotApplicable(
                "needs terms that all commute, and at this size they must be products of Z's, with a product "
                "state and no drive or pulse"
            ) from None
        values = dephasing_mean(system, budget)
    if values is None:
        raise NotApplicable("needs operators that all commute")
    return values, 0.0


def _weak_noise(name: str, model: Model, budget: Budget) -> tuple:
    system = _system(model, budget)
    states = (redfield_states if name == "redfield" else tcl2_states)(system, budget, stops(system))
    values, notes = read_states(system, states, name)
    return values, 0.0, notes, 0.0


class _Method(NamedTuple):
    solve: Callable[[Model, Budget], tuple]
    """Gives values, their accuracy, and perhaps notes and a margin, or raises NotApplicable or TooLarge."""
    automatic: bool = True
    """Whether "auto" tries it, in the order of the table. Only exact methods qualify."""


_TABLE = {
    "lindblad": _Method(_hierarchy),
    "hierarchy": _Method(_hierarchy),
    "cumulant": _Method(_cumulant),
    "path-average": _Method(_hierarchy),
    "heom": _Method(_hierarchy),
    "quadratic": _Method(quadratic_mean),
    "tensor-network": _Method(network_mean),
    "redfield": _Method(partial(_weak_noise, "redfield"), automatic=False),
    "tcl2": _Method(partial(_weak_noise, "tcl2"), automatic=False),
}
METHODS = ("auto", *_TABLE)
