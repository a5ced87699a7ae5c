"""Which remedies a run applies: those asked for by name, and those that --mitigate expects to help."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qnoise.errors import InputError
from qnoise.hardware.device.device import Device
from qnoise.hardware.device.folding import folded
from qnoise.hardware.device.schedule import fidelity, schedule
from qnoise.hardware.jobs.plan import Charge, Fold, Remedies
from qnoise.hardware.mitigation.extrapolation import LEAST_SIGNAL
from qnoise.model import Model
from qnoise.model.capabilities import check_settings
from qnoise.settings import Settings, refuse_given

LONG_WAIT_SECONDS = 1e-6
"""In shorter waits, the pulses of decoupling do about as much harm as good."""
LEAST_GATE_ERROR = 0.01
"""One-qubit gates alone are folded only if they add up to this."""
STRONG_SIGNAL = 0.75
SIGNAL_TO_TEST = 0.9
"""Up to this expected signal, a third noise level tests the shape of the decay."""
FEWEST_TO_THIN = 96
REACH = 3
"""About how many qubits' errors one observable feels."""


def checked(model: Model, settings: Settings, device: Device) -> Settings:
    """Refuse what this device cannot do, before anything is compiled."""
    check_settings(model, settings)
    if not device.is_rehearsal:
        refuse_given(
            f"{device.backend.name}, which is no fake device",
            coherent_error=settings.coherent_error,
            drift=settings.drift,
        )
    if settings.twirling and _has_fractional_gates(device):
        raise InputError("--twirling does not work on fractional gates. Get the backend without them.")
    if settings.dynamical_decoupling and not device.backend.target.dt:
        raise InputError(f"--dynamical-decoupling needs gate timings, but {device.backend.name} has none.")
    # The one-hot code shows far more errors than unused binary levels do.
    if settings.post_select and model.levels is not None and settings.encoding == "auto":
        return replace(settings, encoding="one-hot")
    return settings


def choose(
    settings: Settings,
    device: Device,
    circuits: Sequence[QuantumCircuit],
    selectable: bool,
    foldable: bool,
) -> Remedies:
    if settings.post_select and not selectable:
        raise InputError(
            "--post-select keeps the shots that obey a conservation law, but these circuits have none: "
            "no number or parity of the measured bits is fixed, and no binary level is unused. "
            "Leave it out, or use --encoding one-hot for a model of levels."
        )
    asked = Remedies.model_validate(settings.to_dict())
    if not settings.mitigate:
        return asked
    if any(circuit.has_control_flow_op() for circuit in circuits):
        return Remedies(readout_correction=True, post_select=selectable, extrapolation=foldable)
    entangles = any(circuit.num_nonlocal_gates() for circuit in circuits)
    return Remedies(
        readout_correction=True,
        post_select=selectable,
        dynamical_decoupling=asked.dynamical_decoupling
        or (device.uses_ibm_sampler and _waits_long(circuits, device)),
        twirling=asked.twirling or (entangles and not _has_fractional_gates(device)),
        extrapolation=foldable,
    )


def folded_copies(
    circuits: Sequence[QuantumCircuit], qubits: int, target: Target
) -> dict[Fold, QuantumCircuit]:
    """For the circuits that have gate errors worth correcting, and whose gates the device can undo.

    A circuit's noisiest copy comes first. Those of a third level, half way to it, may follow.
    """
    copies = {}
    for number, circuit in enumerate(circuits):
        steps = (step for step in schedule(circuit, target)[0] if not step.is_readout)
        intact = math.prod(fidelity(step, target) for step in steps)
        if circuit.num_nonlocal_gates() or intact < 1 - LEAST_GATE_ERROR:
            signal = intact ** min(1, REACH / qubits)
            resets = "reset" in circuit.count_ops()
            # A larger scale amplifies shot noise less, but leans harder on the shape of the decay.
            scale = 5 if signal > STRONG_SIGNAL and not resets else 3
            levels = [(scale, 0)]
            if LEAST_SIGNAL <= signal <= SIGNAL_TO_TEST:
                levels += [(3, 0)] if scale == 5 else [(2, 0), (2, 1)]
            for level, half in levels:
                if (copy := folded(circuit, target, level, half)) is not None:
                    copies[Fold(number, level, signal, resets, half)] = copy
    return copies


def stride(trajectories: int) -> int:
    """A folded copy runs a third of the trajectories, which is near the best split, if that leaves enough."""
    return 3 if trajectories >= FEWEST_TO_THIN else 1


def _has_fractional_gates(device: Device) -> bool:
    return device.uses_ibm_sampler and "rzz" in device.backend.target


def _waits_long(circuits: Sequence[QuantumCircuit], device: Device) -> bool:
    target = device.backend.target
    steps = (step for circuit in circuits for step in schedule(circuit, target)[0])
    return bool(target.dt) and any(
        each.name == "delay" and each.seconds > LONG_WAIT_SECONDS for each in steps
    )


def share_obeying(charges: Sequence[Charge]) -> float:
    """Of all bit strings, the share that post-selection would keep."""
    share = 1.0
    for charge in charges:
        chances = np.eye(charge.modulus)[0]
        for weight in charge.weights:
            chances = (chances + np.roll(chances, weight)) / 2
        share *= chances[np.mod(charge.values, charge.modulus)].sum()
    return share
