"""Random small models with baths, on which the estimates of a bath's errors are calibrated."""

from collections.abc import Iterator

import numpy as np

import qnoise as qn

UNITS = {"energy": "cm-1", "time": "fs"}
OBSERVABLES = {"P0": "P0", "P1": "P1", "x": "0.5*(|0><1| + |1><0|)", "y": "0.5j*(|0><1| - |1><0|)"}
FAMILIES = ("dimer", "trimer", "spin", "dimer", "ladder", "driven", "dimer", "two baths", "dephasing", "trap")


def models(seed: int, count: int) -> Iterator[qn.Model]:
    """40 to 400 K, gaps of 30 to 500, couplings of 20 to 200, λ of 3 to 120 cm⁻¹, and τ of 30 to 150 fs.

    Every seventh bath is ten times faster.
    """
    for number in range(count):
        yield _model(
            FAMILIES[number % len(FAMILIES)],
            np.random.default_rng([seed, number]),
            10 if number % 7 == 6 else 1,
        )


def _model(family: str, random: np.random.Generator, speed: int) -> qn.Model:
    def between(low: float, high: float) -> float:
        return round(float(np.exp(random.uniform(np.log(low), np.log(high)))))

    kelvin, gap, coupling = between(40, 400), between(30, 500), between(20, 200)
    reorganization, tau = between(3, 120), between(30, 150) / speed
    two = [[gap, coupling], [coupling, 0]]
    three = [[gap, coupling, 0], [coupling, gap / 3, coupling / 2], [0, coupling / 2, 0]]
    hamiltonian, operators, others = {
        "dimer": (two, "sites", {}),
        "trimer": (three, "sites", {}),
        "spin": (two, "0.4*(P0 - P1) + 0.5*(|0><1| + |1><0|)", {}),
        "ladder": (three, "P0 + 0.3*P1 - 0.4*P2", {}),
        "driven": (two, "P0", {"drives": qn.Drive("P0 - P1", f"{coupling}*cos(t/{between(15, 100)})")}),
        "two baths": (two, "P0", {}),
        "dephasing": ([[gap, 0], [0, 0]], "P0", {"initial": [0.6, 0.8]}),
        "trap": (
            [[*two[0], 0], [*two[1], 0], [0, 0, 0]],
            "P1",
            {"jumps": qn.Jump("|2><1|", 0.002), "noise": qn.OU("P0", 40, 100)},
        ),
    }[family]
    baths = [qn.Bath(operators, reorganization, tau, f"{kelvin} K")]
    if family == "two baths":
        baths.append(qn.Bath(operators, reorganization / 2, 4 * tau, f"{kelvin} K"))
    name = f"{family}: {kelvin} K, gap {gap}, J {coupling}, λ {reorganization}, τ {tau:g}"
    common = {"initial": 0, "times": np.linspace(0, 1000, 41), "observables": OBSERVABLES, "units": UNITS}
    return qn.Model(hamiltonian, baths=baths, name=name, **common | others)
