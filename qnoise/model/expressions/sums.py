"""Sums over ranges, written out term by term.

All terms of a sum are written at once: each index is an array, with one value for each term.
"""

from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import shown
from qnoise.errors import InputError
from qnoise.model.expressions.evaluation import evaluate
from qnoise.model.expressions.syntax import Node, folded, walk

IndexValues = dict[str, float]
IndexArrays = Mapping[str, Reals]

_INDEX_DISCOUNT = 8  # the arithmetic in a site's index leaves nothing in the tree, and costs little


def written_out(tree: Node, most: int) -> Node:
    """The tree without loops and indices, unless that takes more than the `most` symbols."""
    require_small(tree, most)
    return _instances(tree, {}, 1)[0]


def require_small(tree: Node, most: int) -> None:
    if _size(tree, {}, most) > most:
        raise InputError(
            f"written out, its ranges exceed the limit of {most:,} numbers, names and operations. "
            "Shorten them."
        )


def index_values(tree: Node, depth: int, indices: IndexValues) -> Iterator[IndexValues]:
    """The values that the indices of the `depth` outermost loops take together."""
    if not depth:
        yield indices
        return
    for value in _range(tree, indices):
        yield from index_values(tree.children[0], depth - 1, indices | {tree.value: float(value)})


def _size(node: Node, indices: IndexValues, most: int) -> int:
    """The nodes that writing out visits, counted only until they exceed `most`."""
    if node.kind == "site" and _is_plain(node.children):
        return 1 + sum(1 for _ in walk(node)) // _INDEX_DISCOUNT
    size = 1
    for child in node.children[node.kind == "loop" :]:
        size += _size(child, indices, most - size)
    if node.kind != "loop" or size > most:
        return size
    body, values = node.children[0], _range(node, indices)
    bounds = (bound for inner in walk(body) if inner.kind == "loop" for bound in inner.children[1:])
    uneven = any(each[:2] == ("symbol", node.value) for bound in bounds for each in walk(bound))
    if not values:
        return size + sum(1 for _ in walk(body))
    if not uneven:
        return size + len(values) * _size(body, indices | {node.value: float(values[0])}, most - size)
    least = sum(1 for _ in walk(body))
    if len(values) * least > most:
        return size + len(values) * least
    for value in chain(values[:1], values[:0:-1]):  # inner ranges are usually longest at an end
        size += _size(body, indices | {node.value: float(value)}, most - size)
        if size > most:
            break
    return size


def _instances(node: Node, indices: IndexArrays, count: int) -> list[Node]:
    kind, value, children = node
    if not count or (not children and not (kind == "symbol" and value in indices)):
        return [node] * count
    if (whole := _exact(node, indices)) is not None:
        return [Node("number", number) for number in np.broadcast_to(whole, count).tolist()]
    if kind == "site":
        what = f"the index of {value.format('…', '…')}"
        numbers = np.array([_wholes(child, indices, count, what) for child in children])
        for wrong in numbers.T[((numbers < 0) | (numbers >= 10**9)).any(axis=0)][:1]:
            raise InputError(
                f"{value.format(*wrong)} is out of range. Number sites from 0, and close a ring with %, "
                "as in X[(i + 1) % n]."
            )
        pattern = value.replace("[", "").replace("]", "")
        return [Node("symbol", name) for name in map(pattern.format, *numbers.tolist())]
    if kind == "loop":
        ranges = _ranges(node, indices, count)
        lengths = list(map(len, ranges))
        inner = {name: np.repeat(values, lengths) for name, values in indices.items()}
        inner[value] = np.fromiter(chain.from_iterable(ranges), float)
        terms = iter(_instances(children[0], inner, sum(lengths)))
        return [Node("sum", [1] * length, tuple(islice(terms, length))) for length in lengths]
    if kind == "fold":
        return [_folded(value[0], value[1], total) for total in _instances(children[0], indices, count)]
    columns = []
    for child in children:
        columns.append(_instances(child, indices, count))
    return [Node(kind, value, parts) for parts in zip(*columns, strict=True)]


def _folded(name: str, loops: int, total: Node) -> Node:
    """Each of the loops was written out as one level of sums."""
    terms = [total]
    for _ in range(loops):
        terms = [term for each in terms for term in each.children]
    return folded(name, terms)


def _exact(node: Node, indices: IndexArrays) -> Any:
    """The values of arithmetic that stays within whole numbers, and otherwise None.

    Arrays may round differently from single numbers, which would change a model's fingerprint.
    """
    kind, value, children = node
    if kind in ("number", "symbol"):
        values = value if kind == "number" else indices.get(value)
    elif kind in ("sum", "power") or (kind == "product" and "/" not in value):
        parts = []
        for child in children:
            parts.append(Node("number", _exact(child, indices)))
            if parts[-1].value is None:
                return None
        values = evaluate(Node(kind, value, tuple(parts)))
    else:
        return None
    if values is None or np.iscomplexobj(values):
        return None
    return values if np.all((np.abs(values) < 1e12) & (values == np.round(values))) else None


def _is_plain(trees: tuple[Node, ...]) -> bool:
    """Whether they can be evaluated as they stand."""
    return not any(node.kind in ("loop", "site") for tree in trees for node in walk(tree))


def _range(loop: Node, indices: IndexValues) -> range:
    return _ranges(loop, {name: np.array([value]) for name, value in indices.items()}, 1)[0]


def _ranges(loop: Node, indices: IndexArrays, count: int) -> list[range]:
    what = f"a bound of the range of {loop.value}"
    bounds = [_wholes(bound, indices, count, what) for bound in loop.children[1:]]
    if len(bounds) == 3 and 0 in bounds[2]:
        raise InputError(f"the range of {loop.value} has the step 0. Give another.")
    return list(map(range, *bounds))


def _wholes(node: Node, indices: IndexArrays, count: int, what: str) -> list[int]:
    if _is_plain((node,)):
        values = np.full(count, evaluate(node, **indices), complex)
    else:
        values = np.array([evaluate(each) for each in _instances(node, indices, count)], complex)
    for value in values[~(abs(values.real) <= 1e15)][:1].tolist():
        raise InputError(f"{what} is {shown(value)}, beyond the limit of 10^15. Correct it.")
    rounded = values.real.round()
    for value in values[~(abs(values - rounded) < 1e-9)][:1].tolist():
        fix = "Outside a sum over them, i and j are √−1." if value.imag else "Round a quotient down with //."
        raise InputError(f"{what} is {shown(value)}, not a whole number. {fix}")
    return rounded.astype(np.int64).tolist()
