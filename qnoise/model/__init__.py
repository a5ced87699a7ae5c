"""Models: what is simulated, and every way of writing it down."""

from qnoise.model.channels import Channel
from qnoise.model.file import load
from qnoise.model.model import Model
from qnoise.model.operators import Operator
from qnoise.model.parts import (
    OU,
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
from qnoise.model.paulis import PauliString, PauliSum
from qnoise.model.states import MixedState, ProductState, PureState

__all__ = [
    "OU",
    "Channel",
    "Drive",
    "Jump",
    "MixedState",
    "Model",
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
    "load",
]
