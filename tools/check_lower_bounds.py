"""Install every dependency at its lower bound, and run the examples: python tools/check_lower_bounds.py"""

import json
import re
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXTRAS = ("ibm", "dask", "xarray")
OTHER_COMMANDS = (
    "--help",
    "run haken-strobl --workers 2 --sampling sobol --trajectories 256",
    "run haken-strobl --method sle",
    "run fmo --backend native --shots 16 --set noise.0.rate=0.01",
    "run qubit-dephasing --backend fake_fez --trajectories 16 --tolerance 0.01",
    "sweep haken-strobl --set noise.0.rate=0.1,1 --backend native --out sweep",
    "export haken-strobl --trajectories 2 --out export",
)


def lower_bounds() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [each for extra in EXTRAS for each in project["optional-dependencies"][extra]]
    return [re.sub(r">=([\w.]+).*", r"==\1", each) for each in project["dependencies"] + extras]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(Path(folder, "venv"), with_pip=True)

        def python(*words: str) -> str:
            command = [Path(folder, "venv", "bin", "python"), *words]
            return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout

        print("Installing", *lower_bounds(), flush=True)
        python("-m", "pip", "install", "--quiet", str(ROOT), *lower_bounds())
        python("-c", "import distributed, qnoise; qnoise.solve('haken-strobl').to_xarray()")
        for line in python("-m", "qnoise", "examples").splitlines():
            name = line.split()[0]
            # Aer takes minutes for a bath.
            has_bath = "[[bath]]" in python("-m", "qnoise", "examples", name)
            for backend, trajectories in [("native", 2000), *[("aer", 32)] * (not has_bath)]:
                words = f"run {name} --backend {backend} --trajectories {trajectories} --seed 1 --json"
                verdict = json.loads(python("-m", "qnoise", *words.split(), "--out", name + backend))[
                    "verdict"
                ]
                if verdict and verdict["status"] == "differs":
                    raise SystemExit(f"qnoise {words} differs from its reference")
                print("ok", words, flush=True)
        for words in OTHER_COMMANDS:
            python("-m", "qnoise", *words.split())
            print("ok", words, flush=True)


if __name__ == "__main__":
    main()
