"""The encodings by name."""

from qnoise.accuracy.goal import Goal
from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.encodings.one_hot import OneHot
from qnoise.compiler.encodings.register import Binary, Compact, Qubits
from qnoise.compiler.synthesis.unitary import MAX_QUBITS
from qnoise.errors import InputError
from qnoise.model import Model
from qnoise.physics.operators import is_diagonal
from qnoise.reference.subspace import on_reachable_levels

SMALL_REGISTER = 3
SMALL_NETWORK = 32


def encoding_names(model: Model, name: str, goal: Goal) -> list[str]:
    """The encodings that `name` allows, the quickest to simulate first."""
    if model.levels is None:
        if name != "auto":
            raise InputError(f"encoding is {name!r}, but only a model of levels has a choice. Leave it out.")
        return ["qubits"]
    if name != "auto":
        return [name]
    reached = model.levels if goal.must_replay else on_reachable_levels(model).dimension
    if reached <= 2**MAX_QUBITS and max(reached - 1, 1).bit_length() < (model.levels - 1).bit_length():
        return ["compact", "one-hot"]
    on_sites = all(is_diagonal(bath.operator) for bath in model.baths) and not model.jumps
    if model.baths and goal.gaussian_outcomes and on_sites and 2 < model.levels <= SMALL_NETWORK:
        return ["one-hot", "binary"]  # In binary, every angle depends on the noise of every site.
    return ["binary", "one-hot"] if model.levels <= 2**MAX_QUBITS else ["one-hot"]


def make_encoding(model: Model, name: str, *, must_replay: bool = True) -> Encoding:
    if name == "qubits":
        return Qubits(model, model.qubits or 0)
    if name == "one-hot":
        return OneHot(model, must_replay=must_replay)
    return {"binary": Binary, "compact": Compact}[name](model)


def exact_is_cheap(encoding: Encoding) -> bool:
    if isinstance(encoding, OneHot):
        return len(encoding.sites) <= SMALL_NETWORK
    return isinstance(encoding, Binary) or encoding.width <= SMALL_REGISTER
