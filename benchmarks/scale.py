"""Time and memory of whole jobs at their usual size and at ten times that, each in a new interpreter.

.venv/bin/python benchmarks/scale.py
"""

from tempfile import TemporaryDirectory

from peak_memory import peak_memory

CHAIN = """
bonds = (f"0.5*(X{{i}} X{{i + 1}} + Y{{i}} Y{{i + 1}}) + 0.3*Z{{i}} Z{{i + 1}}" for i in range({qubits} - 1))
initial = ["1", "0"] * ({qubits} // 2)
model = qn.Model("+".join(bonds), qn.White("sites", rate=1), initial=initial, times=[5.0])
qn.export(model, out, step=5 / {steps}, trajectories=2, progress=False)
"""
DIMER = """
model = qn.Model([[0, 2], [2, 1]], qn.White("sites", rate=0.5), initial=0, times=np.linspace(0, 5, {points}))
qn.run(model, backend="native", step=5 / {steps}, progress=False).save(out)
"""
JOBS = {
    "compile and export an XXZ chain: 100 qubits, 100 steps": CHAIN.format(qubits=100, steps=100),
    "the same with 1000 qubits": CHAIN.format(qubits=1000, steps=100),
    "the same with 1000 steps": CHAIN.format(qubits=100, steps=1000),
    "run and save a dimer on native: 500 times, 5000 steps": DIMER.format(points=501, steps=5000),
    "the same with 5000 times": DIMER.format(points=5001, steps=5000),
    "the same with 50,000 steps": DIMER.format(points=501, steps=50_000),
}


def main() -> None:
    print("| job | seconds | peak MiB | time ratio | memory ratio |\n|---|--:|--:|--:|--:|")
    for name, code in JOBS.items():
        with TemporaryDirectory() as out:
            seconds, memory = peak_memory(f"import numpy as np, qnoise as qn; out = {out!r}{code}")
        if not name.startswith("the same"):
            usual = seconds, memory
        print(
            f"| {name} | {seconds:.1f} | {memory:.0f} | {seconds / usual[0]:.1f} | {memory / usual[1]:.1f} |"
        )


if __name__ == "__main__":
    main()
