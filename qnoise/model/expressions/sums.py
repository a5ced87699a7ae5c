"""Sums over ranges, written out term by term."""

from collections.abc import Iterator
from itertools import chain

from qnoise.checks import shown
from qnoise.errors import InputError
from qnoise.model.expressions.evaluation import evaluate
from qnoise.model.expressions.syntax import Node, walk

IndexValues = dict[str, float]


def written_out(tree: Node, most: int) -> Node:
    """The tree without loops and indices, unless that takes more than the `most` symbols."""
    require_small(tree, most)
    return _instance(tree, {})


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


def _instance(node: Node, indices: IndexValues) -> Node:
    kind, value, children = node
    if not children:
        return Node("number", indices[value]) if kind == "symbol" and value in indices else node
    if kind == "site":
        numbers = [_whole(child, indices, f"the index of {value.format('…', '…')}") for child in children]
        if not 0 <= min(numbers) <= max(numbers) < 10**9:
            raise InputError(
                f"{value.format(*numbers)} is out of range. Number sites from 0, and close a ring with %, "
                "as in X[(i + 1) % n]."
            )
        return Node("symbol", value.format(*numbers).replace("[", "").replace("]", ""))
    parts = []
    if kind == "loop":
        for index in _range(node, indices):
            parts.append(_instance(children[0], indices | {value: float(index)}))
        return Node("sum", [1] * len(parts), tuple(parts))
    for child in children:
        parts.append(_instance(child, indices))
    return Node(kind, value, tuple(parts))


def _range(loop: Node, indices: IndexValues) -> range:
    bounds = [_whole(bound, indices, f"a bound of the range of {loop.value}") for bound in loop.children[1:]]
    if bounds[2:] == [0]:
        raise InputError(f"the range of {loop.value} has the step 0. Give another.")
    return range(*bounds)


def _whole(node: Node, indices: IndexValues, what: str) -> int:
    node = _instance(node, indices)
    value = complex(node.value if node.kind == "number" else evaluate(node))
    if not abs(value.real) <= 1e15:
        raise InputError(f"{what} is {shown(value)}, beyond the limit of 10^15. Correct it.")
    if not abs(value - round(value.real)) < 1e-9:
        fix = "Outside a sum over them, i and j are √−1." if value.imag else "Round a quotient down with //."
        raise InputError(f"{what} is {shown(value)}, not a whole number. {fix}")
    return round(value.real)
