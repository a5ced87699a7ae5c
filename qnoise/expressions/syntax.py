"""The grammar shared by operators, drive amplitudes and scalars. Nothing is ever passed to `eval`.

sum     = product {("+" | "-") product}
product = factor {["*" | "/"] factor}
factor  = {"+" | "-"} atom [("**" | "^") factor]
atom    = number | name | "|i><j|" | function "(" sum ")" | "(" sum ")"
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from qnoise.checks import shown
from qnoise.errors import InputError
from qnoise.physics import limits

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sign": np.sign,
    "step": lambda x: np.heaviside(np.real(x), 1.0),
}

_TYPOGRAPHY = str.maketrans("−–×·⋅⟩⟨〉〈₀₁₂₃₄₅₆₇₈₉", "--***><><0123456789")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?(?:(?:im|[ijJ])(?![A-Za-z0-9]))?)
      | (?P<name>[A-Za-z]+_?[0-9]+|[A-Za-z]+|π)
      | (?P<ketbra>\|\s*[0-9]+\s*>\s*<\s*[0-9]+\s*\|)
      | (?P<sign>\*\*|[-+*/^()])
      | (?P<other>\S)""",
    re.VERBOSE,
)
_HINTS = {
    ",": "Write decimals with a point.",
    "|": "Write a transition as |0><1|.",
    "[": "Use round brackets, and write a matrix without quotes.",
    "@": "Multiply with * or a space.",
}


class Token(NamedTuple):
    kind: str
    text: str
    position: int


class Node(NamedTuple):
    """`kind` is number, symbol, call, power, sum or product.

    A sum's `value` holds the sign of each child. A product's holds what stands before each
    child: "*", "/", or " " for nothing.
    """

    kind: str
    value: Any
    children: tuple[Node, ...] = ()


def tokenize(text: str) -> list[Token]:
    fix = "Give the operator as a matrix, or build it in Python."
    limits.require_at_most(len(text), limits.EXPRESSION_CHARACTERS, "characters in an expression", fix)
    matches = _TOKEN.finditer(text.translate(_TYPOGRAPHY))
    return [Token(str(match.lastgroup), match.group(), match.start()) for match in matches]


def parse(text: str) -> Node:
    parser = _Parser(text)
    tree = parser.sum(0)
    if parser.next.kind != "end":
        parser.fail("Remove it, or add the matching bracket.")
    return tree


def is_open_sum(text: str) -> bool:
    """Whether the text is a sum with no brackets around it."""
    parser = _Parser(text)
    parser.product(0)
    return parser.next.text in ("+", "-")


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = iter([*tokenize(text), Token("end", "", len(text))])
        self.last = self.next = next(self.tokens)

    def take(self) -> Token:
        self.last, self.next = self.next, next(self.tokens, self.next)
        return self.last

    def fail(self, fix: str) -> NoReturn:
        kind, text, position = self.next
        if kind == "end":
            raise InputError(f"the expression {shown(self.text)} ends too soon. {fix}")
        nearby = self.text[max(0, position - 25) : position + 25]
        fix = _HINTS.get(text, "Use numbers, names, + - * / ** and brackets.") if kind == "other" else fix
        raise InputError(f"unexpected {shown(text)} at character {position + 1}, in {nearby!r}. {fix}")

    def sum(self, depth: int) -> Node:
        signs, terms = [1], [self.product(depth)]
        while self.next.text in ("+", "-"):
            signs.append(1 if self.take().text == "+" else -1)
            terms.append(self.product(depth))
        return Node("sum", signs, tuple(terms)) if len(terms) > 1 else terms[0]

    def product(self, depth: int) -> Node:
        links, factors = ["*"], [self.factor(depth)]
        while self.next.text not in ("+", "-", ")", ""):
            # "1 000" and "1.2.3" are slips, not products.
            if self.next.kind == "number" and (self.last.kind == "number" or self.touching()):
                self.fail("Put * between two factors, or remove the gap inside a number.")
            links.append(self.take().text if self.next.text in ("*", "/") else " ")
            factors.append(self.factor(depth))
        return Node("product", links, tuple(factors)) if len(factors) > 1 else factors[0]

    def touching(self) -> bool:
        return self.last.position + len(self.last.text) == self.next.position

    def factor(self, depth: int) -> Node:
        if depth > limits.NESTING:
            raise InputError(
                f"brackets and powers nest deeper than the limit of {limits.NESTING}. Flatten them."
            )
        sign = 1
        while self.next.text in ("+", "-"):
            sign *= 1 if self.take().text == "+" else -1
        node = self.atom(depth)
        if self.next.text in ("**", "^"):
            self.take()
            node = Node("power", None, (node, self.factor(depth + 1)))
        return node if sign == 1 else Node("sum", [-1], (node,))

    def atom(self, depth: int) -> Node:
        kind, text, _ = self.next
        if kind == "number":
            digits = self.take().text.lower().replace("d", "e")
            size = float(digits.rstrip("ijm"))
            return Node("number", complex(0, size) if digits[-1] in "ijm" else size)
        if kind == "name" and text.lower() in FUNCTIONS:
            self.take()
            if self.next.text != "(":
                self.fail(f"Put the argument in brackets: {text}(…).")
            return Node("call", text.lower(), (self.atom(depth),))
        if kind in ("name", "ketbra"):
            self.take()
            return Node("number", np.pi) if text.lower() in ("pi", "π") else Node("symbol", text)
        if text != "(":
            self.fail("Put a number, a name or a bracket there.")
        self.take()
        inside = self.sum(depth + 1)
        if self.next.text != ")":
            self.fail("Close the bracket.")
        self.take()
        return inside
