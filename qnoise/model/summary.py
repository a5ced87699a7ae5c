"""How a model prints."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby, islice
from typing import TYPE_CHECKING

import numpy as np

from qnoise.model.reading.units import Units
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.baths.kinds import environment
from qnoise.physics.operators import Operator, entries
from qnoise.physics.parts import Bath
from qnoise.physics.paulis import PauliSum, label
from qnoise.physics.states import LABELS, MixedState, ProductState, State

if TYPE_CHECKING:
    from qnoise.model.model import Model

_SHOWN = 4


def summary(model: Model, units: Units) -> str:
    size = _count(model.levels, "level") if model.levels else _count(model.qubits or 0, "qubit")
    unit, energy = model.time_unit, units.factor("energy")
    noise = [
        f"{process} on {_some([operator_text(channel.operator) for channel in channels])}"
        for process, channels in groupby(model.channels, lambda channel: channel.process.described(energy))
    ]
    baths = [
        f"{bath} on {_some([operator_text(each.operator) for each in group])}"
        for bath, group in groupby(model.baths, lambda bath: _bath(bath, units))
    ]
    span = f"{len(model.times)} from {model.times[0]:g} to {model.times[-1]:g}" + (f" {unit}" if unit else "")
    rows = {
        "hamiltonian": [operator_text(model.hamiltonian / energy)],
        "noise": noise or ["none"],
        "baths": baths,
        "jumps": [
            f"{operator_text(jump.operator)} at rate {jump.rate:g}{_times(jump.envelope)}"
            for jump in model.jumps
        ],
        "drives": [
            f"{drive.amplitude.source[:80]} on {operator_text(drive.operator)}" for drive in model.drives
        ],
        "pulses": [f"{operator_text(p.operator)} by {p.angle:g} rad at t = {p.time:g}" for p in model.pulses],
        "initial": [f"{_state(model.initial)} at t = {model.start:g}"],
        "times": [span],
        "observables": [_some(list(model.observables), shown=8)],
    }
    scales = f"; energies in {units.energy or f'rad/{unit}'}, rates in 1/{unit}" if unit else ""
    lines = [f"Model {model.name}: {size}{scales}"]
    for title, texts in rows.items():
        for index, entry in enumerate(_some(texts, "\n").splitlines()):
            lines.append(f"  {'' if index else title:<13}{entry}")
    return "\n".join(lines)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)


def _some(items: list[str], separator: str = ", ", shown: int = _SHOWN) -> str:
    return separator.join(items if len(items) <= shown + 1 else [*items[:shown], f"… ({len(items)} in all)"])


def _sum(terms: Iterable[tuple[str, complex]], count: int) -> str:
    words = []
    for name, value in islice(terms, _SHOWN):
        number = (
            f"({value:.4g})"
            if value.real and value.imag
            else f"{value.imag:.4g}j"
            if value.imag
            else f"{value.real:.{6 if abs(value) >= 1000 else 4}g}"
        )
        words.append({"1": name, "-1": f"-{name}"}.get(number, f"{number} {name}"))
    text = " + ".join(words).replace("+ -", "- ") or "0"
    return text + (f" + … ({count} terms)" if count > _SHOWN else "")


def operator_text(operator: Operator) -> str:
    if isinstance(operator, PauliSum):
        qubit = min(operator.support, default=0)
        if operator.terms == {(): 0.5, ((qubit, "Z"),): -0.5}:
            return f"N{qubit}"
        return _sum(((label(string), value) for string, value in operator.terms.items()), len(operator.terms))
    found = entries(operator)
    names = (f"P{i}" if i == j else f"|{i}><{j}|" for i, j in zip(found.rows, found.columns, strict=True))
    return _sum(zip(names, found.values, strict=True), len(found.values))


def _times(envelope: Amplitude | None) -> str:
    return f" with the envelope {envelope.source[:80]}" if envelope else ""


def _bath(bath: Bath, units: Units) -> str:
    heat = f"{bath.temperature / units.temperature('1 K'):g} K" if units.time else f"kT {bath.temperature:g}"
    found, energy = environment(bath), units.factor("energy")
    words = {"reorganization": f"reorganization {found.reorganization / energy:g}"}
    for key, parameter in found.parameters().items():
        value, dimension = getattr(bath, key), parameter.metadata["dimension"]
        if dimension == "spectrum":
            words[key] = f"from {value[0][0] / energy:g} to {value[-1][0] / energy:g}"
        else:
            words[key] = heat if key == "temperature" else f"{key} {value / units.factor(dimension):g}"
    return f"{bath.kind} ({', '.join(words.values())})"


def _state(state: State) -> str:
    if isinstance(state, MixedState):
        return f"a mixture of {len(state.weights)} states"
    if not isinstance(state, ProductState):
        occupied = np.flatnonzero(state.vector)
        return _sum(((f"|{index}>", state.vector[index]) for index in occupied), len(occupied))
    names = {amplitudes: name for name, amplitudes in LABELS.items()}
    qubits = [names.get((a, b)) or _sum([("|0>", a), ("|1>", b)], 2) for a, b in state.qubits.tolist()]
    return f"[{_some(qubits, shown=12)}]"
