"""Redraw the paper's three result figures, and dephasing-assisted transport in FMO, from bundled examples."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qnoise as qn

SEED = 1
BLUE, GREEN, RED, GREY = "#0072b2", "#009e73", "#d55e00", "0.55"
EXACT = {"color": RED, "linestyle": "--", "linewidth": 1.4}
FAINT = {"color": GREY, "linewidth": 0.5, "alpha": 0.3}


def run(name, points, trajectories, **settings):
    model = qn.load(name, {"time.points": points})
    return qn.run(model, trajectories=trajectories, seed=SEED, progress=False, **settings)


def haken_strobl(figure, trajectories):
    few, many = figure.subplots(1, 2, sharey=True)
    small = run("haken-strobl", 251, 100, keep=100)
    few.plot(small.times, small.samples["P1"].T, **FAINT)
    few.plot(small.times, small.samples["P1"][0], color=BLUE, label="one trajectory")
    few.plot(small.times, small.mean["P1"], color=GREEN, linewidth=2, label="mean of 100")
    large = run("haken-strobl", 251, trajectories)
    many.plot(large.times, large.mean["P1"], color="black", label=f"mean of {trajectories}")
    many.plot(large.times, large.reference["P1"], label="Lindblad", **EXACT)
    few.set(ylabel="population of site 1", ylim=(0, 1))


def spontaneous_emission(figure, trajectories):
    axes = figure.subplots()
    result = run("spontaneous-emission", 201, trajectories, method="sse", keep=100)
    axes.plot(result.times, result.samples["P0"].T, **FAINT)
    axes.plot(result.times, result.mean["P0"], color="black", label=f"ground, mean of {trajectories}")
    axes.plot(result.times, result.mean["P1"], color=BLUE, label="excited")
    axes.plot(result.times, result.reference["P0"], label="Lindblad", **EXACT)
    axes.plot(result.times, result.reference["P1"], **EXACT)
    axes.set(ylabel="population", ylim=(0, 2))


def spin_tumbling(figure, trajectories):
    axes = figure.subplots()
    rode = run("spin-tumbling", 201, trajectories, method="rode", keep=100)
    circuit = run("spin-tumbling", 26, trajectories, shots=1024)
    axes.plot(rode.times, 1 - rode.samples["N0"].T, **FAINT)
    for state, colour in enumerate(("black", RED)):
        curve, points = (each.mean["N0"] if state else 1 - each.mean["N0"] for each in (rode, circuit))
        axes.plot(rode.times, curve, color=colour, label=f"|{state}⟩, RODE")
        marks = {"color": colour, "marker": "o", "markerfacecolor": "white", "linestyle": ""}
        axes.plot(circuit.times, points, label=f"|{state}⟩, circuits, 1024 shots", **marks)
    axes.set(ylabel="population", ylim=(0, 1))


def fmo_transport(figure, trajectories):
    axes = figure.subplots()
    rates, fine = np.geomspace(0.1, 1000, 9), np.geomspace(0.1, 1000, 61)
    settings = {"method": "sle", "trajectories": trajectories, "seed": SEED, "progress": False}
    results = qn.sweep("fmo-transport", {"noise.0.rate": rates}, **settings).results
    solved = qn.sweep("fmo-transport", {"noise.0.rate": fine}, method="reference", progress=False)
    exact = [each.mean["sink"][-1] for each in solved.results]
    axes.semilogx(fine, exact, label="Lindblad", **EXACT)
    means, errors = zip(*((each.mean["sink"][-1], each.stderr["sink"][-1]) for each in results), strict=True)
    axes.errorbar(rates, means, errors, fmt="o", color="black", markersize=4, label=f"mean of {trajectories}")
    axes.set(xlabel="dephasing rate (1/ps)", ylabel=f"in the sink after {results[0].times[-1]:g} ps")


FIGURES = {
    "paper-haken-strobl": (haken_strobl, 8),
    "paper-spontaneous-emission": (spontaneous_emission, 6),
    "paper-spin-tumbling": (spin_tumbling, 6),
    "fmo-transport": (fmo_transport, 6),
}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=FIGURES)
    parser.add_argument("--trajectories", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    for name in [options.only] if options.only else FIGURES:
        draw, width = FIGURES[name]
        figure = Figure(figsize=(width, 3.9), layout="constrained")
        draw(figure, options.trajectories)
        for axes in figure.axes:
            if not axes.get_xlabel():
                axes.set_xlabel("time (ħ = 1)")
                axes.margins(x=0)
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
        figure.savefig(options.out / f"{name}.png", dpi=120)
        print(options.out / f"{name}.png", flush=True)


if __name__ == "__main__":
    main()
