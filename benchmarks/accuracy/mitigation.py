"""What --mitigate gains on fake devices, and whether its intervals hold.

    .venv/bin/python benchmarks/accuracy/mitigation.py [errors | deep | coverage | faults | speed] [--quick]

It prints the tables of docs/validation/mitigation.md.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import qnoise
from qnoise.hardware.device.device import Device
from qnoise.hardware.jobs.journal import Journal
from qnoise.hardware.mitigation.analysis import Analysis
from qnoise.hardware.planning.planner import Planner
from qnoise.hardware.runs import run_here
from qnoise.physics.noise.streams import Stream
from qnoise.settings import Settings

BACKEND = "fake_fez"
FOLDERS = [Path(__file__).parents[2] / "tests" / "cases", Path(__file__).parent / "cases"]
SIZE = {"trajectories": 2048, "shots": 32}


def find(case: str) -> Path:
    return next(path for folder in FOLDERS for path in folder.glob(f"{case}.toml"))


def answer(case: str, result: qnoise.Result) -> np.ndarray:
    known = np.genfromtxt(find(case).with_suffix(".csv"), delimiter=",", names=True)
    return np.array([known[name] for name in result.mean])


def rehearsals(case: str | qnoise.Model, seeds: int, **settings: object) -> Iterator[qnoise.Result]:
    """What `qnoise.run` gives for the seeds from 1, with one compilation."""
    chosen = Settings.from_dict({"backend": BACKEND, "tolerance": 0.01, "reference": False} | settings)
    device = Device.open(chosen.backend)
    planner = Planner(qnoise.load(find(case)) if isinstance(case, str) else case, chosen, device)
    circuits = [template.circuit for template in planner.templates]
    for seed in range(1, seeds + 1):
        planner.settings, planner.stream = replace(planner.settings, seed=seed), Stream(seed)
        with tempfile.TemporaryDirectory() as folder:
            journal = Journal.begin(Path(folder), planner.plan(), circuits, planner.angles())
            run_here(journal, device, lambda *_: None)
            yield Analysis(journal).result()


def table(results: list[qnoise.Result], curves: str) -> np.ndarray:
    return np.array([list((getattr(each, curves) or each.mean).values()) for each in results])


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def print_row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{each:.4f}" if isinstance(each, float) else str(each) for each in cells),
        "|",
        flush=True,
    )


def print_header(*titles: str) -> None:
    print()
    print_row(*titles)
    print_row(*["---"] * len(titles))


def errors(size: dict, seeds: int, only: str) -> None:
    print_header("model", "CZ", "seeds", "raw", "mitigated", "worst seed", "error bar", "perfect device")
    for case, count, settings in (
        ("gates-fmo", seeds, {}),
        ("gates-fmo", seeds, {"coherent_error": 0.05}),
        ("gates-chain", max(seeds // 5, 1), {}),
        ("heisenberg-12", 1, {}),
        ("heisenberg-12", 1, {"tolerance": 0.003}),
    ):
        if only in case:
            results = list(rehearsals(case, count, mitigate=True, **size, **settings))
            common = {"tolerance": settings.get("tolerance", 0.01), "reference": False, "progress": False}
            compiled = {key: results[0].details["compiled"][key] for key in ("formula", "encoding")}
            compiled = {key: value for key, value in compiled.items() if value != "qubits"}
            perfect = [
                qnoise.run(
                    find(case), backend="native", optimize="gates", seed=k + 1, **size, **common, **compiled
                )
                for k in range(count)
            ]
            raw, mitigated, floor = (
                table(*each) - answer(case, results[0])
                for each in ((results, "raw_mean"), (results, "mean"), (perfect, "mean"))
            )
            print_row(
                f"`{case}`"
                + "".join(f", {key.replace('_', ' ')} {value}" for key, value in settings.items()),
                results[0].details["device"]["two_qubit_gates"],
                count,
                *(
                    rms(raw),
                    rms(mitigated),
                    max(map(rms, mitigated)),
                    rms(table(results, "stderr")),
                    rms(floor),
                ),
            )


def ising(qubits: int, field: float, observables: str, times: list[float]) -> qnoise.Model:
    terms = [f"Z{q}*Z{q + 1}" for q in range(qubits - 1)] + [f"{field}*X{q}" for q in range(qubits)]
    named = {name: name for name in observables.split()}
    return qnoise.Model(" + ".join(terms), [], initial=["0"] * qubits, times=[0, *times], observables=named)


def deep(size: dict, seeds: int, only: str) -> None:
    """Large corrections, with so many shots that the shape of the decay is what limits them."""
    print_header("model", "device", "CZ", "least f", "raw", "mitigated", "error bar", "covered", "too weak")
    four, five = ising(4, 0.9, "Z0 Z1 Z2 Z3", [5]), ising(5, 1.2, "Z0 Z2 Z1*Z2 X0 X2", [1.5, 2.5, 3.5])
    for model, backend, fault in (
        (four, "fake_marrakesh", 0.05),
        (four, "fake_boston", 0.05),
        (five, "fake_pittsburgh", 0.05),
        (five, "fake_fez", None),
    ):
        settings = {"backend": backend, "coherent_error": fault, "mitigate": True}
        shots = 128 * size["shots"]
        results = list(rehearsals(model, seeds, trajectories=128, shots=shots, **settings))
        devices = [each.details["device"] for each in results]
        corrected = np.array([[[f is not None for f in each["signal"]]] for each in devices])
        exact = np.array(list(qnoise.solve(model).mean.values()))
        raw, errors, bars, bias = (
            each[np.broadcast_to(corrected, each.shape)]
            for each in (
                table(results, "raw_mean") - exact,
                table(results, "mean") - exact,
                table(results, "stderr"),
                table(results, "bias"),
            )
        )
        print_row(
            f"{model.qubits} qubits" + f", coherent error {fault}" * bool(fault),
            f"`{backend}`",
            devices[0]["two_qubit_gates"],
            f"{min(f for each in devices for f in each['signal'] if f):.2f}",
            *map(rms, (raw, errors, bars)),
            f"{np.mean(np.abs(errors) <= 1.96 * bars + bias):.0%}",
            sum(len(each["too_weak"]) for each in devices),
        )


def coverage(size: dict, seeds: int, only: str) -> None:
    print_header("model", "raw", "mitigated", "its worst point")
    results = list(rehearsals("gates-ring", seeds, mitigate=True, encoding="one-hot", **size))
    raw, mitigated = (
        np.abs(table(results, f"{kind}mean") - answer("gates-ring", results[0]))
        <= 1.96 * table(results, f"{kind}stderr") + table(results, "bias")
        for kind in ("raw_", "")
    )
    shares = raw[..., 1:].mean(), mitigated[..., 1:].mean(), mitigated.mean(axis=0).min()
    print_row("`gates-ring`, one-hot", *(f"{each:.0%}" for each in shares))


def faults(size: dict, seeds: int, only: str) -> None:
    print_header("model", "fault", "remedy", "neither", "fault", "both")
    for case, fault, remedy in (
        ("gates-ring", {"coherent_error": 0.1}, "twirling"),
        ("trapped-trimer", {"drift": 30}, "dynamical_decoupling"),
    ):
        cells = []
        for given in {}, fault, fault | {remedy: True}:
            results = list(rehearsals(case, seeds, **size, **given))
            cells.append(rms(table(results, "mean") - answer(case, results[0])))
        print_row(f"`{case}`", *(f"{key} {value}" for key, value in fault.items()), remedy, *cells)


def speed(size: dict, seeds: int, only: str) -> None:
    began = time.perf_counter()
    trajectories = size["trajectories"] // 4
    qnoise.run(find("gates-chain"), backend=BACKEND, trajectories=trajectories, shots=32, progress=False)
    print(f"\ngates-chain, {trajectories} × 32 shots, with compiling: {time.perf_counter() - began:.1f} s")


def main() -> None:
    parts = {
        "errors": (errors, 10),
        "deep": (deep, 5),
        "coverage": (coverage, 100),
        "faults": (faults, 1),
        "speed": (speed, 1),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--only", default="", help="only the models whose name contains this")
    parser.add_argument("--quick", action="store_true", help="small samples, only to see that it runs")
    given = parser.parse_args()
    warnings.simplefilter("ignore", qnoise.QnoiseWarning)
    for name, (measure, seeds) in parts.items():
        if given.part in (None, name):
            small = given.quick or name in ("coverage", "faults")
            size = SIZE | {"trajectories": 64 if given.quick else 512} if small else SIZE
            measure(size, 2 if given.quick else seeds, given.only)


if __name__ == "__main__":
    main()
