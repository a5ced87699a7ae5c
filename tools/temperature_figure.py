"""Draw docs/images/fmo-thermal.png: python tools/temperature_figure.py"""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qnoise as qn
from qnoise.results.plot import COLOURS

ROOT = Path(__file__).parent.parent
SITES = (0, 1, 2)


def populations(model: qn.Model) -> np.ndarray:
    result = qn.run(model, backend="native", trajectories=2**16, seed=1, reference=False, progress=False)
    return np.array(list(result.mean.values()))


def main() -> None:
    warnings.simplefilter("ignore", qn.QnoiseWarning)
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    for panel, kelvin, case in zip(
        figure.subplots(1, 2, sharey=True), (300, 77), ("warm", "cold"), strict=True
    ):
        changes = {"bath.0.temperature": f"{kelvin} K", "time.points": 101}
        model = qn.load("fmo-thermal", changes)
        bath = model.baths[0]
        noise = qn.OU("sites", sigma=np.sqrt(2 * bath.reorganization * bath.temperature), tau=bath.tau)
        classical = qn.Model(model.hamiltonian, noise, initial=0, times=model.times)
        heom = np.loadtxt(ROOT / f"tests/baths/cases/{case}-fmo.csv", delimiter=",", skiprows=1).T
        thermal, heated = populations(model), populations(classical)
        for site, colour in zip(SITES, COLOURS, strict=False):
            panel.plot(model.times, thermal[site], color=colour, linewidth=1.9, label=f"P{site}")
            panel.plot(model.times, heated[site], color=colour, linewidth=1, linestyle=":")
            panel.plot(heom[0], heom[1 + site], "o", color=colour, markersize=4, markerfacecolor="white")
        panel.set(xlabel="time (fs)", xlim=(0, 1000), ylim=(0, 1.02))
        panel.set_title(f"FMO at {kelvin} K", loc="left", fontsize=10.5)
        panel.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("population")
    panel.plot([], [], color="0.3", linewidth=1.9, label="circuits with a bath")
    panel.plot([], [], "o", color="0.3", markersize=4, markerfacecolor="white", label="HEOM")
    panel.plot([], [], color="0.3", linewidth=1, linestyle=":", label="classical OU noise")
    panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    figure.savefig(ROOT / "docs/images/fmo-thermal.png", dpi=130)


if __name__ == "__main__":
    main()
