"""Fill circuits/ from the bundled examples: python tools/write_circuits.py [FOLDER]"""

import sys
import tempfile
from pathlib import Path

import qnoise as qn
from qnoise.exports.drawing import diagram

SEED = 1
TRAJECTORIES = 3

# Each example's span, cut short to keep the files small, and its settings. Nothing is left to the
# compiler's search, so the files change only when the circuits do.
EXAMPLES = {
    "haken-strobl": (1.0, {"encoding": "one-hot", "formula": "lie", "step": 0.02}),
    "qubit-dephasing": (1.0, {"formula": "lie", "step": 0.02}),
    "spontaneous-emission": (1.0, {"encoding": "binary", "formula": "lie", "step": 0.05}),
    "spin-tumbling": (1.0, {"formula": "lie", "step": 0.02}),
    "fmo": (50.0, {"encoding": "one-hot", "formula": "exact", "step": 12.5}),
    "fmo-transport": (0.05, {"encoding": "one-hot", "formula": "exact", "step": 0.0125}),
    "fmo-thermal": (30.0, {"encoding": "one-hot", "formula": "exact", "step": 10.0}),
}

INTRODUCTION = f"""# Example circuits

`tools/write_circuits.py` writes these files with seed {SEED}, and a test checks them.
[Export](../docs/export.md) shows how to write whole ensembles.

| file | content |
|---|---|
| `diagram.txt` | one step |
| `trajectory.qasm` | trajectory 0 up to the time below, in OpenQASM 2, or 3 for a bath |
| `parameterized.qasm` | every trajectory up to that time, in OpenQASM 3 with inputs |
| `angles.csv` | those inputs for the first {TRAJECTORIES} trajectories, if there are any |

| example | time | settings |
|---|---|---|
"""


def example_files(name: str, stop: float, settings: dict) -> dict[str, str]:
    def until(time: float) -> qn.Model:
        return qn.load(name, {"time": {"times": [time]}})

    files = {"diagram.txt": diagram(qn.compile(until(settings["step"]), **settings))}
    for file, parameterized in ("trajectory.qasm", False), ("parameterized.qasm", True):
        with tempfile.TemporaryDirectory() as folder:
            options = {"parameterized": parameterized, "seed": SEED, "trajectories": TRAJECTORIES, **settings}
            options |= {"format": "qasm3"} if until(stop).baths else {}
            manifest = qn.export(until(stop), folder, progress=False, **options)
            files[file] = Path(folder, manifest["circuits"][0]["file"]).read_text()
            if manifest["angles"]:
                files["angles.csv"] = Path(folder, manifest["angles"]).read_text()
    return files


def contents() -> dict[str, str]:
    """The text of each file, by its path under circuits/."""
    files = {"README.md": INTRODUCTION}
    for name, (stop, settings) in EXAMPLES.items():
        files |= {f"{name}/{file}": text for file, text in example_files(name, stop, settings).items()}
        flags = " ".join(f"--{key} {value}" for key, value in settings.items())
        time = f"{stop:g} {qn.load(name).time_unit or ''}".strip()
        files["README.md"] += f"| [{name}]({name}) | {time} | `{flags}` |\n"
    return files


if __name__ == "__main__":
    root = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent.parent / "circuits"
    for path, text in contents().items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(text, encoding="utf-8")
