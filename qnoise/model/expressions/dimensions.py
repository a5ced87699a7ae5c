"""Putting parameters into an expression, and following their units through its arithmetic.

A parameter with a unit is held in radians and the model's unit of time. A bare number is in the unit of the
place where it stands, so the units of an expression decide whether its value is converted.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qnoise.errors import InputError
from qnoise.model.expressions.evaluation import evaluate
from qnoise.model.expressions.syntax import EXTREMES, Node, walk


class Powers(NamedTuple):
    """Of the units in a quantity. `hertz` is the part of `energy` that was written as cycles per time."""

    energy: float = 0
    time: float = 0
    hertz: float = 0

    @property
    def net(self) -> float:
        """The power of 1/time, since ħ = 1."""
        return round(self.energy - self.time, 9)

    def times(self, other: Powers, exponent: float = 1) -> Powers:
        return Powers(*(ours + exponent * theirs for ours, theirs in zip(self, other, strict=True)))

    def __str__(self) -> str:
        return {0.0: "no unit", 1.0: "an energy or a rate", -1.0: "a time"}.get(
            self.net, f"time^{-self.net:g}"
        )


BARE, TIME, ENERGY, HERTZ = Powers(), Powers(time=1), Powers(energy=1), Powers(energy=1, hertz=1)


class Measure(NamedTuple):
    """A number with its unit. For a place or a variable, it is what a bare 1 stands for."""

    value: complex = 1.0
    powers: Powers = BARE


class DimensionedNode(NamedTuple):
    node: Node
    powers: Powers = BARE
    bare: bool = True
    """Then its powers are those of the variable, and count only when it meets a unit."""


_HOMOGENEOUS = {"sqrt": 0.5, "abs": 1, "sign": 0, "step": 0}
_ALL_OR_NONE = "Give the other quantities in it their units too, as [parameters]."


class Substitution:
    def __init__(self, parameters: Mapping[str, Measure], variables: Mapping[str, Measure]) -> None:
        self.parameters, self.variables = parameters, variables

    def in_place(self, tree: Node, place: Measure) -> Node:
        """The tree without parameters, as a multiple of the place's unit. A place in HERTZ takes Hz."""
        node, powers, bare = self.term(tree, place)
        if bare:
            return node
        if not place.powers.hertz:
            require_angular(powers)
        if powers.net == place.powers.net:
            return _scaled(node, place.value, "/") if powers.net else node
        if powers.net or powers.energy:
            raise InputError(f"its units come to {powers}, where {place.powers} belongs. {_ALL_OR_NONE}")
        return node

    def term(self, node: Node, place: Measure) -> DimensionedNode:
        kind, value, children = node
        if kind == "symbol" and value in self.parameters:
            number, powers = self.parameters[value]
            return DimensionedNode(
                Node("number", number if number.imag else number.real), powers, powers == BARE
            )
        if kind == "symbol" and value in self.variables:
            return DimensionedNode(node, self.variables[value].powers)
        if kind == "fold" and value[0] in EXTREMES:
            inner = self.term(children[0], place)
            return inner._replace(node=Node(kind, value, (inner.node,)))
        is_like_sum = kind == "sum" or (kind == "call" and value in EXTREMES)
        if kind in ("site", "fold") or (kind == "call" and value not in _HOMOGENEOUS and not is_like_sum):
            place = Measure()
        terms = []
        for child in children:
            terms.append(self.term(child, place))
        node = Node(kind, value, tuple(term.node for term in terms))
        if is_like_sum:
            return self._sum(node, terms, place)
        if kind == "product":
            return self._product(node, terms)
        if kind == "call" and value in _HOMOGENEOUS:
            return _raised(node, terms[0], _HOMOGENEOUS[value])
        for term in terms[kind in ("loop", "power") :]:
            if not term.bare:
                require_angular(term.powers)
                if term.powers.net:
                    named = {"call": f"the argument of {value}", "fold": "a factor of prod over a range"}
                    what = named.get(kind, "an exponent or an index")
                    raise InputError(f"{what} is {term.powers}, but must have no unit. {_ALL_OR_NONE}")
        if kind == "power" and terms[0].powers != BARE:
            if not any(each.kind in ("symbol", "site", "loop") for each in walk(terms[1].node)):
                return _raised(node, terms[0], float(evaluate(terms[1].node).real))
            if not terms[0].bare:
                raise InputError("a quantity with a unit needs a fixed exponent. Divide it by its scale.")
        return terms[0]._replace(node=node) if kind == "loop" else DimensionedNode(node)

    def _measured(self, term: DimensionedNode) -> Node:
        """Its value with the variable in radians and the model's unit of time."""
        if not (term.bare and term.powers.energy):
            return term.node
        (variable,) = self.variables.values()
        return _scaled(term.node, variable.value**term.powers.energy)

    def _product(self, node: Node, terms: Sequence[DimensionedNode]) -> DimensionedNode:
        bare = all(term.bare for term in terms)
        powers = BARE
        for link, term in zip(node.value, terms, strict=True):
            if link != "%":
                powers = powers.times(term.powers, -1 if link in ("/", "//") else 1)
            elif not bare and powers.net != term.powers.net and (powers, term.powers) != (TIME, BARE):
                raise InputError(f"% divides {powers} by {term.powers}. {_ALL_OR_NONE}")
        if not bare:
            node = node._replace(children=tuple(map(self._measured, terms)))
        return DimensionedNode(node, powers, bare or powers == BARE)

    def _sum(self, node: Node, terms: Sequence[DimensionedNode], place: Measure) -> DimensionedNode:
        measured = [term.powers for term in terms if not term.bare]
        powers = max(measured or [term.powers for term in terms], key=lambda each: sum(map(abs, each)))
        if not measured:
            return DimensionedNode(node, powers)
        children = []
        for term in terms:
            if term.powers.net == powers.net:
                children.append(self._measured(term))
            elif term.bare and (powers.net in (0, -1) or term.node == Node("number", 0)):
                children.append(term.node)
            elif term.bare and powers.net == place.powers.net:
                children.append(_scaled(term.node, place.value))
            else:
                other = "a bare number" if term.bare else term.powers
                verb = "adds" if node.kind == "sum" else "compares"
                raise InputError(f"it {verb} {other} to {powers}. {_ALL_OR_NONE}")
        hertz = max((each.hertz for each in measured), key=abs)
        return DimensionedNode(node._replace(children=tuple(children)), powers._replace(hertz=hertz), False)


def require_angular(powers: Powers) -> None:
    if powers.hertz:
        raise InputError(
            "a frequency in Hz to THz is ambiguous by 2π except as an energy. Write it as an angular "
            'frequency, such as "2*pi*5 rad/ns", or as a rate, such as "5 1/ns".'
        )


def _raised(node: Node, base: DimensionedNode, exponent: float) -> DimensionedNode:
    return DimensionedNode(node, BARE.times(base.powers, exponent), base.bare or not exponent)


def _scaled(node: Node, factor: complex, link: str = "*") -> Node:
    return node if factor == 1 else Node("product", ["*", link], (node, Node("number", factor)))
