"""From the baths that a user lists to one bath for each operator."""

from qnoise.checks import at, is_word, shown
from qnoise.errors import InputError
from qnoise.model.reading.channels import read_operators
from qnoise.model.reading.operators import SystemReader
from qnoise.model.reading.units import Units
from qnoise.physics.operators import Operator
from qnoise.physics.parts import Bath

_NOT_HERMITIAN = "A bath couples through a Hermitian operator: add the conjugate, or use a [[jump]]."


def read_baths(system: SystemReader, bath: Bath) -> list[Bath]:
    """A bath without reorganisation energy does nothing, and is left out."""
    operators = read_operators(system, bath.operator, lambda item: system.hermitian(item, _NOT_HERMITIAN))
    baths = [on_operator(system.units, bath, operator) for operator in operators]
    return [each for each in baths if each.reorganization]


def on_operator(units: Units, bath: Bath, operator: Operator) -> Bath:
    """The bath with its numbers checked and in the model's units."""
    if not is_word(bath.kind, "drude"):
        raise InputError(f"kind: unknown kind {shown(bath.kind)}. Use drude; several on one operator add.")
    with at("reorganization"):
        reorganization = units.positive(bath.reorganization, "energy", or_zero=True)
    with at("tau"):
        tau = units.positive(bath.tau, "time")
    with at("temperature"):
        return Bath(operator, reorganization, tau, units.temperature(bath.temperature))
