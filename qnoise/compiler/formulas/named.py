"""The product formulas by name."""

from collections.abc import Callable, Iterable, Sequence

from qnoise.accuracy.scales import commutator, strength
from qnoise.compiler.encodings.base import Encoding, Exponential
from qnoise.compiler.encodings.named import (
    exact_is_cheap,
)
from qnoise.compiler.formulas.flips import with_flips
from qnoise.compiler.formulas.product import ProductFormula
from qnoise.compiler.formulas.splitting import Magnus, Suzuki
from qnoise.compiler.formulas.terms import Evolution, Moment, Noise, Term, cost, elapsed
from qnoise.compiler.synthesis.unitary import MAX_QUBITS
from qnoise.ir.gates import Block
from qnoise.model import Jump, Model, Operator, PauliSum
from qnoise.noise.processes import Process, WhiteNoise

# Up to here an exact exp(−iHτ) is cheaper to simulate than a product of its terms.
# Any angle that no symmetry singles out shows the structure of a block.
TYPICAL_ANGLE = 0.37


def make_formula(encoding: Encoding, name: str, repetitions: int = 1) -> ProductFormula:
    """The noise comes last, so each step takes one integral of it, as the classical solvers do."""
    model = encoding.model
    processes = [channel.process for channel in model.channels]
    operators = {source: channel.operator for source, channel in enumerate(model.channels)}
    couplings = with_flips(encoding, operators, processes) if name == "flips" else encoding.noise(operators)
    noise: list[Term] = [Noise(coupling) for coupling in couplings]
    active = [jump for jump in model.jumps if jump.rate > 0]
    jumps = [_jump(encoding, jump) for jump in active]

    whole = name in {"exact", "flips"} or (name == "magnus" and exact_is_cheap(encoding))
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
    return ProductFormula(encoding, name, (*unitary, *jumps, *noise), tuple(processes), order, repetitions)


def arrangements(formula: ProductFormula) -> list[ProductFormula]:
    """Orders worth trying. The outermost and innermost terms are applied once a step, others twice."""
    light = [f for f in formula.terms if isinstance(f, Noise | Magnus) or f.sample.is_diagonal]
    heavy = sorted((f for f in formula.terms if f not in light), key=cost, reverse=True)
    if formula.name == "lie" or not heavy or not light:
        return [formula]
    orders: list[Sequence[Term]] = [[*light, *heavy]]
    if len(heavy) > 1:
        first, second, *rest = heavy
        orders = [[first, *rest, *light, second], [second, *rest, *light, first]]
    return [*map(formula.reordered, orders), formula]


def _unitary(model: Model, split: Callable[[Operator], Iterable[Exponential]]) -> list[Term]:
    generators = [(model.hamiltonian, elapsed), *((d.operator, d.amplitude.integral) for d in model.drives)]
    terms = [
        Evolution(part, TYPICAL_ANGLE / size, argument)
        for operator, argument in generators
        if (size := strength(operator))
        for part in split(operator)
    ]
    return [term for term in terms if term.sample.gates]


def _jump(encoding: Encoding, jump: Jump) -> Term:
    return Evolution(encoding.jump(jump.operator), TYPICAL_ANGLE, lambda a, b: jump.rate * elapsed(a, b))


def _moments(encoding: Encoding, processes: list[Process]) -> list[Moment]:
    """Adds a source to `processes` for the moment of each white channel."""
    model = encoding.model
    operators: dict[bool, dict[int, Operator]] = {True: {}, False: {}}
    for source, channel in enumerate(model.channels):
        white = isinstance(channel.process, WhiteNoise)
        operators[white][len(processes) if white else source] = commutator(
            model.hamiltonian, channel.operator
        )
        if white:
            processes.append(channel.process)
    return [Moment(coupling, white) for white in operators for coupling in encoding.noise(operators[white])]


def _is_exact(jump: Jump) -> bool:
    """Whether one dilation gives the jump's whole channel: it must not be able to fire twice."""
    if isinstance(jump.operator, PauliSum) and len(jump.operator.support) >= MAX_QUBITS:
        return False
    square = jump.operator @ jump.operator
    return not square.terms if isinstance(square, PauliSum) else not square.any()


def _is_split(block: Block) -> bool:
    """Whether the block only approximates its exponential, which it does by using columns twice."""
    sampled = sum(gate.column is not None for gate in block.gates)
    return sampled > block.columns and not block.is_diagonal
