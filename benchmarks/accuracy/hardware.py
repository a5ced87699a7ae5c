"""What shot allocation saves, rehearsed on fake_fez.

    .venv/bin/python benchmarks/accuracy/hardware.py [--quick]

It prints a table of docs/validation/accuracy.md, which holds no timings.
"""

import argparse
import warnings

import numpy as np

import qnoise
from qnoise.hardware.device.device import Device
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.planning.planner import Planner
from qnoise.hardware.rehearsal.runner import Rehearsal
from qnoise.physics.noise.streams import SHOTS, Stream
from qnoise.settings import Settings

BACKEND = "fake_fez"
SEED = 1


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def scatter(planner: Planner, repeats: int) -> float:
    """The standard deviation, over whole runs with other seeds, of the mean at the last time."""
    rehearsal = Rehearsal(planner.device.backend, Suppression())
    last = planner.templates[-1]
    means = []
    for stream in map(Stream, range(SEED + 1, SEED + 1 + repeats)):
        rows = last.rows(planner.program.angle_map.sample(stream, 0, planner.trajectories))
        means.append(rehearsal.run(last.circuit, rows, planner.shots, stream.generator(SHOTS, 0)).mean())
    return float(np.std(means, ddof=1))


def allocation(repeats: int) -> None:
    model, device = qnoise.load("spin-tumbling"), Device.open(BACKEND)
    paper = {"trajectories": 1000, "shots": 1024}
    ideal = qnoise.run(model, backend="native", seed=SEED, progress=False, **paper)
    target = round(float(ideal.stderr["N0"].max()), 4)
    print_header("Example 4", "trajectories × shots", "executions", "QPU seconds", "scatter")
    for title, settings in ("the paper", paper), (f"`--target-error {target}`", {"target_error": target}):
        planner = Planner(model, Settings(backend=BACKEND, seed=SEED, **settings), device)
        spread = scatter(planner, repeats)
        print_row(
            title,
            f"{planner.trajectories} × {planner.shots}",
            f"{planner.estimate['executions']:,}",
            f"{planner.estimate['qpu_seconds']:,.0f}",
            f"{spread:.4f} ± {spread / np.sqrt(2 * (repeats - 1)):.4f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="small samples, only to see that it runs")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", qnoise.QnoiseWarning)
    allocation(repeats=4 if quick else 400)


if __name__ == "__main__":
    main()
