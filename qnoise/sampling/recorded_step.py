"""Rebuilds the plan of a run folder that stores none, from the step that its result records."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from qnoise.compiler import compile_model
from qnoise.model import Model
from qnoise.physics.noise.streams import Stream
from qnoise.results.states import by_tomography
from qnoise.results.tomography import measured_model
from qnoise.sampling.plan import Plan
from qnoise.settings import Settings


def recorded_plans(
    model: Model, settings: Settings, details: Mapping[str, Any], superoperator: Any
) -> Iterator[Plan]:
    """Plans that may be the one. Only its first trajectory can tell."""
    measured = measured_model(model, by_tomography(model, settings))
    if solver := details.get("solver"):
        from qnoise.solvers.methods import prepare_solver

        given = replace(settings, step=solver["step"] or 1.0, tolerance=None, scheme=solver["scheme"])
        yield prepare_solver(measured, Stream(0), **given.solver_options(), superoperator=superoperator).plan
    elif compiled := details.get("compiled"):
        options = settings.compiler_options() | {"formula": compiled["formula"]}
        if compiled["encoding"] != "qubits":
            options["encoding"] = compiled["encoding"]
        if options["optimize"] == "simulation" and not settings.step:
            options |= {"step": compiled["step"] or 1.0, "steps_end_on_knots": True}
        yield compile_model(measured, **options)
