"""The Model: all the physics of a problem, checked and in one system of units."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import chain
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qnoise.arrays import Reals
from qnoise.checks import at, flag, is_list, is_word, read_only, shown
from qnoise.errors import InputError
from qnoise.model import stored
from qnoise.model.reading.baths import read_baths
from qnoise.model.reading.channels import listed_operators, read_channels
from qnoise.model.reading.components import (
    bright_state,
    read_dipoles,
    read_drive,
    read_jumps,
    read_observables,
    read_pulses,
)
from qnoise.model.reading.inference import infer_system
from qnoise.model.reading.operators import SystemReader, read_hamiltonian
from qnoise.model.reading.parameters import with_parameters, with_stop
from qnoise.model.reading.sources import refuse_time_dependent
from qnoise.model.reading.states import read_state
from qnoise.model.reading.times import read_times
from qnoise.model.reading.units import Units
from qnoise.model.summary import summary
from qnoise.physics import limits
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.channel import Channel
from qnoise.physics.grid import cut_into_steps
from qnoise.physics.noise.modulation import jump_modulation
from qnoise.physics.operators import Operator, entries
from qnoise.physics.parts import Bath, Drive, Jump, Noise, OperatorLike, Pulse, Quantity
from qnoise.physics.paulis import PauliSum
from qnoise.physics.states import State


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """H_eff(t) = H + Σ amplitude(t)·D + Σ Z_k(t) R_k, with baths, jumps and pulses. ħ = 1.

    Operators may be NumPy or SciPy matrices, SparsePauliOp, Operator, Qobj or expressions such as
    "0.5*Z0 + X0 X1", "P0 + |0><1| + |1><0|" and "J*sum(Z[i] Z[i+1] for i in range(n - 1))".
    Matrices and amplitudes on qubits use Qiskit's order.

    Args:
        hamiltonian: The constant part H.
        noise: White, OU, OUIncrement, Telegraph, Static, Uniform, Spectrum or Recorded, or a list of them.
        initial: A basis state's index, amplitudes, one label per qubit with qubit 0 first, a density
            matrix, {"weights": …, "states": …} or {"repeat": labels}. With `dipoles`, the default is the
            state that a short, unpolarised pulse excites.
        times: The output times, increasing.
        observables: Hermitian operators by name. The default is the population of each level or qubit.
        baths, jumps, drives, pulses: Lists of Bath, Jump, Drive and Pulse.
        dipoles: For `absorption`, each level's transition dipole [x, y, z] from an implied ground state.
        start: When the initial state is prepared.
        levels, qubits: The size of the system. With neither, it has qubits if an operator or the initial
            state speaks of qubits, and levels otherwise.
        units: For example {"energy": "cm-1", "time": "fs"}.
        parameters: Numbers by name, which any expression may use, such as {"n": 12, "J": "50 cm-1"}.
        symmetrize: Use (H + H†)/2 where H is not Hermitian, instead of refusing it.

    A Model never changes. Its attributes are in radians per unit of time and in units of time. Operators on
    more than 64 levels are held sparse: `sparse` gives SciPy's matrix, and `numpy.asarray` the dense one.

    >>> import qnoise as qn
    >>> model = qn.Model([[0, 2], [2, 1]], qn.White("sites", rate=0.5), initial=0, times=[0, 1, 2])
    >>> model.levels, list(model.observables)
    (2, ['P0', 'P1'])
    """

    name: str
    levels: int | None
    qubits: int | None
    time_unit: str | None
    hamiltonian: Operator
    channels: tuple[Channel, ...]
    baths: tuple[Bath, ...]
    """Each has one operator, and kT as its temperature."""
    jumps: tuple[Jump, ...]
    """Each has one operator."""
    drives: tuple[Drive, ...]
    pulses: tuple[Pulse, ...]
    initial: State
    start: float
    times: Reals
    observables: Mapping[str, Operator]
    dipoles: Reals | None
    spectrum_unit: str | None
    """The unit of energy, which only a model with dipoles keeps."""
    _written: Units
    """The units and parameters that it was written with. They are no part of its stored form."""

    def __init__(
        self,
        hamiltonian: OperatorLike,
        noise: Noise | Sequence[Noise] = (),
        *,
        initial: Any = None,
        times: Any,
        observables: Mapping[str, OperatorLike] | None = None,
        baths: Bath | Sequence[Bath] = (),
        jumps: Jump | Sequence[Jump] = (),
        drives: Drive | Sequence[Drive] = (),
        pulses: Pulse | Sequence[Pulse] = (),
        dipoles: Any = None,
        start: Quantity = 0.0,
        levels: int | str | None = None,
        qubits: int | str | None = None,
        units: Mapping[str, str] | None = None,
        parameters: Mapping[str, Quantity] | None = None,
        symmetrize: bool = False,
        name: str = "model",
    ) -> None:
        noise, jumps = _listed("noise", noise, Noise), _listed("jumps", jumps, Jump)
        drives, pulses = _listed("drives", drives, Drive), _listed("pulses", pulses, Pulse)
        baths = _listed("baths", baths, Bath)
        with at("units"):
            scale = Units.of(units)
        scale = with_parameters(scale, parameters)
        with at("start"):
            start = scale.real(start, "time")
        with at("times"):
            times = read_times(scale, times, start)
        stop = float(times[-1])
        scale = with_stop(scale, stop)
        with at("hamiltonian"):
            refuse_time_dependent(hamiltonian)
        if levels is None and qubits is None:
            parts = [*noise, *baths, *jumps, *drives, *pulses]
            system = SystemReader(
                *infer_system(_operators(scale, hamiltonian, parts, observables), initial, scale), scale
            )
        else:
            system = _system(levels, qubits, scale)
        with at("symmetrize"):
            symmetrize = flag(symmetrize)
        with at("hamiltonian"):
            hamiltonian = read_hamiltonian(system, hamiltonian, symmetrize)
        with at("dipoles"):
            dipoles = None if dipoles is None else read_dipoles(system, dipoles, hamiltonian)
        with at("initial"):
            implied = initial is None and dipoles is not None
            initial = bright_state(system, dipoles) if implied else read_state(system, initial)
        baths = _each("bath", baths, lambda part: read_baths(system, part))
        channels = _each("noise", noise, lambda part: read_channels(system, part, start, stop))
        pulse_trains = _each("pulse", pulses, lambda part: read_pulses(system, part, np.append(start, times)))
        self._set(
            name=_name(name),
            levels=system.size if system.kind == "levels" else None,
            qubits=system.size if system.kind == "qubits" else None,
            time_unit=scale.time,
            hamiltonian=hamiltonian,
            channels=tuple(channel for group in channels for channel in group),
            baths=tuple(bath for group in baths for bath in group),
            jumps=tuple(chain(*_each("jump", jumps, lambda part: read_jumps(system, part, start, stop)))),
            drives=_each("drive", drives, lambda part: read_drive(system, part, start, stop)),
            pulses=tuple(sorted(chain(*pulse_trains), key=lambda pulse: pulse.time)),
            initial=initial,
            start=start,
            times=times,
            observables=read_observables(system, observables, len(times)),
            dipoles=dipoles,
            spectrum_unit=None if dipoles is None else scale.energy,
            _written=scale,
        )

    def _set(self, **values: Any) -> Model:
        vars(self).update(values, observables=MappingProxyType(values["observables"]))
        return self

    @property
    def dimension(self) -> int:
        return self.levels or 2 ** (self.qubits or 0)

    @cached_property
    def marks(self) -> Reals:
        """The times that steps must end on: the start, the output times and the pulses."""
        return read_only(np.unique([self.start, *self.times, *(pulse.time for pulse in self.pulses)]))

    def grid(self, step: float) -> Reals:
        """The marks, with each gap between them cut into equal steps no longer than `step`."""
        return cut_into_steps(self.marks, step)

    def sparse(self, operator: Operator) -> csr_array:
        """The matrix of one of this model's operators."""
        if isinstance(operator, PauliSum):
            return operator.matrix(self.qubits or 0)
        return entries(operator).tocoo().tocsr()

    def with_observables(self, observables: Mapping[str, OperatorLike]) -> Model:
        """The same physics, with other observables."""
        system = _system(self.levels, self.qubits, self._written)
        return replaced(self, observables=read_observables(system, observables, len(self.times)))

    def to_qutip(self) -> tuple[Any, Any, list[Any], dict[str, Any]]:
        """`H, state, c_ops, e_ops`, for QuTiP's `mesolve` on the model's own `times`.

        H holds the drives, in radians per unit of time. `c_ops` has √rate·R for each white noise and then
        for each jump, with any envelope. `e_ops` has the observables by name. `state` is that at
        `times[0]`: the initial state, evolved if `start` is earlier. Qubit 0 is the last factor of QuTiP's
        tensor product. Coloured noise, baths and instantaneous pulses are refused.

        >>> import qnoise as qn, qutip
        >>> model = qn.Model("X0", jumps=qn.Jump("lower0", rate=2), initial=["0"], times=[0, 1])
        >>> H, state, c_ops, e_ops = model.to_qutip()
        >>> print(f"{qutip.expect(e_ops['N0'], qutip.steadystate(H, c_ops)):.4f}")
        0.3333
        """
        from qnoise.model.qutip_form import to_qutip

        return to_qutip(self)

    def to_dict(self) -> dict[str, Any]:
        """Everything in the model as plain JSON data, with no reference to a file or a function."""
        return stored.to_dict(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Model:
        """The very model that `to_dict` described."""
        return object.__new__(cls)._set(**stored.from_dict(data))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of `to_dict`."""
        return hashlib.sha256(json.dumps(self.to_dict()).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Model) and self.fingerprint == other.fingerprint)

    def __hash__(self) -> int:
        # Not the fingerprint, so that a cache need not write a large model out to find it.
        return hash((self.name, self.levels, self.qubits, len(self.channels), *self.observables))

    def __reduce__(self) -> tuple:
        return Model.from_dict, (self.to_dict(),), {"_written": self._written}

    def __repr__(self) -> str:
        return summary(self, self._written)


def replaced(model: Model, **attributes: Any) -> Model:
    """The model with other attributes, which are taken as they are: checked, and in its own units."""
    kept = {field.name: getattr(model, field.name) for field in fields(model)}
    return object.__new__(Model)._set(**kept | attributes)


def time_of(model: Model, value: Any, place: str) -> Any:
    """Text such as "1 fs" or "0.1/J" as a number in the model's unit of time. All else stays as it is."""
    if not isinstance(value, str):
        return value
    with at(place):
        # Without the rounding error of the conversion, it gives the same grid as the bare number.
        return float(f"{model._written.real(value, 'time'):.15g}")


def dynamics_operators(model: Model) -> list[Operator]:
    """Every operator that acts on the state."""
    parts: tuple[Any, ...] = (*model.channels, *model.baths, *model.jumps, *model.drives, *model.pulses)
    return [model.hamiltonian, *(part.operator for part in parts)]


def envelopes(model: Model) -> list[Amplitude]:
    """Those of its noise and of its jumps that vary in time, each over its peak."""
    found = [*(channel.process.modulation for channel in model.channels), *map(jump_modulation, model.jumps)]
    return list(dict.fromkeys(filter(None, found)))


def time_functions(model: Model) -> list[Amplitude]:
    """All that makes its generator depend on time: the drives' amplitudes, and then the envelopes."""
    return [*(drive.amplitude for drive in model.drives), *envelopes(model)]


def _listed(place: str, parts: Any, kind: type) -> list[Any]:
    parts = [] if parts is None else list(parts) if is_list(parts) or isinstance(parts, Iterator) else [parts]
    for part in parts:
        if not isinstance(part, kind):
            example = "White(operator, rate=…)" if kind is Noise else f"{kind.__name__}(operator, …)"
            fix = (
                "Pass it as baths=[…]."
                if isinstance(part, Bath)
                else f"Give a list of parts such as {example}."
            )
            raise InputError(f"{place}: found {shown(part)}. {fix}")
    return parts


def _each(place: str, parts: Sequence[Any], read: Callable[[Any], Any]) -> tuple:
    results = []
    for index, part in enumerate(parts):
        with at(f"{place}.{index}"):
            results.append(read(part))
    return tuple(results)


def _operators(units: Units, hamiltonian: Any, parts: list[Any], observables: Any) -> Iterator[Any]:
    yield hamiltonian
    for part in parts:
        given = units.listed(part.operator, limits.OPERATORS, "operators")
        if not is_word(given, "sites"):
            yield from listed_operators(given) or [given]
    if isinstance(observables, Mapping):
        yield from observables.values()


def _system(levels: Any, qubits: Any, units: Units) -> SystemReader:
    if levels is not None and qubits is not None:
        raise InputError(f"found both levels = {shown(levels)} and qubits = {shown(qubits)}. Keep one.")
    kind, size, least = ("levels", levels, 2) if qubits is None else ("qubits", qubits, 1)
    with at(kind):
        return SystemReader(kind, units.whole(size, least), units)


def _name(name: object) -> str:
    if not isinstance(name, str) or not 0 < len(name.strip()) <= limits.NAME_CHARACTERS:
        raise InputError(f"name: found {shown(name)}. Give text of 1 to {limits.NAME_CHARACTERS} characters.")
    return "".join(character if character.isprintable() else " " for character in name)
