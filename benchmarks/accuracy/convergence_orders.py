"""Fit the strong and the weak order of every solver, from what halving the step changes on shared paths."""

import argparse
from dataclasses import dataclass, field

import numpy as np

from qnoise import OU, Drive, Jump, Model, Static, White
from qnoise.solvers.bias import on_both_grids
from qnoise.solvers.methods import make_equation

# An order of 1/2 shows only at short steps, and an error of the mean stands out only at long ones.
STRONG_STEPS = 1 / np.array([64, 128, 256, 512])
WEAK_STEPS = 1 / np.array([8, 16, 32])
JUMP = Jump("lower0 + 1j*N0", rate=1)
NOISE = {
    "one jump": {"jumps": JUMP},
    "two that do not commute": {"jumps": Jump("lower0", rate=1), "noise": White("X0", rate=0.5)},
    "OU": {"noise": OU(["X0", "Z0"], sigma=1, tau=0.5)},
    "static, with a drive": {"noise": Static(["X0", "Z0"], sigma=0.5), "drives": Drive("Y0", "cos(3*t)")},
    "white": {"noise": White("Z0", rate=0.5)},
    "white, not commuting": {"noise": White(["X0", "Z0"], rate=0.5)},
}


@dataclass(frozen=True)
class Case:
    method: str
    scheme: str
    noise: str
    strong: float
    weak: float
    """The orders that theory predicts."""
    options: dict = field(default_factory=dict)

    def __str__(self):
        return ", ".join([f"{self.method} {self.scheme}", *self.options, self.noise])


CASES = [
    Case("sse", "euler", "one jump", 0.5, 1),
    Case("sse", "milstein", "one jump", 1, 1),
    Case("sse", "milstein", "two that do not commute", 0.5, 1),
    Case("sse", "rk2", "one jump", 1, 2),
    Case("sse", "rk2", "two that do not commute", 0.5, 2),
    Case("sse", "euler", "one jump", 0.5, 1, {"nonlinear": True}),
    Case("sse", "milstein", "one jump", 1, 1, {"nonlinear": True}),
    Case("sse", "rk2", "one jump", 1, 2, {"nonlinear": True}),
    Case("rode", "euler", "OU", 1, 1),
    Case("rode", "rk4", "OU", 2, 2),
    Case("rode", "rk4", "static, with a drive", 4, 4),
    Case("rode", "magnus", "OU", 2, 2),
    Case("rode", "magnus", "static, with a drive", 2, 2),
    Case("sle", "strang", "OU", 2, 2),
    Case("sle", "strang", "white", 1, 2),
    Case("sle", "strang", "white, not commuting", 0.5, 1),
    Case("sle", "strang", "one jump", 1, 1, {"monitor": 0.8}),
]


def fitted_orders(case, paths):
    """The slopes of log error against log step: of single trajectories (strong), and of the mean (weak)."""
    observables = {letter: f"{letter}0" for letter in "XYZ"}
    model = Model("0.8*Z0 + X0", initial=["1"], times=[0.5, 1], observables=observables, **NOISE[case.noise])
    equation = make_equation(model, case.method, case.scheme, **case.options)

    def slope(steps, count, size):
        changes = (
            [a - b for a, b in on_both_grids(equation, model.grid(step), model.grid(step / 2), 0, count)]
            for step in steps
        )
        errors = [size(np.concatenate(chunks, axis=-1)) for chunks in changes]
        return np.polyfit(np.log(steps), np.log(errors), 1)[0]

    strong = slope(STRONG_STEPS, paths // 16, lambda changes: np.abs(changes).mean())
    # A mean error of second order is small beside the scatter of first order around it.
    paths *= 4 if case.strong <= 1 < case.weak else 1
    return strong, slope(WEAK_STEPS, paths, lambda changes: np.linalg.norm(changes.mean(axis=(2, 3))))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=16_384)
    paths = parser.parse_args().paths
    print("| method | scheme | noise | strong | weak |\n|---|---|---|---|---|")
    for case in CASES:
        strong, weak = fitted_orders(case, paths)
        method = ", ".join([f"`{case.method}`", *case.options])
        orders = f"{strong:.2f} ({case.strong:g}) | {weak:.2f} ({case.weak:g})"
        print(f"| {method} | `{case.scheme}` | {case.noise} | {orders} |", flush=True)


if __name__ == "__main__":
    main()
