"""The error of long Pauli strings that a weighted network drops, and that come back.

Every bond dimension drops them, so comparing two cannot show it. It happens in echoes and revivals. The
network is therefore compared with three computations that keep long strings. Each counts only as far as it
is accurate itself, so together they can refute a result but never confirm one.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce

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
# The qubits of a window, and a bond dimension too small to hold it. A small window has revivals of its
# own, so an error counts only if the second window shows it at the same time.
WINDOWS = (8, 32), (9, 64)
# Both sides of that comparison take the same steps, so these may be long.
WINDOW_RADIANS = 6


@lru_cache(maxsize=16)
def revival_error(pair: Pair) -> Reals:
    """The error that the checks find in a Pauli string, at each output time."""
    fine, model = pair.fine, pair.fine.equation.model
    if not isinstance(fine, Truncated) or not fine.strings:
        return np.zeros(len(model.times))
    unweighted = fine.unweighted(BOND_DIMENSION)
    distance = np.abs(unweighted.string_curves - fine.string_curves).max(axis=1)
    errors = [_beyond_loss(distance, unweighted.losses)]
    if unweighted.losses[-1] > NO_LOSS:
        maps = BACKWARD_SHARE * pair.work / update_work([BOND_DIMENSION] * 2, BOND_DIMENSION)
        errors += _backward_errors(fine, unweighted, max(BACKWARD_MAPS, maps))
        if model.pulses or model.drives:
            errors += _window_errors(fine, pair.largest_change)
    return np.max(errors, axis=0)


def _beyond_loss(distance: Reals, loss: Reals) -> Reals:
    """What an unweighted network's own truncation, of norm √loss, does not explain."""
    return np.where(loss <= MOST_LOSS, np.maximum(0, distance - np.sqrt(loss)), 0)


def _backward_errors(fine: Truncated, unweighted: Truncated, maps: float) -> Iterator[Reals]:
    """The Heisenberg picture, where Clifford gates and free fermions keep an observable's network small."""
    model, count = fine.equation.model, len(fine.losses)
    segments = [list(each) for each in fine.equation.segments(fine.radians)]
    # The segments of a constant equation commute, so one pass meets every output time.
    passes = (
        [[(time, range(time, -1, -1))] for time in reversed(range(count))]
        if model.pulses or model.drives
        else [[(time, range(time, time + 1)) for time in range(count)]]
    )
    for readings in passes:
        for index in _varied(fine.strings):
            letters, errors = dict(fine.strings[index]), np.zeros(count)
            rows = [LETTERS.index(letters.get(qubit, "I")) for qubit in range(len(fine.bloch))]
            network = unweighted.start(np.eye(4)[rows])
            for time, numbers in readings:
                for local in (local for number in numbers for local in reversed(segments[number])):
                    if network.has_stopped:
                        break
                    network.apply(LocalMap(local.qubits, local.matrix.T))
                    maps -= len(local.qubits) - 1
                if not network.has_stopped:
                    distance = abs(network.overlap(fine.bloch) - fine.string_curves[time, index])
                    errors[time] = _beyond_loss(distance, np.array(network.loss))
            yield errors
            if maps <= 0:
                return


def _varied(strings: Sequence[PauliString]) -> list[int]:
    """An order that is random, but takes each word such as Z or XY in turn, since the work may end early."""
    seen: Counter[str] = Counter()
    turns = {}
    for index in np.random.default_rng(0).permutation(len(strings)).tolist():
        word = "".join(letter for _, letter in strings[index])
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
