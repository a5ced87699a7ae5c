"""How well the bias of wide models is known, and what finding it costs.

.venv/bin/python -m benchmarks.wide [bias [ROW ...] | answers | growth | loops [SEED ...] | echoes]
"""

import sys
import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import qnoise as qn
from qnoise.accuracy.goal import Goal
from qnoise.accuracy.wide.lowering import Lowering
from qnoise.compiler.optimization.selection import cheapest
from qnoise.ir.emit.elementary import count_cx
from qnoise.reference import ReferenceUnavailable, solve_reference
from qnoise.reference.wide.propagators import network_pairs
from tests.wide.lattices import kicked_echo, xxz
from tests.wide.oracles import random_case

TOLERANCE = 0.01
CASES = Path(__file__).parents[1] / "tests" / "cases" / "wide"
TRAJECTORIES = 2**16
# The truth is a run at this step, whose own bias is about a fiftieth of the tolerance.
FINE_STEP = 0.04


def bias(*rows: str) -> None:
    """The reported bias against the true one, which trajectories of the emitted circuits give."""
    models = {
        "chain of 12": xxz(12),
        "chain of 12, no ZZ": xxz(12, zz=0),
        "chain of 9, disorder, field, tilted state": xxz(9, disorder=1, field=0.3, state="+01"),
        "ring of 12": xxz(12, "ring"),
        "ladder of 12": xxz(12, "ladder", stop=1),
        "chain of 12, OU": xxz(12, noise=qn.OU("sites", sigma=1, tau=0.5)),
    }
    print("| model | goal | method | reported | true | standard error | ratio |")
    print("|---|---|---|--:|--:|--:|--:|")
    for name in [list(models)[int(row)] for row in rows] or models:
        model = models[name]
        settings = {"backend": "native", "reference": False, "progress": False, "workers": 1}
        truth = qn.run(model, step=FINE_STEP, trajectories=TRAJECTORIES // 2, seed=1, **settings)
        for goal in "simulation", "gates":
            run = qn.run(
                model, tolerance=TOLERANCE, optimize=goal, trajectories=TRAJECTORIES, seed=2, **settings
            )
            true = np.max([np.abs(run.mean[key] - truth.mean[key]) for key in run.mean])
            error = np.max([np.hypot(run.stderr[key], truth.stderr[key]) for key in run.mean])
            reported = np.max(list(run.bias.values()))
            cells = f"{reported:.4f} | {true:.4f} | {error:.4f} | {reported / true:.2f}"
            print(f"| {name} | {goal} | {run.bias_method} | {cells} |", flush=True)


def answers() -> None:
    """The circuits of heisenberg-50, at twice the bond dimension that chose them, against stored answers."""
    model, start = qn.load(CASES / "heisenberg-50.toml"), time.process_time()
    search, found = cheapest(model, Goal(TOLERANCE, fewest_gates=True), "auto", "auto", 1, None)
    formula = search.formula
    print(f"Compiled in {time.process_time() - start:.0f} s.\n")
    stored = np.genfromtxt(CASES / "heisenberg-50.csv", delimiter=",", names=True)
    names, lowering = stored.dtype.names[1:], Lowering(formula)
    pairs = network_pairs(model, 1e12, checks_memory=False)
    network = next(each for pair in pairs for each in pair if each.bond_dimension == 128)
    print("| t | steps | cx | reported bias | largest distance from the answers |\n|--:|--:|--:|--:|--:|")
    for row, (circuit, reported) in zip(stored, found, strict=True):
        (values,) = network.values(lowering.start(), lowering.segments(circuit, {}))
        distance = max(abs(values[list(model.observables).index(name)] - row[name]) for name in names)
        gates = sum(count_cx(layer.block.gates) for layer in circuit.layers)
        print(
            f"| {row['t']:g} | {len(circuit.grid) - 1} | {gates} | {reported.largest:.4f} | {distance:.4f} |"
        )


def growth() -> None:
    """Compile times. Disorder keeps equal qubits from sharing their work."""
    print("| goal | 50 qubits (s) | 500 qubits (s) | ratio |\n|---|--:|--:|--:|")
    for goal, disorder in (
        ("simulation", 0.5),
        ("gates", 0.501),
    ):  # two models, so that neither helps the other
        seconds = []
        for qubits in 50, 500:
            model, start = xxz(qubits, disorder=disorder, stop=1, points=2), time.process_time()
            assert qn.compile(model, tolerance=TOLERANCE, optimize=goal).bias.method == "tensor-network"
            seconds.append(time.process_time() - start)
        print(f"| {goal} | {seconds[0]:.1f} | {seconds[1]:.1f} | {seconds[1] / seconds[0]:.1f} |", flush=True)


def loops(*seeds: str) -> None:
    """The stated accuracy of `tensor-network` against the true error, on random graphs of 20 to 60 qubits."""
    print("| graph | terms | models | declined | worst error | worst error / stated | median stated | s |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    cases = list(product((20, 28, 44, 60), map(int, seeds or "01")))
    worst = 0.0
    for shape, commuting in product(("ring", "ladder", "heavy-hex"), (False, True)):
        found, seconds = [], 0.0
        for qubits, seed in cases:
            model, exact = random_case(shape, qubits, commuting, [qubits, seed])
            start = time.process_time()
            with suppress(ReferenceUnavailable):
                reference = solve_reference(model, "tensor-network")
                found.append((np.abs(reference.values - exact).max(), reference.accuracy))
            seconds += time.process_time() - start
        terms = "commuting" if commuting else "hopping"
        errors, stated = np.transpose(found)
        worst = max(worst, ratio := (errors / stated).max())
        print(
            f"| {shape} | {terms} | {len(cases)} | {len(cases) - len(found)} | "
            f"{errors.max():.1e} | {ratio:.2f} | {np.median(stated):.1e} | {seconds / len(cases):.1f} |",
            flush=True,
        )
    assert worst <= 2


def echoes() -> None:
    """The same for a kicked Ising chain of 20 and its inverse, where the truth is 1."""
    print("| kick | coupling | field | layers | error | stated |\n|--:|--:|--:|--:|--:|--:|")
    for kick, coupling, field, layers in [
        (np.pi / 2, np.pi / 2, 0, 4),
        (np.pi / 2, np.pi / 2, 0, 8),
        (0.6, 0.7, 0.5, 8),
        (0.6, 0.7, 0.5, 12),
        (1.1, 1.2, 0.7, 6),
        (1.1, 1.2, 0.7, 8),
    ]:
        model, cells = kicked_echo(20, layers, kick=kick, coupling=coupling, field=field), "declined | "
        with suppress(ReferenceUnavailable):
            reference = solve_reference(model, "tensor-network")
            error = abs(reference.values.item() - 1)
            assert error <= 2 * reference.accuracy
            cells = f"{error:.1e} | {reference.accuracy:.1e}"
        print(f"| {kick:.2f} | {coupling:.2f} | {field} | {layers} | {cells} |", flush=True)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (bias, answers, growth, loops, echoes)}
    with threadpool_limits(1):
        for name in sys.argv[1:2] or sections:
            sections[name](*sys.argv[2:])
