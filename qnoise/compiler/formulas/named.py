"""The product formulas by name."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

from qnoise.accuracy.circuit_search import CircuitSearch
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.rates import strength
from qnoise.accuracy.search import quickest
from qnoise.compiler.encodings.base import Encoding, Exponential
from qnoise.compiler.encodings.named import (
    exact_is_cheap,
)
from qnoise.compiler.encodings.register import Binary
from qnoise.compiler.formulas.baths import bath_terms, dressed
from qnoise.compiler.formulas.flips import with_flips
from qnoise.compiler.formulas.product import ProductFormula
from qnoise.compiler.formulas.splitting import Magnus, Suzuki
from qnoise.compiler.formulas.stiff import Zeno, dephasing_rates, time_ordered
from qnoise.compiler.formulas.terms import Evolution, Moment, NoiseTerm, Term, cost, elapsed
from qnoise.compiler.synthesis.unitary import MAX_QUBITS
from qnoise.errors import InputError
from qnoise.ir.formula import BathVariant
from qnoise.ir.gates import Block
from qnoise.ir.rotations import is_z_string
from qnoise.model import Jump, Model, Operator, PauliSum
from qnoise.model.capabilities import require
from qnoise.model.model import replaced
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.modulation import jump_modulation, peak_rate
from qnoise.physics.operators import commutator, is_zero

# Any angle that no symmetry singles out shows the structure of a block.
TYPICAL_ANGLE = 0.37
STIFF = ("propagator", "zeno")
# In decay times over the whole span. Slower dephasing is not what calls for many steps.
FAST_DEPHASING = 100


def make_formula(encoding: Encoding, name: str, repetitions: int = 1) -> ProductFormula:
    """The noise comes last, so each step takes one integral of it, as the classical solvers do."""
    model = encoding.model
    require(f"--formula {name}", model)
    if model.baths:
        return _with_baths(encoding, name, repetitions)
    processes = [channel.process for channel in model.channels]
    operators = {source: channel.operator for source, channel in enumerate(model.channels)}
    couplings = with_flips(encoding, operators, processes) if name == "flips" else encoding.noise(operators)
    noise: list[Term] = [NoiseTerm(coupling) for coupling in couplings]
    active = [jump for jump in model.jumps if jump.rate > 0]
    jumps = [_jump(encoding, jump) for jump in active]

    whole = name in {"exact", "flips"} or (name == "magnus" and exact_is_cheap(encoding))
    unitary: list[Term]
    if name == "propagator":
        ordered, rest = time_ordered(encoding)
        unitary = [ordered, *_unitary(rest, encoding.parts)]
    elif name == "zeno":
        unitary = [
            Zeno(encoding),
            *_unitary(replaced(model, hamiltonian=model.hamiltonian * 0), encoding.parts),
        ]
    else:
        unitary = _unitary(model, (lambda operator: [encoding.whole(operator)]) if whole else encoding.parts)
    if name != "lie":
        unitary.sort(key=lambda term: (-cost(term), term.sample.is_diagonal))
    if name in {"suzuki4", "magnus"} and len(unitary) > 1:
        unitary = [Suzuki(unitary)]
    if name == "magnus" and noise:
        noise = [Magnus(noise, _moments(encoding, processes))]

    if name == "lie" or not all(map(_is_exact, active)) or any(_is_split(c.block) for c in couplings):
        order = 1
    else:
        order = 4 if name in {"suzuki4", "magnus"} and not noise and not jumps else 2
    # Under zeno every stretch of H lies between two of noise, as its couplings assume.
    terms = (*noise, *jumps, *unitary[::-1]) if name == "zeno" else (*unitary, *jumps, *noise)
    whole = whole or (name in STIFF and exact_is_cheap(encoding))
    return ProductFormula(
        encoding,
        name,
        terms,
        tuple(processes),
        order,
        repetitions,
        keeps_offsets_whole=whole or not _splits_offsets(encoding),
        whole_hamiltonian=whole and name != "zeno" and (name == "propagator" or not model.drives),
    )


def _with_baths(encoding: Encoding, name: str, repetitions: int) -> ProductFormula:
    """They come innermost, so that each is measured once a step."""
    model = encoding.model
    rests = cache(lambda excess: make_formula(encoding.of(dressed(model, excess)), name, repetitions))

    @cache
    def made(variant: BathVariant) -> ProductFormula:
        rest = rests(variant.excess)
        processes = list(rest.processes)
        terms = (*rest.terms, *bath_terms(encoding, processes, variant))
        order = min(rest.order, 2 if variant.outcomes == "gaussian" else 1)
        return replace(
            rest, encoding=encoding, terms=terms, processes=tuple(processes), order=order, variant=made
        )

    return made(BathVariant())


def quickest_formula(usual: ProductFormula, goal: Goal) -> CircuitSearch[ProductFormula]:
    """The search of the usual formula, or of one for stiff models if that needs far fewer steps."""

    model, search = usual.model, CircuitSearch(usual, goal)
    is_fast = exact_is_cheap(usual.encoding) and (
        dephasing_rates(model).max() * (model.times[-1] - model.start) > FAST_DEPHASING
    )
    names = ["propagator"] * bool(model.drives) + ["zeno"] * bool(is_fast)

    def others() -> Iterator[CircuitSearch[ProductFormula]]:
        for name in names:
            with suppress(InputError):
                yield CircuitSearch(make_formula(usual.encoding, name), goal)

    return quickest(search, others()) if names else search


def arrangements(formula: ProductFormula) -> list[ProductFormula]:
    """Orders worth trying. The outermost and innermost terms are applied once a step, others twice."""
    light = [f for f in formula.terms if isinstance(f, NoiseTerm | Magnus) or f.sample.is_diagonal]
    heavy = sorted((f for f in formula.terms if f not in light), key=cost, reverse=True)
    if formula.name == "lie" or formula.model.baths or not heavy or not light:
        return [formula]
    orders: list[Sequence[Term]] = [[*light, *heavy]]
    if len(heavy) > 1:
        first, second, *rest = heavy
        orders = [[first, *rest, *light, second], [second, *rest, *light, first]]
    return [*map(formula.reordered, orders), formula]


def _unitary(model: Model, split: Callable[[Operator], Iterable[Exponential]]) -> list[Term]:
    generators = [(model.hamiltonian, elapsed), *((d.operator, d.amplitude.integral) for d in model.drives)]
    terms = [
        Evolution(part, TYPICAL_ANGLE / size, argument, is_constant=argument is elapsed)
        for operator, argument in generators
        if (size := strength(operator))
        for part in split(operator)
    ]
    return [term for term in terms if term.sample.gates]


def _jump(encoding: Encoding, jump: Jump) -> Term:
    modulation, rate = jump_modulation(jump), peak_rate(jump)
    exposure = modulation.squared.integral if modulation else elapsed
    gates = encoding.jump(jump.operator)
    return Evolution(gates, TYPICAL_ANGLE, lambda a, b: max(rate * exposure(a, b), 0), not modulation)


def _moments(encoding: Encoding, processes: list[Process]) -> list[Moment]:
    """Adds a source to `processes` for the moment of each white channel."""
    model = encoding.model
    operators: dict[bool, dict[int, Operator]] = {True: {}, False: {}}
    for source, channel in enumerate(model.channels):
        white = channel.process.is_steady_white
        operators[white][len(processes) if white else source] = commutator(
            model.hamiltonian, channel.operator
        )
        if white:
            processes.append(channel.process)
    return [Moment(coupling, white) for white in operators for coupling in encoding.noise(operators[white])]


def _splits_offsets(encoding: Encoding) -> bool:
    """Whether parts of an operator may change a conserved number although the whole does not."""
    model = encoding.model
    operators = [model.hamiltonian, *(drive.operator for drive in model.drives)]
    strings = (string for each in operators if isinstance(each, PauliSum) for string in each.terms)
    return isinstance(encoding, Binary) or any(
        len(string) > 2 and not is_z_string(string) for string in strings
    )


def _is_exact(jump: Jump) -> bool:
    """Whether one dilation gives the jump's whole channel: it must not be able to fire twice."""
    if isinstance(jump.operator, PauliSum) and len(jump.operator.support) >= MAX_QUBITS:
        return False
    operator: Any = jump.operator
    return is_zero(operator @ operator)


def _is_split(block: Block) -> bool:
    """Whether the block only approximates its exponential, which it does by using columns twice."""
    sampled = sum(gate.column is not None for gate in block.gates)
    return sampled > block.columns and not block.is_diagonal
