"""From a model to its program."""

import numpy as np
from threadpoolctl import threadpool_limits

from qnoise.accuracy.circuit_steps import StepSearch
from qnoise.compiler.encodings.named import encoding_names, exact_is_cheap, make_encoding
from qnoise.compiler.formulas.named import make_formula
from qnoise.compiler.optimization.selection import RoutedCost, cheapest
from qnoise.compiler.program import Program
from qnoise.errors import InputError
from qnoise.ir.assembly import assemble
from qnoise.model import Model
from qnoise.results.sample import Bias


def compile_model(
    model: Model,
    *,
    tolerance: float = 1e-3,
    step: float | None = None,
    encoding: str = "auto",
    formula: str = "auto",
    repetitions: int = 1,
    optimize: str = "simulation",
    routed_cost: RoutedCost | None = None,
) -> Program:
    """For "simulation", one circuit read at every output time; for "gates", the cheapest circuit for each.

    A device's `routed_cost` only helps to choose the encoding and the formula, so naming both gives
    the same circuits.
    """
    if repetitions != 1 and formula != "lie":
        raise InputError(f"repetitions is {repetitions}, but only lie repeats its step. Add --formula lie.")
    # The products are small: more BLAS threads gain little, and would make fits depend on their number.
    with threadpool_limits(1):
        if optimize == "gates":
            search, circuits = cheapest(model, tolerance, step, encoding, formula, repetitions, routed_cost)
        else:
            chosen = make_encoding(model, encoding_names(model, encoding)[0])
            if formula == "auto":
                formula = "exact" if exact_is_cheap(chosen) else "strang"
            search = StepSearch(make_formula(chosen, formula, repetitions), tolerance, step)
            circuits = [search.for_all_times()]
        bias = np.concatenate([search.estimator.bias(circuit) for circuit in circuits])

    product = search.formula
    assembled, angle_map = assemble(product, circuits)
    return Program(
        qubits=product.encoding.qubits,
        encoding=product.encoding.name,
        formula=product.name,
        step=max(float(np.diff(circuit.grid).max(initial=0)) for circuit in circuits),
        steps=tuple(
            int(np.searchsorted(d.grid, model.times[time])) for d in circuits for time, _ in d.readouts
        ),
        times=model.times,
        observables=tuple(model.observables),
        occupied=product.preparation.occupied,
        sites=product.encoding.sites,
        circuits=assembled,
        bases=product.bases,
        angle_map=angle_map,
        bias=Bias(search.estimator.method, bias),
        optimize=optimize,
        tolerance=tolerance if step is None else None,
        requested_step=step,
        repetitions=repetitions,
    )
