"""Random small models with baths of every kind, in units of a typical gap."""

from collections.abc import Iterator

import numpy as np

import qnoise as qn

OBSERVABLES = {"P0": "P0", "P1": "P1", "x": "0.5*(|0><1| + |1><0|)", "y": "0.5j*(|0><1| - |1><0|)"}
KINDS = ("drude", "ohmic", "underdamped", "spectrum", "two timescales")
FAMILIES = (
    "dimer",
    "spin",
    "ladder",
    "driven",
    "pulsed",
    "strong",
    "wide gap",
    "long",
    "dephasing",
    "trap",
    "zero kelvin",
    "far drive",
)
FLIP = "|0><1| + |1><0|"


def models(seed: int, count: int) -> Iterator[qn.Model]:
    """Sixty of them hold each family with each kind."""
    for number in range(count):
        family, kind = FAMILIES[number % len(FAMILIES)], KINDS[number % len(KINDS)]
        yield _model(family, kind, np.random.default_rng([seed, number]))


def _model(family: str, kind: str, random: np.random.Generator) -> qn.Model:
    def between(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")

    gap, coupling, heat, strength = between(0.3, 2), between(0.3, 1), between(0.2, 3), between(0.05, 0.6)
    stop, operator, others = 16.0, "0.5*(P0 - P1)", {}
    match family:
        case "dimer":
            operator = "sites"
        case "spin":
            operator = f"0.4*(P0 - P1) + 0.3*({FLIP})"
        case "driven":
            others = {"drives": qn.Drive("P0 - P1", f"{coupling}*cos({between(0.5, 3)}*t)")}
        case "far drive":
            others = {"drives": qn.Drive(FLIP, f"{2 * coupling}*cos({between(4, 8)}*t)")}
        case "pulsed":
            others = {"pulses": qn.Pulse(FLIP, np.arange(0.3, stop, between(0.5, 4)).tolist(), np.pi)}
        case "strong":
            strength, heat = between(1, 3), between(1, 3)
        case "wide gap":
            gap, heat = between(3, 6), between(0.2, 0.6)
        case "long":
            stop, strength, coupling = 300.0, strength / 3, coupling / 3
        case "dephasing":
            coupling, stop, others = 0.0, 6.0, {"initial": [0.6, 0.8]}
        case "trap":
            others = {"jumps": qn.Jump("|2><1|", 0.1), "noise": qn.White("P0", 0.05)}
        case "zero kelvin":
            heat, strength = 0.0, strength / 2
    hamiltonian = np.array([[gap, coupling, 0], [coupling, 0, 0], [0, 0, -gap / 2]])
    if family == "ladder":
        hamiltonian[1, 2] = hamiltonian[2, 1] = coupling / 2
        operator = "0.6*P0 + 0.1*P1 - 0.4*P2"
    elif family != "trap":
        hamiltonian = hamiltonian[:2, :2]

    scale = between(0.7, 4)
    peak = {"kind": "underdamped", "frequency": between(0.7, 3), "damping": between(0.3, 1.5)}
    shapes = {
        "drude": [{"reorganization": strength, "tau": 1 / scale}],
        "ohmic": [
            {"kind": "ohmic", "reorganization": strength, "cutoff": scale, "exponent": between(0.7, 3)}
        ],
        "underdamped": [{"reorganization": strength / 2, **peak}],
        "spectrum": [
            {
                "kind": "spectrum",
                "density": f"{3.5 * strength / scale}*w*exp(-(w/{scale})**2)",
                "band": [0, 20],
            }
        ],
        "two timescales": [
            {"reorganization": strength / 4, "tau": 10 / scale},
            {"reorganization": strength / 2, "tau": 0.3 / scale},
        ],
    }[kind]
    baths = [qn.Bath(operator, temperature=heat, **shape) for shape in shapes]
    name = f"{family}, {kind}: kT {heat:g}, gap {gap:g}, λ {strength:.2g}"
    common = {"initial": 0, "times": np.linspace(0, stop, 17), "observables": OBSERVABLES}
    return qn.Model(hamiltonian, baths=baths, name=name, **common | others)
