"""From a model and the choice of a method to a solver, or to a refusal that names a method that fits."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from qnoise.accuracy.solver_steps import FIRST_ORDER, choose_grid, resolving_step
from qnoise.errors import InputError, QnoiseWarning
from qnoise.model import Model
from qnoise.noise.streams import Stream
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import System
from qnoise.solvers.bias import measure_bias
from qnoise.solvers.engine import Solver
from qnoise.solvers.equation import Equation
from qnoise.solvers.options import check_indices, check_monitor, partial_trace_blocks, superoperator_matrix
from qnoise.solvers.rode import RandomHamiltonian
from qnoise.solvers.sle import Liouville
from qnoise.solvers.sse import Schroedinger

SCHEMES = {"sse": ("rk2", "euler", "milstein"), "rode": ("magnus", "euler", "rk4"), "sle": ("strang",)}
"""Each method's schemes, the default first."""
MOST_STATES = {"sse": 2**18, "rode": 2**18, "sle": 2**9}
_MOST_STATES_FOR_REDFIELD = 64
_SLOW_STEPS = 20_000


def prepare(
    model: Model,
    stream: Stream,
    *,
    method: str,
    scheme: str | None = None,
    step: float | None = None,
    tolerance: float = 1e-3,
    **options: Any,
) -> Solver:
    """`options` are those of `make_equation`. Without a step, one is found that meets the tolerance."""
    equation = make_equation(model, method, scheme, **options)
    if step is None:
        grid, bias = choose_grid(equation, partial(measure_bias, equation), tolerance)
        if len(grid) > _SLOW_STEPS and equation.scheme in FIRST_ORDER:
            message = (
                f"the {equation.scheme} scheme needs {len(grid) - 1:,} steps to meet the tolerance, so this "
                f"run will be slow; {SCHEMES[method][0]} needs far fewer"
            )
            warnings.warn(message, QnoiseWarning, stacklevel=2)
    else:
        grid = model.grid(step)
        bias = measure_bias(equation, grid)
        resolving = resolving_step(equation.system)
        if bias.method != "exact" and np.diff(grid).max(initial=0) > np.pi * resolving:
            equation.notes += (
                f"the step does not resolve the model's fastest motion, so its bias may be far larger than "
                f"reported; use a step below {resolving:.2g}, or leave it out",
            )
    return Solver(equation, stream, grid, bias)


def make_equation(
    model: Model,
    method: str,
    scheme: str | None = None,
    *,
    nonlinear: bool = False,
    monitor: float = 0.0,
    redfield: Sequence[int] = (),
    keep: Sequence[int] | None = None,
    dims: Sequence[int] | None = None,
    open_term: bool = False,
    superoperator: Any = None,
) -> Equation:
    if method not in SCHEMES:
        raise InputError(f"a solver's method is one of {', '.join(SCHEMES)}, not {method!r}")
    scheme = scheme or SCHEMES[method][0]
    if scheme not in SCHEMES[method]:
        raise InputError(f"method {method} has the schemes {', '.join(SCHEMES[method])}, not {scheme!r}")
    redfield = check_indices("redfield", redfield, len(model.channels), "noise channels")
    given = {
        "nonlinear": nonlinear,
        "monitor": monitor,
        "redfield": redfield,
        "partial_trace": keep is not None,
        "dims": dims is not None,
        "open_term": open_term,
        "superoperator": superoperator is not None,
    }
    for name in filter(given.get, given):
        owner = "sse" if name == "nonlinear" else "sle"
        if method != owner:
            raise InputError(f"{name} is an option of method {owner}, not of {method}")
    _check_applies(model, method)

    system = _system(model, method, whole=keep is not None or open_term or superoperator is not None)
    if method == "sse":
        return Schroedinger(system, scheme, nonlinear)
    if method == "rode":
        return RandomHamiltonian(system, scheme)
    if open_term and (redfield or not model.channels):
        raise InputError("open_term is E[Zρ] of sampled noise, so it needs noise channels and no redfield")
    if redfield and system.dimension > _MOST_STATES_FOR_REDFIELD:
        raise InputError(
            f"a Redfield dissipator takes at most {_MOST_STATES_FOR_REDFIELD} states, and the model reaches "
            f"{system.dimension}; leave out redfield to sample those channels"
        )
    return Liouville(
        system,
        monitor=check_monitor(model, monitor),
        redfield=redfield,
        superoperator=None
        if superoperator is None
        else superoperator_matrix(superoperator, system.dimension),
        blocks=partial_trace_blocks(model, keep, dims),
        open_term=open_term,
    )


def _check_applies(model: Model, method: str) -> None:
    processes = [channel.process for channel in model.channels]
    against_sse = [f"{process.kind} noise" for process in processes if process.kind != "white"]
    against_rode = [f"{process.kind} noise" for process in processes if not process.has_values]
    against_rode += ["a jump"] * len(model.jumps)
    if method == "sse" and against_sse:
        raise InputError(
            f"method sse takes white noise and jumps only, and the model has {against_sse[0]}; "
            f"use {'' if against_rode else 'rode, '}sle or circuit"
        )
    if method == "rode" and against_rode:
        raise InputError(
            f"method rode takes only noise that is a function of time, and the model has {against_rode[0]}; "
            f"use {'' if against_sse else 'sse, '}sle or circuit"
        )


def _system(model: Model, method: str, *, whole: bool) -> System:
    try:
        return System.of(model, MOST_STATES[method], whole=whole)
    except TooLarge:
        others = "sse, rode or circuit" if method == "sle" else "circuit"
        raise InputError(
            f"method {method} takes at most {MOST_STATES[method]:,} basis states, and this run needs more; "
            f"use {others}"
        ) from None
