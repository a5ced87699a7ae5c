"""From a model and the choice of a method to a solver, or to a refusal that names a method that fits."""

from collections.abc import Mapping, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from qnoise.accuracy.goal import goal_for
from qnoise.accuracy.refusal import explained
from qnoise.accuracy.search import Choice, quickest
from qnoise.errors import InputError, warn
from qnoise.model import Model, Operator
from qnoise.model.capabilities import require
from qnoise.model.model import replaced
from qnoise.physics import propagator
from qnoise.physics.noise.streams import Stream
from qnoise.reference.frame import rotating_frame
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import System, TooManyRows
from qnoise.settings import flag
from qnoise.solvers.bias import SchemeSearch
from qnoise.solvers.engine import Solver, SolverPlan
from qnoise.solvers.equation import Equation
from qnoise.solvers.interaction import Interaction, without_hamiltonian
from qnoise.solvers.options import check_indices, check_monitor, partial_trace_blocks, read_superoperator
from qnoise.solvers.rode import RandomHamiltonian
from qnoise.solvers.sle import Liouville
from qnoise.solvers.sse import Schroedinger

SCHEMES = {
    "sse": ("rk2", "euler", "milstein", "propagator"),
    "rode": ("magnus", "euler", "rk4", "propagator"),
    "sle": ("strang", "propagator"),
}
"""Each method's schemes, the default first."""
MOST_STATES = {"sse": 2**18, "rode": 2**18, "sle": 2**9}
_MOST_ROWS = 2**22  # each operator's product with a batch of states is held at once
_MOST_STATES_FOR_REDFIELD = 64
_FRAME_OPTIONS = ("monitor", "redfield", "keep", "open_term")
_SLOW_STEPS = 20_000
_FIRST_ORDER = ("euler", "milstein")


def prepare_solver(
    model: Model,
    stream: Stream,
    *,
    method: str,
    scheme: str | None = None,
    step: float | None = None,
    tolerance: float | None = None,
    plan: SolverPlan | None = None,
    witnesses: Mapping[str, Operator] = {},
    holds_states: bool = False,
    **options: Any,
) -> Solver:
    """`options` are those of `make_equation`. With no step or plan, a step is found for the tolerance.

    It also holds for the `witnesses` of a density matrix, and with `holds_states` for single states.
    """
    if plan:
        return Solver(make_equation(plan.model, method, plan.scheme, **options), stream, plan)
    keeps_frame = options.get("superoperator") is not None or any(map(options.get, _FRAME_OPTIONS))
    goal, written = goal_for(tolerance, step)._replace(holds_states=holds_states), model
    model = replaced(model, observables={**model.observables, **witnesses})
    if not (keeps_frame or goal.must_replay):  # Those options speak of the model's own frame.
        model = rotating_frame(model, keeps_state=holds_states or bool(witnesses))

    def search_for(name: str | None) -> SchemeSearch:
        return SchemeSearch(make_equation(model, method, name, **options), goal)

    def chosen(name: str | None) -> tuple[SchemeSearch, Choice]:
        search = quickest(search_for(name), map(search_for, [] if name else ["propagator"]))
        return search, search.choice(search.all_times)

    alternatives = {"leave out --scheme, for the default scheme": lambda: chosen(None)} if scheme else {}
    has_reference = options.get("superoperator") is None
    with threadpool_limits(1), explained(written, alternatives, has_reference=has_reference):
        search, (steps, bias) = chosen(scheme)
    equation, grid = search.equation, search.grid(search.all_times, steps)
    if step is None and len(grid) > _SLOW_STEPS and equation.scheme in _FIRST_ORDER:
        message = (
            f"the {equation.scheme} scheme needs {len(grid) - 1:,} steps to meet the tolerance, so this "
            f"run will be slow; {SCHEMES[method][0]} needs far fewer"
        )
        warn(message)
    if (
        step
        and bias.method != "exact"
        and bias.largest > goal.tolerance
        and not search.resolution.resolves(grid)
    ):
        equation.notes += (
            "the step does not resolve the model's fastest motion; use a step below "
            f"{search.resolution.shortest_step:.2g}, or leave it out",
        )
    own = replaced(model, observables=written.observables)
    plan = SolverPlan(own, equation.scheme, grid, bias, equation.notes)
    return Solver(make_equation(own, method, plan.scheme, **options) if witnesses else equation, stream, plan)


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
    monitor = check_monitor(monitor)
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
    require(f"--method {method}", model)
    for option in filter(given.get, ("monitor", "open_term")):
        require(flag(option), model)
    if redfield:
        require("--redfield", replaced(model, channels=tuple(model.channels[index] for index in redfield)))
    system = _system(model, method, whole=keep is not None or open_term or superoperator is not None)
    whole = system
    if scheme == "propagator":
        if redfield or system.dimension > propagator.MOST_STATES:
            raise InputError(
                f"the propagator scheme takes at most {propagator.MOST_STATES} states and no redfield; use "
                f"the scheme {SCHEMES[method][0]}"
            )
        system, scheme = without_hamiltonian(whole, noise=method == "sle"), SCHEMES[method][0]

    def completed(equation: Equation) -> Equation:
        return equation if system is whole else Interaction(whole, equation)

    if method == "sse":
        return completed(Schroedinger(system, scheme, nonlinear))
    if method == "rode":
        return completed(RandomHamiltonian(system, scheme))
    if open_term and (redfield or not model.channels):
        raise InputError("open_term is E[Zρ] of sampled noise, so it needs noise channels and no redfield")
    if redfield and system.dimension > _MOST_STATES_FOR_REDFIELD:
        raise InputError(
            f"a Redfield dissipator takes at most {_MOST_STATES_FOR_REDFIELD} states, and the model reaches "
            f"{system.dimension}; leave out redfield to sample those channels"
        )
    return completed(
        Liouville(
            system,
            monitor=monitor,
            redfield=redfield,
            superoperator=None if superoperator is None else read_superoperator(superoperator, model),
            blocks=partial_trace_blocks(model, keep, dims),
            open_term=open_term,
        )
    )


def _system(model: Model, method: str, *, whole: bool) -> System:
    try:
        return System.of(model, MOST_STATES[method], whole=whole, most_rows=_MOST_ROWS)
    except TooManyRows:
        raise InputError(
            f"method {method} takes at most {_MOST_ROWS:,} for the levels times the number of operators and "
            "observables, and this run needs more; use circuit"
        ) from None
    except TooLarge:
        others = "sse, rode or circuit" if method == "sle" else "circuit"
        raise InputError(
            f"method {method} takes at most {MOST_STATES[method]:,} basis states, and this run needs more; "
            f"use {others}"
        ) from None
