"""Choose the deterministic equation that a model's mean obeys, and solve it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from qnoise.arrays import Reals
from qnoise.errors import InputError, RunError
from qnoise.model import Model
from qnoise.model.model import envelopes
from qnoise.physics.noise.modulation import unmodulated
from qnoise.physics.noise.recorded import RecordedNoise
from qnoise.reference.cumulant import dephasing_mean
from qnoise.reference.evolution import Budget, NotApplicable, stops
from qnoise.reference.frame import rotating_frame
from qnoise.reference.heom import heom_mean
from qnoise.reference.hierarchy import NotConverged, exact_mean
from qnoise.reference.redfield import read_states, redfield_states, tcl2_states
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import System
from qnoise.reference.wide.means import network_mean, quadratic_mean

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

    def __post_init__(self) -> None:
        self.values.flags.writeable = False  # every caller gets the same cached array


def solve_reference(model: Model, method: str = "auto", *, effort: float = 1) -> Reference:
    """The mean of each observable without sampling. `effort` scales the work that is allowed."""
    if method not in METHODS:
        raise InputError(f"the reference method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "hierarchy" and "recorded" in _kinds(model):
        method = "path-average"  # which holds a hierarchy for each path
    outcome = _cached(model, method, effort)
    if isinstance(outcome, str):
        raise ReferenceUnavailable(outcome)
    return outcome


@lru_cache(maxsize=16)
def _cached(model: Model, method: str, effort: float) -> Reference | str:
    """The reference or the reason that there is none, since finding that out takes time too."""
    budget = Budget(effort * _WORK, min(effort * _ENTRIES, _MOST_ENTRIES))
    try:
        with threadpool_limits(1):  # more threads gain little, and on a busy machine cost much
            return _first_exact(model, budget) if method == "auto" else _solve(method, model, budget)
    except NotApplicable as objection:
        if method == "auto":
            return f"only heom treats a bath, and it {objection}; average trajectories instead"
        raise InputError(
            f"the reference {method} {objection}; use the method auto, which picks an exact one"
        ) from None
    except NotConverged as failure:
        change = f" (the last change was {failure.change:.1e})" if np.isfinite(failure.change) else ""
        return (
            f"the hierarchy had not converged at depth {failure.depth}{change}, and going deeper is too "
            "large; average trajectories instead" + ", or use tcl2 if the noise is weak" * (not model.baths)
        )
    except TooLarge:
        return (
            "the model is too large for a master equation, or too fast for its time span; average "
            "trajectories instead"
        )


def _first_exact(model: Model, budget: Budget) -> Reference:
    if model.baths:
        return _solve("heom", model, budget)
    failures = []
    for name in (name for name, method in _TABLE.items() if method.automatic):
        try:
            if name == "hierarchy":
                return _hierarchy_or_cumulant(model, replace(budget))
            return _solve(name, model, replace(budget))
        except NotApplicable:
            continue
        except TooLarge as failure:
            failures.append(failure)
    raise failures[0] if failures else TooLarge


def _hierarchy_or_cumulant(model: Model, budget: Budget) -> Reference:
    if _kinds(model) <= {"white"}:
        raise NotApplicable  # that is Lindblad's equation, which has had its turn
    try:
        closed_form = _solve("cumulant", model, Budget(budget.work / 4, budget.entries))
    except (NotApplicable, TooLarge):
        return _solve("hierarchy", model, budget)
    # The closed form is at hand, so the hierarchy is worth a short try at most.
    budget.work = 0 if "spectrum" in _kinds(model) else min(budget.work, _WORK / 10)
    try:
        hierarchy = _solve("hierarchy", model, budget)
    except TooLarge:
        return closed_form
    return closed_form if hierarchy.accuracy else hierarchy


def _solve(name: str, model: Model, budget: Budget) -> Reference:
    method = _TABLE[name]
    if model.baths and not method.takes_baths:
        raise NotApplicable("leaves out the model's bath, which only heom treats")
    if envelopes(model) and not method.takes_envelopes:
        raise NotApplicable("cannot treat an envelope")
    values, accuracy, *notes = method.solve(model, budget)
    return Reference(name, values, tuple(notes), float(accuracy))


def _kinds(model: Model) -> set[str]:
    return {unmodulated(channel.process).kind for channel in model.channels}


def _system(model: Model, budget: Budget) -> System:
    closed = not model.jumps and _kinds(model) <= {"recorded"}
    return System.of(model, _LARGEST_VECTOR if closed else math.isqrt(int(budget.entries / 8)))


def _lindblad(model: Model, budget: Budget) -> tuple[Reals, float]:
    if coloured := sorted(_kinds(model) - {"white"}):
        raise NotApplicable(f"holds for white noise only, and the model has {coloured[0]} noise")
    return _hierarchy(model, budget)


def _hierarchy(model: Model, budget: Budget) -> tuple[Reals, float]:
    if "recorded" in _kinds(model):
        raise NotApplicable("does not hold for recorded noise")
    system = _system(rotating_frame(model), budget)
    return exact_mean(system, budget, stops(system))


def _cumulant(model: Model, budget: Budget) -> tuple[Reals, float]:
    values = dephasing_mean(_system(model, budget), budget)
    if values is None:
        raise NotApplicable("needs Gaussian noise, no jumps, and operators that all commute")
    return values, 0.0


def _path_average(model: Model, budget: Budget) -> tuple[Reals, float]:
    """Each recorded path acts as a drive, on top of whatever other noise there is."""
    if "recorded" not in _kinds(model):
        raise NotApplicable("needs recorded noise")
    system = _system(rotating_frame(model), budget)
    recorded = [
        (matrix, channel.process)
        for matrix, channel in zip(system.channels, model.channels, strict=True)
        if isinstance(channel.process, RecordedNoise)
    ]
    paths = math.lcm(*(len(process.paths) for _, process in recorded))
    budget.fit(paths)
    terms = [(matrix, partial(process.at, trajectories=paths)) for matrix, process in recorded]
    return exact_mean(system, budget, stops(system, [process.times for _, process in recorded]), terms)


def _weak_noise(name: str, model: Model, budget: Budget) -> tuple:
    system = _system(model, budget)
    states = (redfield_states if name == "redfield" else tcl2_states)(system, budget, stops(system))
    values, notes = read_states(system, states, name)
    return values, 0.0, *notes


class _Method(NamedTuple):
    solve: Callable[[Model, Budget], tuple]
    """Gives the values, their accuracy and any notes. It may raise NotApplicable or TooLarge."""
    automatic: bool = True
    """Whether "auto" tries it, in the order of the table. Only exact methods qualify."""
    takes_baths: bool = False
    takes_envelopes: bool = False


_TABLE = {
    "lindblad": _Method(_lindblad, takes_envelopes=True),
    "hierarchy": _Method(_hierarchy, takes_envelopes=True),
    "cumulant": _Method(_cumulant, automatic=False),  # it is tried along with the hierarchy
    "path-average": _Method(_path_average, takes_envelopes=True),
    "heom": _Method(heom_mean, automatic=False, takes_baths=True),  # but the only one for a bath
    "quadratic": _Method(quadratic_mean),
    "tensor-network": _Method(network_mean),
    "redfield": _Method(partial(_weak_noise, "redfield"), automatic=False),
    "tcl2": _Method(partial(_weak_noise, "tcl2"), automatic=False),
}
METHODS = ("auto", *_TABLE)
