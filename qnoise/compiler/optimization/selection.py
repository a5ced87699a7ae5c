"""Tries the encodings, formulas and arrangements, and keeps the one with the fewest two-qubit gates."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from qnoise.accuracy.circuit_bias import MAX_AMPLITUDES
from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.encodings.named import encoding_names, exact_is_cheap, make_encoding
from qnoise.compiler.encodings.register import Binary
from qnoise.compiler.formulas.named import arrangements, make_formula, quickest_formula
from qnoise.compiler.formulas.product import ProductFormula
from qnoise.compiler.optimization.candidate import Candidate, gates_of
from qnoise.compiler.optimization.fitted_candidate import FittedCandidate
from qnoise.compiler.optimization.layer_fit import WINDOW
from qnoise.compiler.optimization.sharpening import sharpened
from qnoise.errors import InputError
from qnoise.ir.circuit import Circuit
from qnoise.ir.emit.elementary import count_cx
from qnoise.ir.gates import Gate
from qnoise.ir.program import Bias
from qnoise.model import Model
from qnoise.simulators.native.layout import Layout

RoutedCost = Callable[[int, tuple[int, ...], Iterable[Gate]], float]
"""Counts two-qubit gates after routing, from the number of qubits, those that start in 1, and the gates."""

# Five qubits of binary take more cx for one step than a Givens network on all their levels.
MAX_BINARY_LEVELS = 16
# A guess at the largest factor by which optimization cuts the two-qubit gates. A candidate that starts
# further behind the best is not optimized.
MAX_SAVING = 2.5


def cheapest(
    model: Model,
    goal: Goal,
    encoding: str,
    formula_name: str,
    repetitions: int,
    routed_cost: RoutedCost | None,
) -> tuple[CircuitSearch[ProductFormula], list[tuple[Circuit, Bias]]]:
    """The search of the formula with the fewest gates at the last output time, and each time's circuit."""
    last = len(model.times) - 1
    # A family is one formula with its terms in each order that is worth trying.
    families: list[list[Candidate]] = []
    refusals = []
    for name in encoding_names(model, encoding, goal):
        try:
            chosen = make_encoding(model, name, must_replay=goal.must_replay)
            if (
                encoding == "auto"
                and isinstance(chosen, Binary)
                and chosen.model.dimension > MAX_BINARY_LEVELS
            ):
                continue
            for formula in _formulas(chosen, formula_name, repetitions, goal):
                family = _family(formula, goal)
                try:
                    for candidate in family:
                        candidate.unoptimized(last)
                    families.append(family)
                except InputError as refusal:
                    refusals.append(refusal)
        except InputError as refusal:
            refusals.append(refusal)
    if not families:
        raise refusals[0]

    costs: dict[Candidate, tuple[float, int]] = {}
    for family in sorted(families, key=lambda family: _unoptimized_cost(family, last)):
        if costs and _unoptimized_cost(family, last) > MAX_SAVING * min(costs.values())[0]:
            break
        close = [
            e for e in family if _unoptimized_cost([e], last) <= MAX_SAVING * _unoptimized_cost(family, last)
        ]
        candidate = min(close, key=lambda candidate: candidate.cost(candidate.optimized(last)))
        costs[candidate] = _device_cost(
            candidate, candidate.optimized(last), routed_cost if len(families) > 1 else None
        )
    best = min(costs, key=costs.__getitem__)
    # The deepest circuits come first, because the effort for fitting blocks is limited.
    return best.search, [best.finished(time) for time in range(last, -1, -1)][::-1]


def is_wide(formula: ProductFormula) -> bool:
    """Whether the model is too large for an exact mean density matrix, and for one window of a layer fit."""
    return (formula.model.qubits or 0) > WINDOW + 1 and formula.typical_space.dimension**2 > MAX_AMPLITUDES


def cheapest_order(formula: ProductFormula, goal: Goal) -> ProductFormula:
    """The order of terms with the cheapest step, found without a costly step search."""

    formula = replace(formula, merges_disjoint=not formula.model.baths)
    orders, blocks = arrangements(formula), [*formula.step_blocks, *formula.other_blocks]
    layout = Layout.of(formula.qubits, formula.preparation.occupied, blocks, samples_jumps=True)
    if len(orders) > 1 and not goal.fewest_gates:
        # One-qubit gates are free on a device, but not in a simulator.
        slowest = max(formula.terms, key=lambda term: layout.work({term.sample: 1}))
        orders.append(formula.reordered(sorted(formula.terms, key=lambda term: term is not slowest)))

    def cost(each: ProductFormula) -> tuple[float, int]:
        work = inf if goal.fewest_gates else round(layout.work(Counter(each.step_blocks)), 0)
        nodes = np.linspace(formula.model.start, formula.model.times[-1], 5).tolist()
        return work, sum(count_cx(layer.block.gates) for layer in each.layers(nodes))

    return min(orders, key=cost)


def _family(formula: ProductFormula, goal: Goal) -> list[Candidate]:
    if not goal.must_replay and is_wide(formula):
        kind = FittedCandidate if formula.name == "strang" else Candidate
        return [kind(CircuitSearch(cheapest_order(formula, goal), goal))]
    variants = [formula, *(() if goal.must_replay else sharpened(formula))]
    return [Candidate(CircuitSearch(each, goal)) for one in variants for each in arrangements(one)]


def _unoptimized_cost(family: list[Candidate], time: int) -> int:
    return min(candidate.cost(candidate.unoptimized(time))[0] for candidate in family)


def _device_cost(candidate: Candidate, circuit: Circuit, routed_cost: RoutedCost | None) -> tuple[float, int]:
    """The same pair as `Candidate.cost`, but counting the swaps that the device's coupling map needs."""
    cost, formula = candidate.cost(circuit), candidate.search.formula
    if routed_cost is None or not cost[0]:
        return cost
    return routed_cost(formula.encoding.qubits, formula.preparation.occupied, gates_of(circuit)), cost[1]


def _formulas(
    encoding: Encoding, formula_name: str, repetitions: int, goal: Goal
) -> Iterator[ProductFormula]:
    if formula_name != "auto":
        yield make_formula(encoding, formula_name, repetitions)
        return
    if not goal.must_replay:
        # If a formula for stiff models needs far fewer steps, the others' step searches are skipped.
        usual = make_formula(encoding, "exact" if exact_is_cheap(encoding) else "strang")
        may_be_stiff = encoding.model.drives or not is_wide(usual)
        if may_be_stiff and (best := quickest_formula(usual, goal)).formula is not usual:
            yield best.formula
            return
    if exact_is_cheap(encoding):
        yield make_formula(encoding, "exact")
        with suppress(InputError):
            yield make_formula(encoding, "flips")
    if not isinstance(encoding, Binary) or encoding.width <= 2:
        yield make_formula(encoding, "strang")
        if not goal.must_replay and not (encoding.model.channels or encoding.model.baths):
            yield make_formula(encoding, "suzuki4")
