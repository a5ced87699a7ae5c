"""The wait for a small run, against a bare QuTiP script that solves a qubit: python benchmarks/startup.py"""

import statistics
import subprocess
import sys
import time

BARE_QUTIP = """
import numpy as np
import qutip

times = np.linspace(0, 5, 51)
result = qutip.mesolve(qutip.sigmaz(), qutip.basis(2, 0), times, [qutip.sigmax()], e_ops=[qutip.sigmaz()])
print(result.expect[0][-1])
"""
COMMANDS = {
    "QuTiP script": ["-c", BARE_QUTIP],
    "qnoise run haken-strobl": ["-m", "qnoise", "run", "haken-strobl"],
    "… --backend native": ["-m", "qnoise", "run", "haken-strobl", "--backend", "native"],
}
ROUNDS = 9


def seconds(words: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    # The commands take turns, so that all meet the same machine. The first round fills the caches.
    _, *rounds = ([seconds(words) for words in COMMANDS.values()] for _ in range(ROUNDS + 1))
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    for name, median in zip(COMMANDS, medians, strict=True):
        print(f"{name:<26}{median:6.2f} s {median / medians[0]:6.2f}×")


if __name__ == "__main__":
    main()
