"""The named encodings and formulas, as recipes."""

from collections.abc import Callable, Iterable, Sequence

from qnoise.compiler.encodings.base import Encoding, Exponential
from qnoise.compiler.encodings.one_hot import OneHot
from qnoise.compiler.encodings.register import Binary, Qubits
from qnoise.compiler.flips import with_flips
from qnoise.compiler.formulas import Magnus, Suzuki
from qnoise.compiler.fragments import Evolution, Fragment, Moment, Noise, cost, elapsed
from qnoise.compiler.gates import Block
from qnoise.compiler.recipe import Recipe
from qnoise.compiler.scales import commutator, strength
from qnoise.compiler.synthesis.unitary import MAX_QUBITS
from qnoise.errors import InputError
from qnoise.model import Jump, Model, Operator, PauliSum
from qnoise.noise.processes import Process, WhiteNoise

# Up to here an exact exp(−iHτ) is cheaper to simulate than a product of its terms.
SMALL_REGISTER = 3
SMALL_NETWORK = 32
# Any angle that no symmetry singles out shows the structure of a block.
TYPICAL_ANGLE = 0.37


def encoding_names(model: Model, name: str) -> list[str]:
    """The encodings that `name` allows, the quickest to simulate first."""
    if model.levels is None:
        if name != "auto":
            raise InputError(f"encoding is {name!r}, but only a model of levels has a choice. Leave it out.")
        return ["qubits"]
    if name != "auto":
        return [name]
    return ["binary", "one-hot"] if model.levels <= 2**MAX_QUBITS else ["one-hot"]


def make_encoding(model: Model, name: str) -> Encoding:
    if name == "qubits":
        return Qubits(model, model.qubits or 0)
    return Binary(model) if name == "binary" else OneHot(model)


def exact_is_cheap(encoding: Encoding) -> bool:
    if isinstance(encoding, OneHot):
        return len(encoding.sites) <= SMALL_NETWORK
    return isinstance(encoding, Binary) or encoding.width <= SMALL_REGISTER


def make_recipe(encoding: Encoding, formula: str, repetitions: int = 1) -> Recipe:
    """The noise comes last, so each step takes one integral of it, as the classical solvers do."""
    model = encoding.model
    processes = [channel.process for channel in model.channels]
    operators = {source: channel.operator for source, channel in enumerate(model.channels)}
    couplings = (
        with_flips(encoding, operators, processes) if formula == "flips" else encoding.noise(operators)
    )
    noise: list[Fragment] = [Noise(coupling) for coupling in couplings]
    active = [jump for jump in model.jumps if jump.rate > 0]
    jumps = [_jump(encoding, jump) for jump in active]

    whole = formula in {"exact", "flips"} or (formula == "magnus" and exact_is_cheap(encoding))
    unitary = _unitary(model, (lambda operator: [encoding.whole(operator)]) if whole else encoding.parts)
    if formula != "lie":
        unitary.sort(key=lambda fragment: (-cost(fragment), fragment.sample.is_diagonal))
    if formula in {"suzuki4", "magnus"} and len(unitary) > 1:
        unitary = [Suzuki(unitary)]
    if formula == "magnus" and noise:
        noise = [Magnus(noise, _moments(encoding, processes))]

    if formula == "lie" or not all(map(_is_exact, active)) or any(_is_split(c.block) for c in couplings):
        order = 1
    else:
        order = 4 if formula in {"suzuki4", "magnus"} and not noise and not jumps else 2
    return Recipe(encoding, formula, (*unitary, *jumps, *noise), tuple(processes), order, repetitions)


def arrangements(recipe: Recipe) -> list[Recipe]:
    """Orders worth trying. The outermost and innermost fragments are applied once a step, others twice."""
    light = [f for f in recipe.fragments if isinstance(f, Noise | Magnus) or f.sample.is_diagonal]
    heavy = sorted((f for f in recipe.fragments if f not in light), key=cost, reverse=True)
    if recipe.formula == "lie" or not heavy or not light:
        return [recipe]
    orders: list[Sequence[Fragment]] = [[*light, *heavy]]
    if len(heavy) > 1:
        first, second, *rest = heavy
        orders = [[first, *rest, *light, second], [second, *rest, *light, first]]
    return [*map(recipe.reordered, orders), recipe]


def _unitary(model: Model, split: Callable[[Operator], Iterable[Exponential]]) -> list[Fragment]:
    terms = [(model.hamiltonian, elapsed), *((d.operator, d.amplitude.integral) for d in model.drives)]
    fragments = [
        Evolution(part, TYPICAL_ANGLE / size, argument)
        for operator, argument in terms
        if (size := strength(operator))
        for part in split(operator)
    ]
    return [fragment for fragment in fragments if fragment.sample.gates]


def _jump(encoding: Encoding, jump: Jump) -> Fragment:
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
