"""Choose the deterministic equation that a model's mean obeys, and solve it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from qnoise.arrays import Complexes, Reals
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
from qnoise.reference.subspace import TooLarge, reachable_basis
from qnoise.reference.system import System, embedded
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
    density: Complexes | None = None

    def __post_init__(self) -> None:
        self.values.flags.writeable = False  # every caller gets the same cached array


def solve_reference(
    model: Model, method: str = "auto", *, effort: float = 1, density: bool = False
) -> Reference:
    """The mean of each observable without sampling, and if asked the `density` matrix.

    `effort` scales the work that is allowed.
    """
    if method not in METHODS:
        raise InputError(f"the reference method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "hierarchy" and _recordings(model):
        method = "path-average"  # which holds a hierarchy for each path
    # Density matrices are too large to stay in a cache.
    outcome = (_cached.__wrapped__ if density else _cached)(model, method, effort, density)
    if isinstance(outcome, str):
        raise ReferenceUnavailable(outcome)
    if not density:
        return outcome
    values, parts = np.hsplit(outcome.values, [len(model.observables)])
    basis = reachable_basis(model)
    parts = parts.reshape(-1, len(basis), len(basis))  # the transpose of Re ρ + Im ρ
    matrices = (1 - 1j) / 2 * parts + (1 + 1j) / 2 * parts.swapaxes(1, 2)
    return replace(outcome, values=values.copy(), density=embedded(matrices, basis, model.dimension))


@lru_cache(maxsize=16)
def _cached(model: Model, method: str, effort: float, density: bool) -> Reference | str:
    """The reference or the reason that there is none, since finding that out takes time too."""
    budget = Budget(effort * _WORK, min(effort * _ENTRIES, _MOST_ENTRIES))
    with threadpool_limits(1):  # more threads gain little, and on a busy machine cost much
        try:
            return (
                _first_exact(model, budget, density)
                if method == "auto"
                else _solve(method, model, replace(budget), density)
            )
        except NotApplicable as reason:
            if method == "auto":
                return f"the hierarchy {reason}"
            raise InputError(
                f"the reference {method} {reason}; {_advice(method, model, budget, density)}"
            ) from None
        except TooLarge as failure:
            return why_unavailable(model, failure)


def _advice(refused: str, model: Model, budget: Budget, density: bool) -> str:
    # The cumulant finds out only in the course of its work whether it holds.
    names = [
        name
        for name in _TABLE
        if name != refused
        and starts(partial(_solve, name, model, density=density), budget, must_finish=name == "cumulant")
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


def _first_exact(model: Model, budget: Budget, density: bool) -> Reference:
    failures: dict[str, Exception] = {}
    for name in (name for name, method in _TABLE.items() if method.automatic):
        if density and not _TABLE[name].has_density:
            continue
        if objection(name, model) or (name == "hierarchy" and not objection("lindblad", model)):
            continue
        try:
            if name == "hierarchy":
                return _hierarchy_or_cumulant(model, replace(budget), density)
            return _solve(name, model, replace(budget), density)
        except (NotApplicable, TooLarge) as failure:
            failures[name] = failure
    first = min(failures.values(), key=lambda each: not isinstance(each, TooLarge))
    raise first from failures.get("tensor-network")


def _hierarchy_or_cumulant(model: Model, budget: Budget, density: bool) -> Reference:
    try:
        closed_form = _solve("cumulant", model, Budget(budget.work / 4, budget.entries), density)
    except (NotApplicable, TooLarge):
        return _solve("hierarchy", model, budget, density)
    # The closed form is at hand, so the hierarchy is worth a short try at most.
    is_markov = all(channel.process.is_markov for channel in model.channels)
    budget.work = min(budget.work, _WORK / 10) if is_markov else 0
    try:
        hierarchy = _solve("hierarchy", model, budget, density)
    except (NotApplicable, TooLarge):
        return closed_form
    return closed_form if hierarchy.accuracy else hierarchy


def _solve(name: str, model: Model, budget: Budget, density: bool) -> Reference:
    if reason := objection(name, model):
        raise NotApplicable(reason)
    if density and not _TABLE[name].has_density:
        raise NotApplicable("never holds the whole density matrix")
    with stage(f"Solving the {name} reference"):
        values, accuracy, *rest = _TABLE[name].solve(model, budget, density)
    notes, margin = rest or ((), 0.0)
    return Reference(name, values, tuple(notes), float(accuracy), margin)


def _recordings(model: Model) -> dict[int, RecordedNoise]:
    """By the number of their channel."""
    return {k: each.process.recording for k, each in enumerate(model.channels) if each.process.recording}


def _system(model: Model, budget: Budget, density: bool) -> System:
    closed = not (model.jumps or model.baths) and len(_recordings(model)) == len(model.channels)
    system = System.of(model, _LARGEST_VECTOR if closed else math.isqrt(int(budget.entries / 8)))
    return replace(system, reads_density=density)


def _hierarchy(model: Model, budget: Budget, density: bool) -> tuple[Reals, float]:
    """Each recorded path acts as a drive, on top of whatever other noise there is."""
    system = _system(rotating_frame(model, keeps_state=density), budget, density)
    recordings = _recordings(model)
    paths = math.lcm(*(len(each.paths) for each in recordings.values()))
    budget.fit(paths)
    terms = [(system.channels[k], partial(each.at, trajectories=paths)) for k, each in recordings.items()]
    return exact_mean(system, budget, stops(system, [each.times for each in recordings.values()]), terms)


def _cumulant(model: Model, budget: Budget, density: bool) -> tuple[Reals, float]:
    values = None if density else ising_mean(model, budget)
    if values is None:
        try:
            pay_for_frames(system := _system(model, budget, density), budget)
        except TooLarge:
            raise NotApplicable(
                "needs terms that all commute, and at this size they must be products of Z's, with a product "
                "state and no drive or pulse"
            ) from None
        values = dephasing_mean(system, budget)
    if values is None:
        raise NotApplicable("needs operators that all commute")
    return values, 0.0


def _weak_noise(name: str, model: Model, budget: Budget, density: bool) -> tuple:
    system = _system(model, budget, density)
    states = (redfield_states if name == "redfield" else tcl2_states)(system, budget, stops(system))
    values, notes = read_states(system, states, name)
    return values, 0.0, notes, 0.0


class _Method(NamedTuple):
    solve: Callable[[Model, Budget, bool], tuple]
    """Gives values, their accuracy, and perhaps notes and a margin, or raises NotApplicable or TooLarge."""
    automatic: bool = True
    """Whether "auto" tries it, in the order of the table. Only exact methods qualify."""
    has_density: bool = True


_TABLE = {
    "lindblad": _Method(_hierarchy),
    "hierarchy": _Method(_hierarchy),
    "cumulant": _Method(_cumulant),
    "path-average": _Method(_hierarchy),
    "heom": _Method(_hierarchy),
    "quadratic": _Method(lambda model, budget, _: quadratic_mean(model, budget), has_density=False),
    "tensor-network": _Method(lambda model, budget, _: network_mean(model, budget), has_density=False),
    "redfield": _Method(partial(_weak_noise, "redfield"), automatic=False),
    "tcl2": _Method(partial(_weak_noise, "tcl2"), automatic=False),
}
METHODS = ("auto", *_TABLE)
