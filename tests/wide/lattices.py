"""Dephased XXZ models on graphs, for the tests and the benchmarks of wide models."""

import numpy as np

import qnoise as qn


def bonds(shape, qubits):
    line = [(q, q + 1) for q in range(qubits - 1)]
    half = qubits // 2
    return {
        "chain": line,
        "ring": [*line, (0, qubits - 1)],
        "ladder": [bond for bond in line if bond[1] != half] + [(q, q + half) for q in range(half)],
        "tree": [((q - 1) // 2, q) for q in range(1, qubits)],
    }[shape]


def xxz(qubits, shape="chain", *, zz=0.5, disorder=0.0, field=0.0, state="10", stop=2.0, points=3, **changes):
    """`disorder` is the range of random Z fields, `field` lies along X, and `state` repeats."""
    fields = np.random.default_rng(1).uniform(-disorder, disorder, qubits)
    pairs = bonds(shape, qubits) if isinstance(shape, str) else shape
    terms = [f"0.5*(X{p}*X{q} + Y{p}*Y{q}) + {zz}*Z{p}*Z{q}" for p, q in pairs]
    terms += [f"({z})*Z{q} + {field}*X{q}" for q, z in enumerate(fields)]
    keywords = {
        "noise": qn.White("sites", rate=0.5),
        "initial": [state[q % len(state)] for q in range(qubits)],
        "times": np.linspace(0, stop, points),
    }
    return qn.Model(" + ".join(terms), **keywords | changes)


def kicked_echo(qubits, layers, *, kick=np.pi / 2, coupling=np.pi / 2, field=0.0, **changes):
    """A kicked Ising chain and then its inverse. Without noise, Z in the middle comes back to 1."""
    ising = [f"Z{p}*Z{q}" for p, q in bonds("chain", qubits)] + [f"{field}*Z{q}" for q in range(qubits)]
    forwards = [(" + ".join(ising), coupling), (" + ".join(f"X{q}" for q in range(qubits)), kick)] * layers
    gates = forwards + [(operator, -angle) for operator, angle in reversed(forwards)]
    pulses = [qn.Pulse(operator, time=t + 1, angle=angle) for t, (operator, angle) in enumerate(gates)]
    keywords = {"initial": ["0"] * qubits, "times": [len(gates) + 1], "observables": {"z": f"Z{qubits // 2}"}}
    return qn.Model("0*Z0", pulses=pulses, **keywords | changes)
