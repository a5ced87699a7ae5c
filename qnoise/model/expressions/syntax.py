"""The grammar shared by operators, drive amplitudes and scalars. Nothing is ever passed to `eval`.

sum     = product {("+" | "-") product}
product = factor {["*" | "/" | "//" | "%"] factor}
factor  = {"+" | "-"} atom [("**" | "^") factor]
atom    = number | name | name "[" sum "]" | "|" sum "><" sum "|" | function "(" sum ")" | "(" sum ")"
        | ("sum" | fold) "(" sum clause {clause} ")" | fold "(" sum "," sum {"," sum} ")"
fold    = "min" | "max" | "prod"
clause  = "for" name "in range(" sum ["," sum ["," sum]] ")"
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from itertools import pairwise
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
EXTREMES: dict[str, Callable[[Any, Any], Any]] = {"min": np.minimum, "max": np.maximum}
FOLDS = (*EXTREMES, "prod")
"""These names are not reserved: only a comma or a range between their brackets makes them functions."""
DIVISIONS: dict[str, Callable[[Any, Any], Any]] = {"/": np.divide, "//": np.floor_divide, "%": np.mod}

_TYPOGRAPHY = str.maketrans("−–×·⋅⟩⟨〉〈₀₁₂₃₄₅₆₇₈₉", "--***><><0123456789")
_SITE_NAMES = "(?i:x|y|z|n|lower|raise|p)|I"
_INDEX = "(0|[1-9][0-9]{0,8})"
_INDEXED_NAME = re.compile(rf"({_SITE_NAMES})_?{_INDEX}")
_KETBRA = re.compile(rf"\|\s*{_INDEX}\s*>\s*<\s*{_INDEX}\s*\|")
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?(?:(?:im|[ijJ])(?![^\Wπ]))?)
      | (?P<name>(?:{_SITE_NAMES})_?[0-9]+|π|[^\W\d_π][^\Wπ]*)
      | (?P<ketbra>\|\s*[0-9]+\s*>\s*<\s*[0-9]+\s*\|)
      | (?P<sign>\*\*|//|[-+*/%^()])
      | (?P<other>\S)""",
    re.VERBOSE,
)
_ENDS = ("+", "-", ")", "]", ">", ",", "for", "")
_SUM = "Write a sum as sum(X[i] X[i+1] for i in range(n - 1))."
_TRANSITION = "Write a transition as |0><1| or |i><i+1|."
_HINTS = {
    ",": "Only min, max, prod and range take several arguments.",
    "|": _TRANSITION,
    "[": "Only operators such as X[i] take an index. Use round brackets, and write a matrix without quotes.",
    "@": "Multiply with * or a space.",
    "for": f"Only sum, prod, min and max take a range. {_SUM}",
    "if": "A sum takes no condition: choose its ranges instead.",
}


class Token(NamedTuple):
    kind: str
    text: str
    position: int


class Node(NamedTuple):
    """`kind` is number, symbol, site, call, power, sum, product, loop or fold.

    A sum's `value` holds the sign of each child. A product's holds what stands before each child: "*", a
    division, or " " for nothing. A site's is a pattern such as "X[{}]" for the indices in its children.
    A loop's is its index, and its children are the body and the arguments of its range.
    A fold's is its name and the number of loops under it, whose terms it joins in place of their sum.
    """

    kind: str
    value: Any
    children: tuple[Node, ...] = ()


def tokenize(text: str) -> list[Token]:
    fix = "Give the operator as a matrix, or build it in Python."
    limits.require_at_most(len(text), limits.EXPRESSION_CHARACTERS, "characters in an expression", fix)
    matches = _TOKEN.finditer(text.translate(_TYPOGRAPHY))
    return [Token(str(match.lastgroup), match.group(), match.start()) for match in matches]


def parse(text: str, parameters: Collection[str] = ()) -> Node:
    parser = _Parser(text, parameters)
    tree = parser.sum(0)
    if parser.next.kind != "end":
        parser.fail("Remove it, or add the matching bracket.")
    return tree


def is_open_sum(text: str) -> bool:
    """Whether the text is a sum with no brackets around it."""
    parser = _Parser(text)
    parser.product(0)
    return parser.next.text in ("+", "-")


def split_clauses(text: str) -> tuple[str, str]:
    """ "Z[k]" and "for k in range(n)", where the `for` stands outside all brackets."""
    depth = 0
    for _, word, position in tokenize(text) if "for" in text else ():
        depth += (word == "(") - (word == ")")
        if word == "for" and not depth:
            return text[:position].strip(), text[position:]
    return text, ""


def walk(tree: Node) -> Iterator[Node]:
    pending = [tree]
    while pending:
        yield (node := pending.pop())
        pending += node.children


def site_symbol(text: str) -> tuple[str, str, tuple[int, ...]] | None:
    """Whether a symbol acts on "qubits" or "levels", its name and its indices."""
    if match := _KETBRA.fullmatch(text):
        return "levels", "", (int(match[1]), int(match[2]))
    if match := _INDEXED_NAME.fullmatch(text):
        name, index = match[1].lower(), int(match[2])
        return ("levels", name, (index, index)) if name == "p" else ("qubits", name, (index,))
    return None


def is_built_in(name: str) -> bool:
    """Whether the name has a meaning, or begins as an operator such as X0 does."""
    words = ("i", "j", "I", "t", "w", "im", "sum", "for", "in", "if", "range")
    return name in words or name.lower() in (*FUNCTIONS, "pi", "π") or bool(_INDEXED_NAME.match(name))


class _Parser:
    def __init__(self, text: str, parameters: Collection[str] = ()) -> None:
        self.text, self.parameters, self.in_bra = text, parameters, False
        tokens = [*tokenize(text), Token("end", "", len(text))]
        self.indices = {index.text for word, index in pairwise(tokens) if word.text == "for"}
        self.folds = _folds(tokens)
        self.tokens = iter(tokens)
        self.last = self.next = next(self.tokens)

    def take(self) -> Token:
        self.last, self.next = self.next, next(self.tokens, self.next)
        return self.last

    def fail(self, fix: str) -> NoReturn:
        kind, text, position = self.next
        if kind == "end":
            raise InputError(f"the expression {shown(self.text)} ends too soon. {fix}")
        nearby = self.text[max(0, position - 25) : position + 25]
        fix = _HINTS.get(text, "Use numbers, names, + - * / ** and brackets." if kind == "other" else fix)
        if text == "," and re.fullmatch(r"\d,\d", self.text[position - 1 : position + 2]):
            fix = "Write decimals with a point."
        raise InputError(f"unexpected {shown(text)} at character {position + 1}, in {nearby!r}. {fix}")

    def expect(self, words: str, fix: str) -> None:
        for word in words.split():
            if self.next.text != word:
                self.fail(fix)
            self.take()

    def sum(self, depth: int) -> Node:
        signs, terms = [1], [self.product(depth)]
        while self.next.text in ("+", "-"):
            signs.append(1 if self.take().text == "+" else -1)
            terms.append(self.product(depth))
        return Node("sum", signs, tuple(terms)) if len(terms) > 1 else terms[0]

    def product(self, depth: int) -> Node:
        links, factors = ["*"], [self.factor(depth)]
        while self.next.text not in _ENDS and not (self.in_bra and self.next.text == "|"):
            # "1 000" and "1.2.3" are slips, not products.
            if self.next.kind == "number" and (self.last.kind == "number" or self.touching()):
                self.fail("Put * between two factors, or remove the gap inside a number.")
            links.append(self.take().text if self.next.text in ("*", *DIVISIONS) else " ")
            factors.append(self.factor(depth))
        return Node("product", links, tuple(factors)) if len(factors) > 1 else factors[0]

    def touching(self) -> bool:
        return self.last.position + len(self.last.text) == self.next.position

    def factor(self, depth: int) -> Node:
        _require_shallow(depth)
        sign = 1
        while self.next.text in ("+", "-"):
            sign *= 1 if self.take().text == "+" else -1
        node = self.atom(depth)
        if self.next.text in ("**", "^"):
            self.take()
            node = Node("power", None, (node, self.factor(depth + 1)))
        return node if sign == 1 else Node("sum", [-1], (node,))

    def atom(self, depth: int) -> Node:
        kind, text, position = self.next
        if kind == "number":
            return self.number()
        if text == "sum":
            self.expect("sum (", _SUM)
            return self.loops(self.sum(depth + 1), depth + 1)[0]
        if position in self.folds:
            return self.fold(depth + 1)
        if text == "|":
            return self.transition(depth + 1)
        if kind == "name" and text.lower() in FUNCTIONS:
            self.take()
            if self.next.text != "(":
                self.fail(f"Put the argument in brackets: {text}(…).")
            return Node("call", text.lower(), (self.atom(depth),))
        if kind in ("name", "ketbra") and text not in _HINTS:
            self.take()
            if self.next.text == "[" and re.fullmatch(_SITE_NAMES, text):
                self.take()
                index = self.sum(depth + 1)
                self.expect("]", "Close the index with ].")
                return Node("site", text + "[{}]", (index,))
            return Node("number", np.pi) if text.lower() in ("pi", "π") else Node("symbol", text)
        self.expect("(", "Put a number, a name or a bracket there.")
        inside = self.sum(depth + 1)
        self.expect(")", "Close the bracket.")
        return inside

    def number(self) -> Node:
        digits = self.next.text.rstrip("ijJm")
        size, suffix = float(digits.lower().replace("d", "e")), self.next.text[len(digits) :]
        # 2J and 2D+1 may also be products with a name.
        for name in re.findall("^[0-9.]+([dD][0-9]*)", digits) + [suffix] * (suffix != "j"):
            if name in self.parameters or name in self.indices:
                self.fail(
                    f"Write 2*{name} for a product, 2j for an imaginary number and 2e3 for an exponent."
                )
        self.take()
        return Node("number", complex(0, size) if suffix else size)

    def transition(self, depth: int) -> Node:
        self.take()
        ket = self.sum(depth)
        self.expect("> <", _TRANSITION)
        self.in_bra = True
        bra = self.sum(depth)
        self.in_bra = False
        self.expect("|", _TRANSITION)
        return Node("site", "|{}><{}|", (ket, bra))

    def fold(self, depth: int) -> Node:
        name = self.take().text.lower()
        self.take()
        terms = [self.sum(depth)]
        if self.next.text == "for":
            loops, count = self.loops(terms[0], depth)
            return Node("fold", (name, count), (loops,))
        while self.next.text == ",":
            self.take()
            terms.append(self.sum(depth))
        self.expect(")", "Close the bracket.")
        return folded(name, terms)

    def loops(self, node: Node, depth: int) -> tuple[Node, int]:
        """The sum of `node` over the clauses that follow, and how many those are."""
        clauses: list[tuple[str, list[Node]]] = []
        while not clauses or self.next.text == "for":
            self.expect("for", _SUM)
            if self.next.kind != "name":
                self.fail(_SUM)
            index = self.take().text
            self.expect("in range (", _SUM)
            bounds = [self.sum(depth + len(clauses))]
            while self.next.text == "," and len(bounds) < 3:
                self.take()
                bounds.append(self.sum(depth + len(clauses)))
            self.expect(")", _SUM)
            clauses.append((index, bounds))
        self.expect(")", "Close the bracket.")
        for index, bounds in reversed(clauses):
            node = Node("loop", index, (node, *bounds))
        _require_shallow(depth + _loop_depth(node) - 1)
        return node, len(clauses)


def folded(name: str, terms: list[Node]) -> Node:
    """The min, max or prod of the terms."""
    if name == "prod":
        return Node("product", ["*"] * len(terms), tuple(terms)) if terms else Node("number", 1.0)
    if not terms:
        raise InputError(f"{name}(…) has an empty range, and so no value. Give it at least one term.")
    return Node("call", name, tuple(terms))


def _folds(tokens: list[Token]) -> set[int]:
    """Where min, max and prod are functions. With a parameter `max`, max(a + b) remains a product."""
    found, opened = set(), []
    for before, token in pairwise([tokens[-1], *tokens]):
        if token.text == "(":
            opened.append(before)
        elif token.text == ")":
            del opened[-1:]
        elif token.text in (",", "for") and opened and opened[-1].text.lower() in FOLDS:
            found.add(opened[-1].position)
    return found


def _require_shallow(depth: int) -> None:
    if depth > limits.NESTING:
        raise InputError(
            f"brackets, powers and sums nest deeper than the limit of {limits.NESTING}. Flatten them."
        )


def _loop_depth(tree: Node) -> int:
    deepest, pending = 0, [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        deepest = max(deepest, depth)
        pending += [(child, depth + (node.kind == "loop")) for child in node.children]
    return deepest
