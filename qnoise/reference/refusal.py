"""Why a model has no reference, and which method would give one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qnoise.errors import InputError, RunError
from qnoise.model import Model
from qnoise.model.capabilities import objection
from qnoise.reference.convergence import NotConverged
from qnoise.reference.evolution import Budget, NotApplicable, TooFast
from qnoise.reference.subspace import TooLarge
from qnoise.reference.wide.means import NetworkFailure

_TRIAL_WORK = 1e8


class _Started(Exception):
    pass


@dataclass
class _Trial(Budget):
    """Refuses what the whole budget would, but ends a solution after a little work."""

    spent: float = 0.0

    def spend(self, work: float, failure: type[TooLarge] = TooLarge) -> None:
        super().spend(work, failure)
        self.spent += work
        if self.spent > _TRIAL_WORK:
            raise _Started


def starts(solve: Callable[[Budget], object], budget: Budget, *, must_finish: bool) -> bool:
    """Whether a method passes its own checks of size and applicability."""
    try:
        solve(_Trial(budget.work, budget.entries))
    except _Started:
        return not must_finish
    except (NotApplicable, TooLarge, InputError, RunError):
        return False
    return True


def why_unavailable(model: Model, failure: TooLarge) -> str:
    """If the tensor network was tried too, its own failure is the `__cause__`."""
    if isinstance(failure, NetworkFailure):
        return f"the tensor network {failure}"
    tried = isinstance(failure.__cause__, NetworkFailure | NotApplicable)
    return _cause(model, failure) + f". The tensor network {failure.__cause__}" * tried


def _cause(model: Model, failure: TooLarge) -> str:
    if isinstance(failure, TooFast):
        return "the model is too fast for its time span: its equation fits in memory, but takes too much work"
    if not isinstance(failure, NotConverged):
        return "the model is too large for a master equation"
    change = f" (the last change was {failure.change:.1e})" if np.isfinite(failure.change) else ""
    if failure.lacks_terms:
        return (
            f"the hierarchy had not converged in the number of exponentials for a bath{change}, and more are "
            "too large. Cold baths, sharp structure in J and long spans need the most"
        )
    weak = "; the reference tcl2 applies if the noise is weak" * (not objection("tcl2", model))
    return (
        f"the hierarchy had not converged at depth {failure.depth}{change}, and going deeper is too "
        f"large{weak}"
    )
