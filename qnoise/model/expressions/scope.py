"""From text to a tree that can be evaluated: names checked, parameters put in and sums written out."""

import difflib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from types import MappingProxyType

from qnoise.checks import shown
from qnoise.errors import InputError
from qnoise.model.expressions.dimensions import BARE, Measure, Substitution, require_angular
from qnoise.model.expressions.evaluation import evaluate
from qnoise.model.expressions.sums import index_values, require_small, written_out
from qnoise.model.expressions.syntax import (
    FOLDS,
    FUNCTIONS,
    Node,
    is_built_in,
    parse,
    site_symbol,
    tokenize,
    walk,
)
from qnoise.physics import limits

_ANY_NUMBER = f"Use numbers, parameters, pi, {', '.join([*FUNCTIONS, *FOLDS])}."
_NO_UNIT = Measure()


@dataclass(frozen=True)
class Scope:
    """The parameters that expressions may use."""

    parameters: Mapping[str, Measure] = field(default_factory=dict)

    def read(
        self,
        text: str,
        place: Measure = _NO_UNIT,
        fix: str = _ANY_NUMBER,
        variables: Mapping[str, Measure] = MappingProxyType({}),
    ) -> Node:
        """The expression as a multiple of the unit of its `place`, with no name but sites and `variables`."""
        tree = parse(text, self.parameters)
        if self._uses_parameters(tree, variables, fix):
            tree = self._substituted(tree, place, variables)
        if "for" in text or "[" in text or "|" in text:
            return written_out(tree, limits.FUNCTION_SYMBOLS if variables else limits.SUM_SYMBOLS)
        return tree

    def measure(self, text: str) -> Measure:
        """The value of an expression, with the unit that its parameters give it."""
        tree = parse(text, self.parameters)
        self._uses_parameters(tree, (), _ANY_NUMBER)
        tree, powers, _ = Substitution(self.parameters, {}).term(tree, _NO_UNIT)
        if not powers.net:
            require_angular(powers)
        return Measure(
            complex(evaluate(written_out(tree, limits.SUM_SYMBOLS))), powers if powers.net else BARE
        )

    def is_named_in(self, text: str) -> bool:
        return any(token.text in self.parameters for token in tokenize(text))

    def instances(self, item: str, clauses: str) -> Iterator[str]:
        """The text of `item` for each value of the indices in `clauses`, such as "for k in range(n)"."""
        self._uses_parameters(parse(f"sum({item} {clauses})", self.parameters), (), _ANY_NUMBER)
        tokens = tokenize(item)
        like_item = "+".join("0" * len(tokens))
        loops = self._substituted(parse(f"sum({like_item} {clauses})", self.parameters), _NO_UNIT, {})
        require_small(loops, limits.SUM_SYMBOLS)
        depth, inner = 0, loops
        while inner.kind == "loop":
            depth, inner = depth + 1, inner.children[0]
        for indices in index_values(loops, depth, {}):
            text = item
            for _, name, position in reversed(tokens):
                before, after = text[:position], text[position + len(name) :]
                if name in indices and not after.lstrip().startswith("["):
                    text = f"{before}({indices[name]:.0f}){after}"
            yield text

    def _substituted(self, tree: Node, place: Measure, variables: Mapping[str, Measure]) -> Node:
        try:
            return Substitution(self.parameters, variables).in_place(tree, place)
        except InputError:
            with suppress(InputError):  # in A*t/4, the 4 is a bare time, and so t counts as bare too
                return Substitution(self.parameters, {}).in_place(tree, place)
            raise

    def _uses_parameters(self, tree: Node, variables: Collection[str], fix: str) -> bool:
        """Also refuses what is not known, even in a sum of no terms."""
        for index in (node.value for node in walk(tree) if node.kind == "loop"):
            if index in self.parameters or (is_built_in(index) and index not in ("i", "j")):
                raise InputError(f"the index {index!r} has a meaning already. Choose another, such as k.")
        names = [name for name in free_names(tree) if name not in variables]
        for name in names:
            if name in self.parameters:
                continue
            if name == "t":
                fix = "Time belongs in a [[drive]] or an envelope."
            elif name.lower() in FOLDS:
                fix = f"Write {name}(a, b) or {name}(… for k in range(n))."
            elif variables:
                fix = f"The variable is {', '.join(variables)}. {fix}"
            lowered = {known.lower(): known for known in self.parameters}
            for close in difflib.get_close_matches(name[:50].lower(), lowered, n=1):
                fix = f"Did you mean the parameter {lowered[close]!r}?"
            raise InputError(f"unknown name {shown(name)}. {fix}")
        return bool(names)


def free_names(tree: Node) -> list[str]:
    """Those that neither the language nor a sum defines."""
    names: dict[str, None] = {}
    pending: list[tuple[Node, tuple[str, ...]]] = [(tree, ())]
    while pending:
        (kind, value, children), indices = pending.pop()
        if kind == "symbol" and value not in indices:
            names[value] = None
        elif kind == "loop":
            if value in indices:
                raise InputError(f"a sum over {value} lies within another. Give each an index of its own.")
            pending.append((children[0], (*indices, value)))
        pending += [(child, indices) for child in reversed(children[kind == "loop" :])]
    return [name for name in names if name not in ("i", "j", "I") and not site_symbol(name)]
