"""From a model to its program."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from qnoise.accuracy.baths.bias import BathPilots
from qnoise.accuracy.baths.excess import measure_bath_error, pilot_step
from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal, goal_for
from qnoise.accuracy.refusal import explained
from qnoise.compiler.encodings.named import encoding_names, exact_is_cheap, make_encoding
from qnoise.compiler.formulas.named import make_formula, quickest_formula
from qnoise.compiler.formulas.product import ProductFormula
from qnoise.compiler.optimization.candidate import Passes
from qnoise.compiler.optimization.selection import RoutedCost, cheapest, cheapest_order, is_wide
from qnoise.errors import InputError
from qnoise.ir.assembly import assemble
from qnoise.ir.circuit import Circuit
from qnoise.ir.formula import BathVariant
from qnoise.ir.program import Bias, Program
from qnoise.model import Model, Operator
from qnoise.model.model import replaced
from qnoise.settings import DEFAULT_TRAJECTORIES
from qnoise.simulators.native.layout import should_sample_jumps


def compile_model(
    model: Model,
    *,
    tolerance: float | None = None,
    step: float | None = None,
    encoding: str = "auto",
    formula: str = "auto",
    repetitions: int = 1,
    optimize: str = "simulation",
    routed_cost: RoutedCost | None = None,
    steps_end_on_knots: bool = False,
    is_for_native: bool = False,
    trajectories: int = DEFAULT_TRAJECTORIES,
    witnesses: Mapping[str, Operator] = {},
    holds_states: bool = False,
) -> Program:
    """For "simulation", one circuit read at every output time; for "gates", the cheapest circuit for each.

    A device's `routed_cost` only helps to choose the encoding and the formula, so naming both gives
    the same circuits. Steps that the search chooses end on the jumps of drives; given ones only if asked.
    The tolerance also holds for the `witnesses`, which are observables that the program does not measure,
    and with `holds_states` for the states of single trajectories.
    """
    if repetitions != 1 and formula != "lie":
        raise InputError(f"repetitions is {repetitions}, but only lie repeats its step. Add --formula lie.")
    if holds_states and formula == "flips" and not step:
        raise InputError(
            "The formula flips keeps the mean but not the states that the noise gives, so no step can be "
            "chosen for --states. Leave out --formula, or give a --step."
        )
    goal = goal_for(tolerance, step, fewest_gates=optimize == "gates")._replace(holds_states=holds_states)
    goal = goal._replace(gaussian_outcomes=is_for_native and not goal.fewest_gates, trajectories=trajectories)
    usual_formula = partial(
        compile_model,
        model,
        tolerance=tolerance,
        encoding=encoding,
        optimize=optimize,
        routed_cost=routed_cost,
        is_for_native=is_for_native,
        witnesses=witnesses,
        holds_states=holds_states,
    )
    own = model
    if witnesses:
        model = replaced(own, observables={**own.observables, **witnesses})
    alternatives = (
        {}
        if formula == "auto"
        else {"leave out --formula" + " and --repetitions" * (repetitions > 1): usual_formula}
    )
    # The products are small: more BLAS threads gain little, and would make fits depend on their number.
    with threadpool_limits(1), explained(model, alternatives):
        bath_error = None
        if model.baths:
            pilots = partial(_bath_pilots, model, encoding)
            bath_error = measure_bath_error(first := pilots(goal), pilot_step(first))
            goal = goal._replace(extrapolates=bath_error.is_extrapolated)
        if optimize == "gates":
            search, found = cheapest(model, goal, encoding, formula, repetitions, routed_cost)
            circuits, bias = [circuit for circuit, _ in found], _joined([bias for _, bias in found])
        else:
            chosen = make_encoding(
                model, encoding_names(model, encoding, goal)[0], must_replay=goal.must_replay
            )
            usual = "exact" if exact_is_cheap(chosen) else "strang"
            product = make_formula(chosen, usual if formula == "auto" else formula, repetitions)
            if not goal.must_replay and is_wide(product):
                product = cheapest_order(product, goal)
            if formula == "auto" and not goal.must_replay:
                search = quickest_formula(product, goal)
            else:
                search = CircuitSearch(product, goal)
                search.steps_end_on_knots |= steps_end_on_knots
            circuits, bias = [search.for_all_times()], search.stated_bias()
        product = search.formula
        longest = max(float(np.diff(circuit.grid).max(initial=0)) for circuit in circuits)
        doubled = _doubled(product, circuits, goal) if goal.extrapolates else []
        if (
            doubled and longest < pilot_step(first) / 2
        ):  # A longer step exaggerates the second copy of the excess.
            again = measure_bath_error(pilots(goal), longest)
            bath_error = bath_error if again.values is None else replace(again, is_extrapolated=True)

    assembled, angle_map = assemble(product, [*circuits, *doubled])
    measuring = product.encoding
    if witnesses:
        measuring = make_encoding(own, measuring.name, must_replay=goal.must_replay)
    program = Program(
        qubits=product.encoding.qubits,
        encoding=product.encoding.name,
        formula=product.name,
        step=longest,
        steps=tuple(
            int(np.searchsorted(d.grid, model.times[time])) for d in circuits for time, _ in d.readouts
        ),
        times=model.times,
        observables=tuple(own.observables),
        occupied=product.preparation.occupied,
        sites=product.encoding.sites,
        circuits=assembled[: len(circuits)],
        bath_error=bath_error,
        bases=measuring.bases,
        angle_map=angle_map,
        bias=bias,
        optimize=optimize,
        tolerance=None if step or search.is_scaled else goal.tolerance,
        requested_step=step,
        repetitions=repetitions,
        levels=None if product.encoding.sites else product.model.levels,
    )
    return replace(
        program.extrapolated(assembled[len(circuits) :]) if doubled else program,
        samples_jumps=should_sample_jumps(
            program.qubits, program.occupied, program.uses, product.other_blocks
        ),
    )


def _bath_pilots(model: Model, encoding: str, goal: Goal) -> BathPilots:
    """For the error that the baths have at any step, and so with any formula."""
    goal = goal._replace(gaussian_outcomes=True)
    chosen = make_encoding(model, encoding_names(model, encoding, goal)[0], must_replay=goal.must_replay)
    return CircuitSearch(make_formula(chosen, "exact" if exact_is_cheap(chosen) else "strang"), goal).baths


def _doubled(formula: ProductFormula, circuits: list[Circuit], goal: Goal) -> list[Circuit]:
    """On the same grids, with twice the excess noise of the baths."""
    assert formula.variant
    noisier = formula.variant(BathVariant("gaussian" if goal.gaussian_outcomes else "binary", 1.0))
    made = [noisier.circuit(each.grid, [time for time, _ in each.readouts]) for each in circuits]
    return list(map(Passes(noisier, goal).equivalent, made)) if goal.fewest_gates else made


def _joined(biases: list[Bias]) -> Bias:
    """Named after the least certain method that any output time needed."""
    methods = {bias.method for bias in biases}
    uncertain = ("commutator", "tensor-network", "shared-paths")
    method = next((name for name in uncertain if name in methods), biases[-1].method)
    return Bias(method, np.concatenate([bias.values for bias in biases]))
