"""Tries the encodings, formulas and arrangements, and keeps the one with the fewest two-qubit gates."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from qnoise.compiler.catalogue import arrangements, encoding_names, exact_is_cheap, make_encoding, make_recipe
from qnoise.compiler.designer import Designer
from qnoise.compiler.device import transpile_gates, two_qubit_cost
from qnoise.compiler.economy.entry import Entry, gates_of
from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.recipe import Recipe
from qnoise.compiler.stages import Draft
from qnoise.errors import InputError
from qnoise.model import Model

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

# Five qubits of binary take more cx for one step than a Givens network on all their levels.
MAX_BINARY_LEVELS = 16
# Trimming seldom saves more than this factor, so a formula that far behind is not worth the time.
WITHIN_REACH = 4


def cheapest(
    model: Model,
    tolerance: float,
    step: float | None,
    encoding: str,
    formula: str,
    repetitions: int,
    device: "BackendV2 | None",
) -> tuple[Designer, list[Draft]]:
    """The winner at the last output time, and its draft for each output time."""
    last = len(model.times) - 1
    teams: list[list[Entry]] = []
    refusals = []
    for name in encoding_names(model, encoding):
        if encoding == "auto" and name == "binary" and model.dimension > MAX_BINARY_LEVELS:
            continue
        try:
            for recipe in _recipes(make_encoding(model, name), formula, repetitions, step):
                team = [Entry(Designer(each, tolerance, step)) for each in arrangements(recipe)]
                for entry in team:
                    entry.plain(last)
                teams.append(team)
        except InputError as refusal:
            refusals.append(refusal)
    if not teams:
        raise refusals[0]

    def on_device(entry: Entry, draft: Draft) -> tuple[int, int]:
        cost = entry.cost(draft)
        recipe = entry.designer.recipe
        if device is None or len(teams) == 1 or not cost[0]:
            return cost
        if recipe.encoding.qubits > device.num_qubits:
            return 10**18, 0
        circuit = transpile_gates(
            recipe.encoding.qubits, recipe.preparation.occupied, gates_of(draft), device
        )
        return two_qubit_cost(circuit)[0], cost[1]

    plain = [min(entry.cost(entry.plain(last))[0] for entry in team) for team in teams]
    finalists = [
        min(team, key=lambda entry: entry.cost(entry.trimmed(last)))
        for team, cost in zip(teams, plain, strict=True)
        if cost <= WITHIN_REACH * min(plain)
    ]
    winner = min(finalists, key=lambda entry: on_device(entry, entry.trimmed(last)))
    return winner.designer, [winner.trimmed(time) for time in range(last + 1)]


def _recipes(encoding: Encoding, formula: str, repetitions: int, step: float | None) -> Iterator[Recipe]:
    if formula != "auto":
        yield make_recipe(encoding, formula, repetitions)
        return
    if exact_is_cheap(encoding):
        yield make_recipe(encoding, "exact")
    try:
        yield make_recipe(encoding, "flips")
    except InputError:
        pass
    if encoding.name != "binary" or encoding.ancilla <= 2:
        yield make_recipe(encoding, "strang")
        if step is None and not encoding.model.channels:
            yield make_recipe(encoding, "suzuki4")
