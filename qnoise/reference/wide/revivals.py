"""The error of long Pauli strings that a weighted network drops, and that come back.

Every bond dimension drops them, so comparing two cannot show it. It happens in echoes and revivals. The
network is therefore compared with three computations that keep long strings. Each counts only as far as it
is accurate itself. One that has discarded too much says nothing either way, and is not taken for a pass.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.model import PauliString
from qnoise.model.model import replaced
from qnoise.reference.wide.equation import LocalEquation
from qnoise.reference.wide.graph import Graph
from qnoise.reference.wide.maps import LETTERS, LocalMap
from qnoise.reference.wide.network import MOST_LOSS, Network, update_work
from qnoise.reference.wide.propagators import Pair, Truncated

# These constants are empirical guesses.
BOND_DIMENSION = 16
# An unweighted network that has lost less than this is exact, and needs no other check.
NO_LOSS = 1e-7
# Observables go backwards until they have taken this share of the pair's work, and at least so many maps.
BACKWARD_SHARE, BACKWARD_MAPS = 0.05, 500
# A check that comes this close to the network agrees with it.
AGREEMENT = 0.01
# The qubits of a window, and a bond dimension too small to hold it. A small window has revivals of its
# own, so an error counts only if the second window shows it at the same time.
WINDOWS = (8, 32), (9, 64)
# Both sides of that comparison take the same steps, so these may be long.
WINDOW_RADIANS = 6


class Checks(NamedTuple):
    errors: Reals
    """What they find in a Pauli string, at each output time."""
    distances: Reals
    """From the nearest check, with shape (times, strings). Infinite if all have stopped, NaN if untried."""


def revival_error(pair: Pair) -> Reals:
    return revival_checks(pair).errors


@lru_cache(maxsize=16)
def revival_checks(pair: Pair, spare_work: float = 0.0) -> Checks:
    """The `spare_work` is used only if it suffices to take every kind of string backwards."""
    fine, model = pair.fine, pair.fine.equation.model
    if not isinstance(fine, Truncated) or not fine.strings:
        return Checks(np.zeros(len(model.times)), np.zeros((len(model.times), 1)))
    unweighted = fine.unweighted(BOND_DIMENSION)
    distances = np.abs(unweighted.string_curves - fine.string_curves)
    errors = [_beyond_loss(distances.max(axis=1), unweighted.losses)]
    if unweighted.losses[-1] > NO_LOSS:
        each = update_work([BOND_DIMENSION] * 2, BOND_DIMENSION)
        # Where every qubit is like the others, a string stands for all with the same letters.
        kinds = np.array(list(map(_word if fine.equation.is_uniform else str, fine.strings)))
        maps = max(BACKWARD_MAPS, BACKWARD_SHARE * pair.work / each)
        spare = 0 if (distances <= AGREEMENT).all() else spare_work / each
        backward, losses = _backwards(fine, unweighted, maps, spare, len(set(kinds)))
        errors.append(_beyond_loss(backward, losses).max(axis=1))
        for kind in set(kinds):
            backward[:, kinds == kind] = np.fmax.reduce(backward[:, kinds == kind], axis=1, keepdims=True)
        distances = np.fmin(distances, backward)
        if model.pulses or model.drives:
            # A window leaves out what comes back from beyond it, so it can only refute.
            errors += _window_errors(fine, pair.largest_change)
    return Checks(np.max(errors, axis=0), distances)


def _beyond_loss(distance: Reals, loss: Reals) -> Reals:
    """What an unweighted network's own truncation, of norm √loss, does not explain."""
    return np.where(loss <= MOST_LOSS, np.maximum(0, distance - np.sqrt(loss)), 0)


def _backwards(
    fine: Truncated, unweighted: Truncated, maps: float, spare_maps: float, kinds: int
) -> tuple[Reals, Reals]:
    """The Heisenberg picture, where Clifford gates and free fermions keep an observable's network small.

    Gives the distance and the loss, for each time and string.
    """
    model, count = fine.equation.model, len(fine.losses)
    segments = [list(each) for each in fine.equation.segments(fine.radians)]
    # The segments of a constant equation commute, so one pass meets every output time.
    passes = (
        [[(time, range(time, -1, -1))] for time in reversed(range(count))]
        if model.pulses or model.drives
        else [[(time, range(time, time + 1)) for time in range(count)]]
    )
    on_bonds = [sum(len(local.qubits) - 1 for local in segment) for segment in segments]
    needed = kinds * sum(on_bonds[n] for readings in passes for _, numbers in readings for n in numbers)
    maps = max(maps, needed) if needed <= spare_maps else maps
    distances, losses = np.full((2, *fine.string_curves.shape), np.nan)
    for readings in passes:
        for index in _varied(fine.strings):
            letters = dict(fine.strings[index])
            rows = [LETTERS.index(letters.get(qubit, "I")) for qubit in range(len(fine.bloch))]
            network = unweighted.start(np.eye(4)[rows])
            for time, numbers in readings:
                for local in (local for number in numbers for local in reversed(segments[number])):
                    if network.has_stopped:
                        break
                    network.apply(LocalMap(local.qubits, local.matrix.T))
                    maps -= len(local.qubits) - 1
                mean = np.inf if network.has_stopped else network.overlap(fine.bloch)
                distances[time, index] = abs(mean - fine.string_curves[time, index])
                losses[time, index] = network.loss
            if maps < 0:
                return distances, losses
    return distances, losses


def _word(string: PauliString) -> str:
    return "".join(letter for _, letter in string)


def _varied(strings: Sequence[PauliString]) -> list[int]:
    """An order that is random, but takes each word such as Z or XY in turn, since the work may end early."""
    seen: Counter[str] = Counter()
    turns = {}
    for index in np.random.default_rng(0).permutation(len(strings)).tolist():
        word = _word(strings[index])
        turns[index] = seen[word]
        seen[word] += 1
    return sorted(turns, key=turns.__getitem__)


def _window_errors(fine: Truncated, known: float) -> Iterator[Reals]:
    """Pulses or drives that undo an evolution also do so on a few qubits alone, which are solved exactly."""
    model = fine.equation.model
    # Leaving out the coloured noise only strengthens an echo.
    equation = LocalEquation(
        replaced(model, channels=tuple(each for each in model.channels if each.process.is_white))
    )
    segments = [list(each) for each in equation.segments(WINDOW_RADIANS)]
    couplings = Graph.of(len(fine.bloch), equation.bonds)
    observed = {qubit for string in fine.strings for qubit, _ in string}
    while observed:
        errors = np.full(len(segments), np.inf)
        for size, most in WINDOWS:
            if errors.max() > known:
                window = _grown(couplings, observed, size)
                errors = np.minimum(errors, _window_error(fine, window, segments, most))
        yield errors
        observed -= set(window)


def _grown(couplings: Graph, observed: set[int], size: int) -> list[int]:
    """Coupled qubits around the first observed one: other observed ones if possible, and else the nearest."""
    window = [min(observed)]
    while len(window) < size and (
        border := [other for qubit in window for other in couplings.neighbours[qubit] if other not in window]
    ):
        window.append(max(border, key=observed.__contains__))
    return window


def _window_error(fine: Truncated, window: list[int], segments: list[list[LocalMap]], most: int) -> Reals:
    """The true error of a weighted network under the maps within a window."""
    strings: list[PauliString] = [((qubit, letter),) for qubit in window for letter in "XYZ"]
    inside = set(window)
    strings += [string for string in fine.strings if inside.issuperset(dict(string))]
    places = np.array([[LETTERS.index(dict(each).get(qubit, "I")) for each in strings] for qubit in window])
    network = Network(
        fine.graph, fine.bloch, [1] * len(fine.bloch), min(fine.bond_dimension, most), fine.weight
    )
    exact, errors = reduce(np.multiply.outer, fine.bloch[window]), []
    for segment in segments:
        for local in segment:
            if inside.issuperset(local.qubits):
                network.apply(local)
                axes, first = list(map(window.index, local.qubits)), range(len(local.qubits))
                exact = np.moveaxis(exact, axes, first)
                exact = (local.matrix @ exact.reshape(len(local.matrix), -1)).reshape(exact.shape)
                exact = np.moveaxis(exact, first, axes)
        errors.append(np.abs(exact[tuple(places)] - network.means(strings)).max())
    return np.array(errors)
