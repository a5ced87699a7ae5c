"""Models: what is simulated, and every way of writing it down."""

from qnoise.model.file import ModelLike, as_model, bare_units, load
from qnoise.model.model import Model
from qnoise.physics.channel import Channel
from qnoise.physics.operators import Operator
from qnoise.physics.parts import (
    OU,
    Bath,
    Drive,
    Jump,
    OUIncrement,
    Pulse,
    Recorded,
    Spectrum,
    Static,
    Telegraph,
    White,
)
from qnoise.physics.paulis import PauliString, PauliSum
from qnoise.physics.states import MixedState, ProductState, PureState

__all__ = [
    "OU",
    "Bath",
    "Channel",
    "Drive",
    "Jump",
    "MixedState",
    "Model",
    "ModelLike",
    "OUIncrement",
    "Operator",
    "PauliString",
    "PauliSum",
    "ProductState",
    "Pulse",
    "PureState",
    "Recorded",
    "Spectrum",
    "Static",
    "Telegraph",
    "White",
    "as_model",
    "bare_units",
    "load",
]
