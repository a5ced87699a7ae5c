"""From a model to its program."""

from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from qnoise.compiler.assembly import assemble
from qnoise.compiler.catalogue import encoding_names, exact_is_cheap, make_encoding, make_recipe
from qnoise.compiler.designer import Designer
from qnoise.compiler.program import Program
from qnoise.errors import InputError
from qnoise.model import Model
from qnoise.results.sample import Bias

if TYPE_CHECKING:
    from qiskit.providers import BackendV2


def compile_model(
    model: Model,
    *,
    tolerance: float = 1e-3,
    step: float | None = None,
    encoding: str = "auto",
    formula: str = "auto",
    repetitions: int = 1,
    optimize: str = "simulation",
    device: "BackendV2 | None" = None,
) -> Program:
    """For "simulation", one track read at every output time; for "gates", the cheapest track for each.

    The device only helps to choose the encoding and the formula, so naming both gives the same circuits.
    """
    if repetitions != 1 and formula != "lie":
        raise InputError(f"repetitions is {repetitions}, but only lie repeats its step. Add --formula lie.")
    # The products are small: more BLAS threads gain little, and would make fits depend on their number.
    with threadpool_limits(1):
        if optimize == "gates":
            from qnoise.compiler.economy.contest import cheapest

            designer, drafts = cheapest(model, tolerance, step, encoding, formula, repetitions, device)
        else:
            chosen = make_encoding(model, encoding_names(model, encoding)[0])
            if formula == "auto":
                formula = "exact" if exact_is_cheap(chosen) else "strang"
            designer = Designer(make_recipe(chosen, formula, repetitions), tolerance, step)
            drafts = [designer.trunk()]
        bias = np.concatenate([designer.judge.bias(draft) for draft in drafts])

    recipe = designer.recipe
    tracks, angle_map = assemble(recipe, drafts)
    return Program(
        qubits=recipe.encoding.qubits,
        encoding=recipe.encoding.name,
        formula=recipe.formula,
        step=max(float(np.diff(draft.grid).max(initial=0)) for draft in drafts),
        steps=tuple(
            int(np.searchsorted(d.grid, model.times[time])) for d in drafts for time, _ in d.readouts
        ),
        times=model.times,
        observables=tuple(model.observables),
        occupied=recipe.preparation.occupied,
        sites=recipe.encoding.sites,
        tracks=tracks,
        bases=recipe.bases,
        angle_map=angle_map,
        bias=Bias(designer.judge.method, bias),
        optimize=optimize,
        tolerance=tolerance if step is None else None,
        requested_step=step,
        repetitions=repetitions,
    )
