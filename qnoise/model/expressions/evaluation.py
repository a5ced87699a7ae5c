"""What a parsed expression means: a number, a function of time, or an operator."""

from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from qnoise.checks import shown
from qnoise.errors import InputError
from qnoise.model.expressions.syntax import DIVISIONS, EXTREMES, FUNCTIONS, Node, site_symbol, walk
from qnoise.physics import limits
from qnoise.physics.paulis import multiply_strings

Coefficients = dict[Any, complex]
"""Coefficients by Pauli string, or by (row, column) for levels. () is the identity in both."""

_ON_A_QUBIT: dict[str, dict[str, complex]] = {
    "x": {"X": 1},
    "y": {"Y": 1},
    "z": {"Z": 1},
    "n": {"": 0.5, "Z": -0.5},
    "lower": {"X": 0.5, "Y": 0.5j},
    "raise": {"X": 0.5, "Y": -0.5j},
    "i": {"": 1},
}
VOCABULARY = {
    "qubits": "X0, Y0, Z0, N0, lower0 and raise0, with the qubit's number",
    "levels": "P0 and |0><1|, with the levels' numbers",
}
_HIGHEST_POWER = 64


def evaluate(node: Node, /, **variables: Any) -> Any:
    """The value of an expression without operators. Variables may be arrays.

    Overflow and division by zero give inf or nan, for the caller to refuse.
    """
    if node.kind == "symbol":
        if node.value in variables:
            return variables[node.value]
        if node.value in ("i", "j"):
            return np.complex128(1j)
        raise InputError(f"{shown(node.value)} is an operator, where a number belongs.")
    if node.kind == "number":
        return np.asarray(node.value)[()]
    with np.errstate(all="ignore"):
        if node.kind == "call" and node.value in EXTREMES:
            values = (_ordered(node.value, evaluate(child, **variables)) for child in node.children)
            return reduce(EXTREMES[node.value], values)
        if node.kind == "call":
            return FUNCTIONS[node.value](evaluate(node.children[0], **variables))
        if node.kind == "power":
            return evaluate(node.children[0], **variables) ** evaluate(node.children[1], **variables)
        total: Any = 0.0 if node.kind == "sum" else 1.0
        for index, (link, child) in enumerate(zip(node.value, node.children, strict=True)):
            value = evaluate(child, **variables)
            if node.kind == "sum":
                total = total + link * value
            else:
                _refuse_unclear_divisor(node, index)
                if link in ("//", "%") and (np.iscomplexobj(total) or np.iscomplexobj(value)):
                    raise InputError(f"{link} takes real numbers. Outside a sum over them, i and j are √−1.")
                total = DIVISIONS[link](total, value) if link in DIVISIONS else total * value
        return total


def _ordered(function: str, value: Any) -> Any:
    if np.any(np.imag(value)):
        raise InputError(f"{function} takes real numbers. Outside a range over them, i and j are √−1.")
    return np.real(value)


def _refuse_unclear_divisor(product: Node, index: int) -> None:
    if product.value[index] == " " and product.value[index - 1] in DIVISIONS:
        raise InputError("a/b c can mean (a/b)*c or a/(b*c). Add the brackets.")


def sites_named(tree: Node) -> dict[str, int]:
    """How many "qubits" or "levels" an expression needs at least."""
    needed: dict[str, int] = {}
    for node in walk(tree):
        if node.kind == "symbol" and (symbol := site_symbol(node.value)):
            kind, _, indices = symbol
            needed[kind] = max(needed.get(kind, 0), max(indices) + 1)
    return needed


def expand(tree: Node, kind: str, size: int) -> Coefficients:
    """The terms of an operator expression on `size` "qubits" or "levels"."""
    return _Expansion(kind, size, limits.EXPANSION_WORK + 8 * sum(1 for _ in walk(tree))).terms(tree)


def _multiply_ketbras(left: tuple, right: tuple) -> tuple[complex, tuple]:
    if not left or not right:
        return 1, left + right
    return left[1] == right[0], (left[0], right[1])


def _scalar(terms: Coefficients) -> Any:
    """The number that the terms stand for, or None if they hold an operator."""
    if terms.keys() - {()}:
        return None
    value = complex(terms.get((), 0))
    return value if value.imag else value.real


class _Expansion:
    def __init__(self, kind: str, size: int, work: int) -> None:
        self.kind, self.size, self.work_left = kind, size, work
        self.multiply_keys: Callable = multiply_strings if kind == "qubits" else _multiply_ketbras

    def terms(self, node: Node) -> Coefficients:
        if node.kind == "number":
            return {(): node.value}
        if node.kind == "symbol":
            return self.symbol(node.value)
        if node.kind == "sum":
            total: Coefficients = defaultdict(complex)
            for sign, child in zip(node.value, node.children, strict=True):
                for key, value in self.terms(child).items():
                    total[key] += sign * value
            return total
        if node.kind == "product":
            return self.product(node)
        arguments = list(map(self.terms, node.children))
        numbers = [_scalar(argument) for argument in arguments]
        if None not in numbers:
            children = tuple(Node("number", number) for number in numbers)
            return {(): complex(evaluate(node._replace(children=children)))}
        if node.kind == "call":
            raise InputError(
                f"{node.value}(…) takes a number, not an operator. Give such an operator as a matrix."
            )
        if numbers[1] not in range(_HIGHEST_POWER + 1):
            raise InputError(f"the power of an operator must be a whole number from 0 to {_HIGHEST_POWER}.")
        power: Coefficients = {(): 1}
        for _ in range(int(numbers[1])):
            power = self.multiply(power, arguments[0])
        return power

    def product(self, node: Node) -> Coefficients:
        product = self.terms(node.children[0])
        for index, child in enumerate(node.children[1:], 1):
            factor = self.terms(child)
            number = _scalar(factor)
            if factor and number is not None:  # "1/2 X0" is clear: nothing can be divided by X0
                _refuse_unclear_divisor(node, index)
            if node.value[index] in ("//", "%"):
                numbers = Node("number", _scalar(product)), Node("number", number)
                if any(each.value is None for each in numbers):
                    raise InputError(
                        f"{node.value[index]} takes numbers, not operators. Bracket the numbers."
                    )
                product = {(): complex(evaluate(Node("product", ["*", node.value[index]], numbers)))}
                continue
            if node.value[index] == "/":
                if not number:
                    raise InputError("division by zero or by an operator. Divide by a non-zero number.")
                factor = {(): 1 / number}
            product = self.multiply(product, factor)
        return product

    def multiply(self, left: Coefficients, right: Coefficients) -> Coefficients:
        length = max(map(len, left), default=0) + max(map(len, right), default=0)
        self.work_left -= len(left) * len(right) * (1 + length // 8)
        if self.work_left < 0:
            raise InputError(
                f"opening the brackets takes more than the limit of {limits.EXPANSION_WORK:,} products. "
                "Use fewer or shorter factors."
            )
        total: Coefficients = defaultdict(complex)
        for first, a in left.items():
            for second, b in right.items():
                phase, key = self.multiply_keys(first, second)
                if phase:
                    total[key] += phase * a * b
        return total

    def symbol(self, text: str) -> Coefficients:
        if text in ("I", "i", "j"):
            return {(): 1 if text == "I" else 1j}
        symbol = site_symbol(text)
        assert symbol, "a Scope refuses unknown names"
        kind, name, indices = symbol
        if kind != self.kind:
            raise InputError(
                f"{text} acts on {kind}, but the model has {self.kind}. Use {VOCABULARY[self.kind]}."
            )
        if max(indices) >= self.size:
            raise InputError(
                f"{text} is out of range for {kind} = {self.size}. Number them from 0 to {self.size - 1}."
            )
        if kind == "levels":
            return {indices: 1}
        return {
            ((indices[0], letter),) if letter else (): value for letter, value in _ON_A_QUBIT[name].items()
        }
