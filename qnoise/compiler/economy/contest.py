"""Tries the encodings, formulas and arrangements, and keeps the one with the fewest two-qubit gates."""

from collections.abc import Iterator
from contextlib import suppress
from math import inf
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
WITHIN_REACH = 2.5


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

    finalists: dict[Entry, tuple[float, int]] = {}
    for team in sorted(teams, key=lambda team: _plain_cost(team, last)):
        if finalists and _plain_cost(team, last) > WITHIN_REACH * min(finalists.values())[0]:
            break
        hopeful = [e for e in team if _plain_cost([e], last) <= WITHIN_REACH * _plain_cost(team, last)]
        entry = min(hopeful, key=lambda entry: entry.cost(entry.trimmed(last)))
        finalists[entry] = _device_cost(entry, entry.trimmed(last), device if len(teams) > 1 else None)
    winner = min(finalists, key=finalists.__getitem__)
    # The deepest circuits come first, because the effort for fitting blocks is limited.
    return winner.designer, [winner.trimmed(time) for time in range(last, -1, -1)][::-1]


def _plain_cost(team: list[Entry], time: int) -> int:
    return min(entry.cost(entry.plain(time))[0] for entry in team)


def _device_cost(entry: Entry, draft: Draft, device: "BackendV2 | None") -> tuple[float, int]:
    """As `Entry.cost`, with the swaps that the device's couplings need."""
    cost, recipe = entry.cost(draft), entry.designer.recipe
    if device is None or not cost[0]:
        return cost
    if recipe.encoding.qubits > (device.num_qubits or inf):
        return inf, cost[1]
    circuit = transpile_gates(recipe.encoding.qubits, recipe.preparation.occupied, gates_of(draft), device)
    return two_qubit_cost(circuit)[0], cost[1]


def _recipes(encoding: Encoding, formula: str, repetitions: int, step: float | None) -> Iterator[Recipe]:
    if formula != "auto":
        yield make_recipe(encoding, formula, repetitions)
        return
    if exact_is_cheap(encoding):
        yield make_recipe(encoding, "exact")
        with suppress(InputError):
            yield make_recipe(encoding, "flips")
    if encoding.name != "binary" or encoding.width <= 2:
        yield make_recipe(encoding, "strang")
        if step is None and not encoding.model.channels:
            yield make_recipe(encoding, "suzuki4")
