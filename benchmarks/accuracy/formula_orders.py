"""Fit the order that each product formula attains, for the mean (weak) and for one trajectory (strong).

.venv/bin/python benchmarks/accuracy/formula_orders.py
"""

import numpy as np
from scipy.linalg import expm

import qnoise as qn
from qnoise.accuracy.circuit_bias import ExactBias
from qnoise.compiler.encodings.named import make_encoding
from qnoise.compiler.formulas.named import make_formula
from qnoise.ir.assembly import assemble
from qnoise.ir.executor import Executor
from qnoise.physics.noise.paths import PathSampler
from qnoise.physics.noise.streams import Stream

FORMULAS = ("lie", "strang", "suzuki4", "exact", "magnus")
NOISE = {"none": [], "white": qn.White("Z0", rate=0.25), "ou": qn.OU("Z0", sigma=0.7, tau=1)}
STEPS = 1 / np.array([8, 16, 32])
FINE = np.linspace(0, 1, 4097)
PATHS = 400


def example(noise: str) -> qn.Model:
    """Example 2 from a tilted state, with its whole Bloch vector measured."""
    observables = {axis: f"{axis}0" for axis in "XYZ"}
    return qn.Model("-0.5*Z0 + 2*X0", NOISE[noise], initial=[0.8, 0.6], times=[1.0], observables=observables)


def slope(errors: list[float]) -> float:
    return np.polyfit(np.log(STEPS), np.log(errors), 1)[0]


def weak_order(formula: str, noise: str) -> float:
    model = example(noise)
    product = make_formula(make_encoding(model, "qubits"), formula)
    return slope([ExactBias(product).bias(product.circuit(model.grid(step), [0])).max() for step in STEPS])


def fine_solution(model: qn.Model, increments: np.ndarray) -> np.ndarray:
    half = expm(-0.5j * FINE[1] * model.sparse(model.hamiltonian).toarray())
    states = np.repeat(model.initial.ensemble()[1].T, PATHS, axis=1)
    for increment in increments:
        states = half @ (np.exp(-1j * np.outer([1, -1], increment)) * (half @ states))
    return states


def strong_order(formula: str, noise: str) -> float:
    model = example(noise)
    (increments,) = PathSampler([model.channels[0].process], FINE, Stream(1)).integrals(0, PATHS)
    product = make_formula(make_encoding(model, "qubits"), formula)
    errors = []
    for step in STEPS:
        circuit = product.circuit(model.grid(step), [0])
        (circuit,), angle_map = assemble(product, [circuit])
        cells = increments.reshape(len(angle_map.grid) - 1, -1, PATHS)
        # The second source of magnus stands for the first moment of the same white path.
        moments = 12**0.5 * ((np.arange(cells.shape[1]) + 0.5) / cells.shape[1] - 0.5) @ cells
        angles = angle_map.apply(np.array([cells.sum(axis=1), moments][: len(product.processes)]))
        executor = Executor(product.space(circuit))
        states = executor.basis_state((), PATHS)
        for block, offset, *_ in circuit.layers:
            states = executor.evolve(block, states, angles[offset : offset + block.columns])
        difference = executor.read(product.bases, states) - executor.read(
            product.bases, fine_solution(model, increments)
        )
        errors.append(np.sqrt(np.mean(difference**2)))
    return slope(errors)


def main() -> None:
    print("| formula | no noise | white, mean | white, trajectory | OU, trajectory |\n|---|--:|--:|--:|--:|")
    for formula in FORMULAS:
        # On one qubit, exact and magnus apply exp(−iHτ) without any error.
        unitary = "exact" if formula in ("exact", "magnus") else f"{weak_order(formula, 'none'):.2f}"
        orders = weak_order(formula, "white"), strong_order(formula, "white"), strong_order(formula, "ou")
        print(f"| `{formula}` | {unitary} |", " | ".join(f"{order:.2f}" for order in orders), "|")


if __name__ == "__main__":
    main()
