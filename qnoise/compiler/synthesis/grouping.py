"""Sorts sums of Pauli strings into sets that commute, in time linear in a local model's size."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

from qnoise.model import PauliString, PauliSum


def strings_commute(first: PauliString, second: PauliString) -> bool:
    letters = dict(first)
    return sum(letters.get(qubit, letter) != letter for qubit, letter in second) % 2 == 0


class CommutingStrings:
    """Strings that all commute with each other."""

    def __init__(self) -> None:
        self._on_qubit: dict[int, set[PauliString]] = defaultdict(set)

    def accepts(self, strings: Iterable[PauliString]) -> bool:
        return all(
            strings_commute(string, other)
            for string in strings
            for qubit, _ in string
            for other in self._on_qubit[qubit]
        )

    def add(self, strings: Iterable[PauliString]) -> None:
        for string in strings:
            for qubit, _ in string:
                self._on_qubit[qubit].add(string)


def all_commute(strings: Iterable[PauliString]) -> bool:
    strings = list(strings)
    # Where each qubit has one letter only, no pair needs a look.
    if len({factor for string in strings for factor in string}) == len({q for s in strings for q, _ in s}):
        return True
    seen = CommutingStrings()
    for string in strings:
        if not seen.accepts([string]):
            return False
        seen.add([string])
    return True


def commuting_groups(units: Sequence[Iterable[PauliString]]) -> list[list[int]]:
    """Each unit joins the first group that it commutes with. A chain falls into even and odd bonds."""
    groups: dict[int, list[int]] = defaultdict(list)
    members: dict[int, CommutingStrings] = defaultdict(CommutingStrings)
    for position, unit in enumerate(units):
        group = next(group for group in count() if members[group].accepts(unit))
        groups[group].append(position)
        members[group].add(unit)
    return list(groups.values())


def components(operator: PauliSum) -> Iterator[PauliSum]:
    """The parts that share no qubit. The identity is left out."""
    on_qubit: dict[int, list[PauliString]] = defaultdict(list)
    for string in operator.terms:
        for qubit, _ in string:
            on_qubit[qubit].append(string)
    while on_qubit:
        found: dict[PauliString, complex] = {}
        frontier = [next(iter(on_qubit))]
        while frontier:
            for string in on_qubit.pop(frontier.pop(), ()):
                found[string] = operator.terms[string]
                frontier += [qubit for qubit, _ in string]
        yield PauliSum(found)
