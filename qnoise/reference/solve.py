"""Choose the deterministic equation that a model's mean obeys, and solve it."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from qnoise.arrays import Reals
from qnoise.errors import InputError, RunError
from qnoise.model import Model
from qnoise.noise.recorded import RecordedNoise
from qnoise.reference.cumulant import dephasing_mean
from qnoise.reference.evolution import Budget, stops
from qnoise.reference.hierarchy import CONVERGED, NotConverged, exact_mean
from qnoise.reference.redfield import read_states, redfield_states, tcl2_states
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import System

METHODS = ("auto", "lindblad", "hierarchy", "redfield", "tcl2")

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
    """ "lindblad", "hierarchy", "cumulant" or "path-average", which are exact; or "redfield" or "tcl2"."""
    values: Reals
    """Shape (times, observables)."""
    notes: tuple[str, ...] = ()
    """Warnings for the user."""

    def __post_init__(self) -> None:
        self.values.flags.writeable = False  # every caller gets the same cached array


def solve_reference(model: Model, method: str = "auto", *, effort: float = 1) -> Reference:
    """The mean of each observable without sampling. `effort` scales the work that is allowed."""
    if method not in METHODS:
        raise InputError(f"the reference method must be one of {', '.join(METHODS)}, not {method!r}")
    coloured = [channel.process.kind for channel in model.channels if channel.process.kind != "white"]
    if method == "lindblad" and coloured:
        raise InputError(
            f"Lindblad's equation holds for white noise only, and the model has {coloured[0]} noise; use the "
            "method auto for the exact mean, or redfield for a Markovian approximation"
        )
    outcome = _cached(model, "lindblad" if method == "auto" and not coloured else method, effort)
    if isinstance(outcome, str):
        raise ReferenceUnavailable(outcome)
    return outcome


@lru_cache(maxsize=16)
def _cached(model: Model, method: str, effort: float) -> Reference | str:
    """The reference or the reason that there is none, since finding that out takes time too."""
    budget = Budget(effort * _WORK, min(effort * _ENTRIES, _MOST_ENTRIES))
    closed = not model.channels and not model.jumps
    try:
        system = System.of(model, _LARGEST_VECTOR if closed else math.isqrt(int(budget.entries / 8)))
        with threadpool_limits(1):  # more threads gain little, and on a busy machine cost much
            return _solve(system, method, budget)
    except NotConverged as failure:
        change = f" (the last change was {failure.change:.1e})" if np.isfinite(failure.change) else ""
        return (
            f"the hierarchy had not converged at depth {failure.depth}{change}, and going deeper is too "
            "large; average trajectories instead, or use tcl2 if the noise is weak"
        )
    except TooLarge:
        return (
            "the model is too large for a master equation, or too fast for its time span; average "
            "trajectories instead"
        )


def _solve(system: System, method: str, budget: Budget) -> Reference:
    if method in ("redfield", "tcl2"):
        states = (redfield_states if method == "redfield" else tcl2_states)(system, budget, stops(system))
        return Reference(method, *read_states(system, states, method))
    kinds = {channel.process.kind for channel in system.model.channels}
    if "recorded" in kinds:
        return _exact("path-average", *_path_average(system, budget))
    if method == "lindblad":
        return _exact(method, *exact_mean(system, budget, stops(system)))
    try:
        dephasing = (
            dephasing_mean(system, Budget(budget.work / 4, budget.entries)) if method == "auto" else None
        )
    except TooLarge:
        dephasing = None
    if dephasing is not None:
        # The closed form is at hand, so the hierarchy is worth a short try at most.
        budget.work = 0 if "spectrum" in kinds else min(budget.work, _WORK / 10)
    try:
        values, change = exact_mean(system, budget, stops(system))
        if change <= CONVERGED or dephasing is None:
            return _exact("hierarchy", values, change)
    except TooLarge:
        if dephasing is None:
            raise
    return Reference("cumulant", dephasing)


def _exact(method: str, values: Reals, change: float) -> Reference:
    note = f"the hierarchy could be converged only to {change:.0e}"
    return Reference(method, values, (note,) if change > CONVERGED else ())


def _path_average(system: System, budget: Budget) -> tuple[Reals, float]:
    """Each recorded path acts as a drive, on top of whatever other noise there is."""
    recorded = [
        (matrix, channel.process)
        for matrix, channel in zip(system.channels, system.model.channels, strict=True)
        if isinstance(channel.process, RecordedNoise)
    ]
    paths = math.lcm(*(len(process.paths) for _, process in recorded))
    grid = stops(system, [process.times for _, process in recorded])
    total, worst = np.zeros((len(system.model.times), len(system.observables))), 0.0
    for path in range(paths):
        terms = [
            (matrix, partial(np.interp, xp=process.times, fp=process.paths[path % len(process.paths)]))
            for matrix, process in recorded
        ]
        # An equal share each, so that too many paths are found out on the first.
        values, change = exact_mean(system, Budget(budget.work / paths, budget.entries), grid, terms)
        total, worst = total + values, max(worst, change)
    return total / paths, worst
